"""Hold the event engine's audit against the exact effect of a rare long interval, on random Markov queues.

    python -m benchmarks.hostile.shocks [QUEUES] [FIRST SEED]

One law of each queue is, once in 1e9 draws, some hundred or thousand times as long. No run meets that. The
solvers tell what it adds to each measure, and the audit must allow for at least as much.
"""

import sys
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from qbdlab.analytic import check_stability
from qbdlab.analytic.choice import refusal
from qbdlab.analytic.registry import SOLVERS
from qbdlab.analytic.solver import Answer
from qbdlab.compare.estimation.audits import Audits
from qbdlab.scenarios import Exponential, Hyperexponential, InputError, Law, Queue, Scenario, SolverError
from qbdlab.simulate.steering.bounds.inventory import bounded_audits

CHANCE = 1e-9
EVENTS = 1e9
"""Of the run that is audited. It expects to meet the long interval less than once."""
ALLOWANCE = 0.5
CLEAR = 10
"""An effect counts if it is so many times the solvers' errors."""
KEYS = (
    *("patience", "capacity", "classes", "discipline", "batch"),
    *("bulk", "retrial_rate", "vacation", "population", "n_policy"),
)


def queue_for(seed: int, with_rare_part: bool) -> Queue:
    """Raises `InputError` if the keys that were drawn have no meaning together."""
    rng = np.random.default_rng(seed)

    def pick(*choices: Any) -> Any:
        return choices[rng.integers(len(choices))]

    keys = {key for key in KEYS if rng.random() < 0.18}
    servers = 1 if "vacation" in keys else pick(1, 1, 2, 2, 3, 5, 10)
    load = pick(0.2, 0.5, 0.7, 0.9, *[1, 1.3] * bool(keys & {"patience", "capacity", "population"}))
    rare_key = pick("service", "service", "arrival", *sorted(keys & {"vacation", "patience"}))
    rare_class, length = pick("a", "b"), 10 ** rng.uniform(2, 3.3)

    def law(key: str, mean: float, of_class: str = rare_class) -> Law:
        if with_rare_part and key == rare_key and of_class == rare_class:
            return Hyperexponential(probs=[1 - CHANCE, CHANCE], rates=[1 / mean, 1 / (mean * length)])
        return Exponential(rate=1 / mean)

    ranked = ("priority", "preemptive") if "classes" in keys else ()
    values = {
        "patience": law("patience", pick(0.3, 3, 30)),
        "capacity": servers + pick(0, 2, 20),
        "discipline": pick("lcfs", "random", "sharing", *ranked, *ranked),
        "batch": [0.5, 0, 0.5],
        "bulk": pick([1, 3], [2, 3]),
        "retrial_rate": pick(0.3, 3),
        "vacation": law("vacation", 1),
        "population": servers + pick(2, 20),
        "n_policy": 3,
    }
    factors = {"bulk": 1 / 3, "batch": 2, "population": values["population"] / 2, "classes": 2}
    gap = np.prod([factors.get(key, 1) for key in sorted(keys)]) / (load * servers)
    laws = [{"arrival": law("arrival", gap, name), "service": law("service", 1, name)} for name in "ab"]
    values["classes"] = [{"name": name} | own for name, own in zip("ab", laws, strict=True)]
    own = {} if "classes" in keys else laws["ab".index(rare_class)]
    return Queue(servers=servers, **own, **{key: values[key] for key in keys})


def scenario_for(seed: int, with_rare_part: bool) -> Scenario:
    """With every long-run measure that a run could decide."""
    queue = queue_for(seed, with_rare_part)
    measures: list[dict[str, Any]] = [
        *({"kind": "mean", "of": of} for of in ("queue_length", "waiting_time", "sojourn_time")),
        *({"kind": "moment", "of": of, "orders": [2]} for of in ("level", "waiting_time", "sojourn_time")),
        *({"kind": "tail", "of": of, "x": [1]} for of in ("level", "waiting_time")),
        *({"kind": kind} for kind in ("mean_level", "throughput")),
        *[{"kind": "abandonment_probability"}] * bool(queue.patience),
        *[{"kind": "loss_probability"}] * bool(queue.capacity),
        *[{"kind": "mean", "of": "busy_period"}] * (queue.servers == 1),
    ]
    whose = [{}, {"class": "a"}, {"class": "b"}][seed % 3] if queue.classes else {}
    named = [one | whose | {"name": " ".join(map(str, one.values()))} for one in measures]
    scenario = Scenario(name=f"seed-{seed}", model=queue, measures=named)
    check_stability(scenario)
    return scenario


def exact_answers(scenario: Scenario) -> dict[str, Answer]:
    """For each measure, that of the first solver that is quick."""
    solvers, found = [solver(scenario) for solver in SOLVERS if solver.automatic], {}
    for measure in (one.as_classic() for one in scenario.measures):
        for solver in (one for one in solvers if not refusal(one, measure)):
            solver.allowance = ALLOWANCE
            with suppress(SolverError):
                found[measure.name] = solver.evaluate(measure)
                break
    return found


def effects(seed: int) -> Iterator[tuple[str, float]]:
    """Each measure on which the rare part has a clear effect, and that effect over the audit's allowance."""
    try:
        scenario, tame = scenario_for(seed, True), scenario_for(seed, False)
    except InputError:
        return
    answers, tame_answers = exact_answers(scenario), exact_answers(tame)
    audits = Audits(len(scenario.measures))
    for point, audit in enumerate(bounded_audits(scenario, np.random.default_rng(seed))[0]):
        audits.record(np.array([point]), audit._asdict() | {"bound": True})
    allowed = audits.effects(np.arange(len(scenario.measures)), EVENTS, EVENTS)[0]
    for measure, allowance in zip(scenario.measures, allowed, strict=True):
        if (one := answers.get(measure.name)) and (other := tame_answers.get(measure.name)):
            effect = np.abs(one.values - other.values).item()
            if effect > CLEAR * (one.errors + other.errors).item():
                yield measure.name, effect / allowance


def main(queues: int = 300, first: int = 0) -> bool:
    """Print each effect that the audit understates. Return whether there is one."""
    found = {seed: dict(effects(seed)) for seed in range(first, first + queues)}
    for seed, by_measure in found.items():
        for name, ratio in by_measure.items():
            if ratio > 1:
                print(f"seed {seed}, {name}: {ratio:.2g} times the allowance")
    ratios = np.array([ratio for by_measure in found.values() for ratio in by_measure.values()])
    print(f"{len(ratios)} effects in {sum(map(bool, found.values()))} queues, {sum(ratios > 1)} understated")
    print(f"the largest is {ratios.max():.2g} of the allowance, and the median {np.median(ratios):.2g}")
    return bool(ratios.max() > 1)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
