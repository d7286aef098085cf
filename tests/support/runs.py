"""Made-up runs, for testing what reads results without solving or simulating anything."""

import math
from dataclasses import replace
from itertools import product

from qbdlab.compare.judging.results import Run, ScenarioOutcome, SolverOutcome, worst

MM1 = {
    "kind": "queue",
    "time": "continuous",
    "arrival": {"kind": "poisson", "rate": 0.5},
    "service": {"kind": "exponential", "rate": 1.0},
}


def row(
    scenario="a", measure="mean", *, start=None, at=None, x=None, solver="exact", value=1.0, off=0.0, **cells
):
    """A row whose simulation gives `value` ± 0.002, and whose solver is `off` from that."""
    verdict = "disagree" if abs(off) > 0.002 else "agree"
    return {
        **{"scenario": scenario, "measure": measure, "start": start, "at": at, "x": x},
        **{"solver": solver, "value": value + off, "error": 1e-12},
        **{"engine": "compiled", "estimate": value, "low": value - 0.002, "high": value + 0.002},
        **{"low95": value - 0.001, "high95": value + 0.001, "tolerance": 0.005, "verdict": verdict},
        **{"resolved": True, "estimator": "plain"},
        **cells,
    }


def grid(scenario="a", measure="mean", *, starts=(None,), ats=(None,), xs=(None,), **cells):
    """Rows for every start, at and x, with values that differ."""
    return [
        row(scenario, measure, start=start, at=at, x=x, value=math.exp(-index / 7), **cells)
        for index, (start, at, x) in enumerate(product(starts, ats, xs))
    ]


def outcome(name, rows, *, caveats=(), expect=(), definition=(), **fields):
    """The outcome that `rows` imply. `expect` names the solvers that are meant to disagree."""
    solvers = []
    for solver in dict.fromkeys(one["solver"] for one in rows):
        verdicts = [one["verdict"] for one in rows if one["solver"] == solver]
        solvers.append(
            SolverOutcome(
                name=solver,
                status=worst(verdicts),
                expected="disagree" if solver in expect else "agree",
                answered=len(verdicts),
                caveat=dict(caveats).get(solver),
            )
        )
    kinds = {one["measure"]: "mean_level" if one["x"] is None else "level_distribution" for one in rows}
    measures = [{"name": measure, "kind": kind} for measure, kind in kinds.items()]
    definition = {"name": name, "model": MM1, "measure": measures, **dict(definition)}
    status = worst(solver.status for solver in solvers if solver.name not in expect) if rows else "declined"
    made = ScenarioOutcome(
        name=name,
        status=status,
        hash=str(hash(repr(definition))),
        definition=definition,
        solvers=tuple(solvers),
    )
    return replace(made, **fields)


def run_of(rows, **fields):
    """A run of `rows`, with `fields` passed to each scenario's `outcome`."""
    names = dict.fromkeys(one["scenario"] for one in rows)
    scenarios = [outcome(name, [one for one in rows if one["scenario"] == name], **fields) for name in names]
    return Run(rows=rows, scenarios=tuple(scenarios))


def joined(*runs):
    return Run(
        rows=[one for run in runs for one in run.rows],
        scenarios=tuple(one for run in runs for one in run.scenarios),
    )


def sweep(size):
    """A sweep of `size` small scenarios over `load`."""
    runs = []
    for index in range(size):
        name, load = f"sweep-{index}", 0.1 + 0.8 * index / size
        rows = [row(name, value=load / (1 - load))]
        rows += [row(name, "length", x=level, value=(1 - load) * load**level) for level in range(4)]
        runs.append(run_of(rows, definition={"swept": {"name": "sweep", "parameters": {"load": load}}}))
    return joined(*runs)
