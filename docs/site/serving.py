"""Write docs/reference/serving.md from what the solvers and engines declare: python docs/site/serving.py"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import zip_longest
from pathlib import Path
from typing import Any

from qbdlab.analytic import Solver
from qbdlab.analytic.choice import refusal
from qbdlab.analytic.registry import SOLVERS
from qbdlab.reports.notation import notation
from qbdlab.scenarios import DeclinedError, Feature, Model, Queue, Scenario, ScenarioError, load
from qbdlab.simulate.engines.choice import ENGINE_NAMES
from qbdlab.simulate.experiments.preparation import require_served

PAGE = Path(__file__).parents[1] / "reference" / "serving.md"
INTRODUCTION = """\
# What serves what

<!-- Written by docs/site/serving.py. Do not edit. -->

For each kind of model, these are the exact [solvers](solvers.md) and the
[engines](../background/simulation.md) that declare each measure. *All* means every measure of that column
that the model has. The name under a model is that of the catalogue's example. A solver may still decline a
job that proves too large. What only the engines serve gets the status [`simulated`](verdicts.md#statuses).

| model | solver or *engine* | in the long run | from a start |
| --- | --- | --- | --- |"""
EXAMPLES = """
    map-ph-1 map-ph-1-8 map-ph-3 erlang-loss n-policy rap-me-1 dmap-ph-1 slotted-two-servers
    m-pareto-1 map-lognormal-1 map-d-3 gamma-m-4 map-ph-infinity
    bmap-h2-2 slotted-batches shuttle erlang-a timeout retrials vacations machine-repair
    mmap-ph-1 three-priorities preemptive-resume last-come-first-served random-order processor-sharing
    shortest-job-first shortest-remaining-time
    threshold rap-shared-orbit reneging-by-level mg1-type gim1-type jumps-both-ways
    tandem finite-fluid
"""
Measures = dict[str, dict[str, Any]]
LONG_RUN: Measures = {
    "mean level": {"kind": "mean_level"},
    "level tail": {"kind": "tail", "of": "level", "x": [1]},
    "mean wait": {"kind": "mean_waiting_time"},
    "wait tail": {"kind": "tail", "of": "waiting_time", "x": [1]},
    "loss": {"kind": "loss_probability"},
    "mean busy period": {"kind": "mean", "of": "busy_period"},
}
FROM_A_START: Measures = {
    "mean level": {"kind": "mean_level", "at": [2]},
    "n-th wait": {"kind": "mean_waiting_time", "customers": [2]},
    "mean passage": {"kind": "first_passage", "levels": [1]},
    "passage tail": {"kind": "tail", "of": "passage_time", "to": 1, "x": [1]},
    "deviation": {"kind": "deviation", "levels": [1]},
}


def page() -> str:
    """The whole page, as Markdown."""
    solvers = {f"`{one.name}`": partial(_solver_serves, one) for one in SOLVERS if one.automatic}
    engines = {f"*{name}*": partial(_engine_serves, name) for name in ENGINE_NAMES}
    lines = [INTRODUCTION]
    for name in EXAMPLES.split():
        model = load(name).model
        titles = [f"**{notation(model.to_dict())}**", name]
        columns = _asked(model, LONG_RUN), _asked(model, FROM_A_START)
        rows = _rows(solvers, columns) + _rows(engines, columns)
        lines += [
            f"| {' | '.join([title, *row])} |" for title, row in zip_longest(titles, rows, fillvalue="")
        ]
    return "\n".join([*lines, ""])


def _rows(
    methods: Mapping[str, Callable[[Scenario], bool]], columns: Sequence[dict[str, Scenario]]
) -> list[tuple[str, ...]]:
    """The methods that serve anything, with the measures of each column. Equal ones share a row."""
    alike: dict[tuple[str, ...], list[str]] = {}
    for name, serves in methods.items():
        cells = []
        for asked in columns:
            served = [measure for measure, scenario in asked.items() if serves(scenario)]
            cells.append("all" if len(served) == len(asked) > 1 else ", ".join(served))
        alike.setdefault(tuple(cells), []).append(name)
    return [(", ".join(names), *cells) for cells, names in alike.items() if any(cells)]


def _asked(model: Model, measures: Measures) -> dict[str, Scenario]:
    """A scenario, from the empty level, for each of the measures that the model has."""
    start: dict[str, Any] = {"name": "empty", "level": 0}
    if Feature.VECTOR_LEVEL in model.features:
        start["level"] = [0] * model.dimensions
    if not isinstance(model, Queue):
        start["phase"] = [1] + [0] * (model.phases(0) - 1)
    asked = {}
    for name, keys in measures.items():
        with suppress(ScenarioError):
            asked[name] = Scenario(model=model, starts=[start], measures=[{"name": "asked", **keys}])
    return asked


def _solver_serves(solver: type[Solver], scenario: Scenario) -> bool:
    return not refusal(solver(scenario), scenario.measures[0])


def _engine_serves(engine: str, scenario: Scenario) -> bool:
    try:
        require_served(scenario, engine)
    except DeclinedError:
        return False
    return True


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
