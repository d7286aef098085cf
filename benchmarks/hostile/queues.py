"""Hold the solvers for queues with further features against one another, on queues drawn to strain them.

    python -m benchmarks.hostile.queues [QUEUES] [FIRST SEED]

Each pair of answers must differ by no more than the sum of their errors. Odd seeds spread the rates over six
decades, and take the load to 0.99.
"""

import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import combinations
from typing import Any

import numpy as np

from qbdlab.analytic import check_stability
from qbdlab.analytic.choice import refusal
from qbdlab.analytic.invariants import vetted
from qbdlab.analytic.queues.loads import class_drifts, is_extended
from qbdlab.analytic.registry import SOLVERS
from qbdlab.scenarios import DeclinedError, InputError, Queue, Scenario

ALLOWANCE = 0.5
"""The nominal seconds that a solver may take for a measure."""
FAMILIES = [
    ("batch",), ("bmap",), ("bulk",), ("vacation",), ("patience",), ("retrial_rate",), ("population",),
    ("inf",), ("classes",), ("mmap",), ("discipline",), ("classes", "discipline"), ("mmap", "discipline"),
    ("any patience",), ("classes", "batch"), ("three classes",),
]  # fmt: skip
EXTRAS = ("batch", "vacation", "patience", "bulk", "capacity", "n_policy", "discipline", "servers", "servers")


class Dice:
    """Draws the parts of one queue."""

    def __init__(self, seed: int) -> None:
        self.rng, self.decades = np.random.default_rng(seed), 3.0 if seed % 2 else 0.4

    def pick(self, *choices: Any) -> Any:
        return choices[self.rng.integers(len(choices))]

    def rates(self, *shape: int) -> np.ndarray:
        return 10 ** self.rng.uniform(-self.decades, self.decades, shape)

    def phase_type(self, phases: int) -> dict[str, Any]:
        """Of mean 1."""
        T, alpha = self.rates(phases, phases) * (self.rng.random((phases, phases)) < 0.5), self.rates(phases)
        np.fill_diagonal(T, 0)
        np.fill_diagonal(T, -T.sum(axis=1) - self.rates(phases))
        alpha /= alpha.sum()
        return {"kind": "ph", "alpha": alpha, "T": T * np.linalg.solve(-T.T, alpha).sum()}

    def arrivals(self, kind: str, marks: int, speed: float) -> dict[str, Any]:
        phases = self.pick(1, 2)
        D0, *D = speed * self.rates(marks + 1, phases, phases)
        np.fill_diagonal(D0, 0)
        np.fill_diagonal(D0, -(D0 + sum(D)).sum(axis=1))
        return {"kind": kind, "D0": D0} | ({"D1": D[0]} if kind == "map" else {"D": D})


def _keys(seed: int, speed: float) -> dict[str, Any]:
    dice = Dice(seed)
    wanted = {*FAMILIES[seed // 2 % len(FAMILIES)], *(key for key in EXTRAS if dice.rng.random() < 0.15)}

    def stream() -> dict[str, Any]:
        poisson = {"kind": "poisson", "rate": speed * dice.rates(1).item()}
        return poisson if "population" in wanted else dice.pick(poisson, dice.arrivals("map", 1, speed))

    def service() -> dict[str, Any]:
        return dice.phase_type(dice.pick(1, 2))

    def classes(names: str) -> list[dict[str, Any]]:
        return [{"name": name, "arrival": stream(), "service": service()} for name in names]

    if "any patience" in wanted:  # only for M/M/c is there a second solver
        mean, scv = 2 * dice.rates(1).item() ** 0.5, dice.pick(0.01, 0.3, 4)
        general = ({"kind": kind, "mean": mean, "scv": scv} for kind in ("gamma", "lognormal", "weibull"))
        patience = dice.pick(
            *map(dice.phase_type, (2, 3)), {"kind": "deterministic", "value": mean}, *general
        )
        laws = {"arrival": {"kind": "poisson", "rate": speed}, "service": dice.phase_type(1)}
        return laws | {"patience": patience, "servers": dice.pick(1, 3, 20, 100)}
    if "three classes" in wanted:
        return {"classes": classes("abc"), "discipline": dice.pick("priority", "preemptive")}
    ranked = ("priority", "preemptive") * 2 if wanted & {"classes", "mmap"} else ()
    parts = {
        "batch": {"batch": dice.pick([0.5, 0.5], [0.2, 0, 0.8], [0, 1])},
        "bmap": {"arrival": dice.arrivals("bmap", 3, speed)},
        "bulk": {"bulk": dice.pick([1, 3], [2, 3], [3, 3])},
        "vacation": {"vacation": service()},
        "patience": {"patience": {"kind": "exponential", "rate": dice.rates(1).item() ** 0.5}},
        "retrial_rate": {"retrial_rate": dice.rates(1).item() ** 0.5},
        "population": {"population": dice.pick(1, 4, 9)},
        "capacity": {"capacity": dice.pick(2, 5, 30)},
        "n_policy": {"n_policy": dice.pick(2, 3)},
        "servers": {"servers": dice.pick(2, 3)},
        "inf": {"servers": "inf"},
        "discipline": {"discipline": dice.pick("lcfs", "random", "sharing", *ranked)},
        "classes": {"classes": classes("ab")},
        "mmap": {"classes": [{"name": name, "service": service()} for name in "ab"]},
    }
    keys = {"arrival": stream(), "service": service()}
    if wanted & {"classes", "mmap"}:
        keys = {"arrival": dice.arrivals("mmap", 2, speed)} if "mmap" in wanted else {}
    return keys | {
        key: value for name, part in parts.items() if name in wanted for key, value in part.items()
    }


def scenario_for(seed: int) -> Scenario | None:
    """A queue with every long-run measure, or None if the keys that were drawn have no meaning together."""
    try:
        rough = Queue(**_keys(seed, 1))
        work, capacity = class_drifts(rough)[-1]
        load = Dice(seed).pick(0.001, 0.3, 0.6, 0.99) if seed % 2 else 0.45
        queue = Queue(**_keys(seed, load * (4 if capacity == np.inf else capacity) / work))
        measures: list[dict[str, Any]] = [
            {"kind": "level_distribution", "levels": [0, 1, 2, 9]},
            *({"kind": kind} for kind in ("loss_probability", "throughput")),
            *({"kind": "mean", "of": of} for of in ("level", "queue_length", "waiting_time", "sojourn_time")),
            *(
                {"kind": "variance", "of": of}
                for of in ("level", "queue_length", "waiting_time", "busy_period")
            ),
            {"kind": "moment", "of": "sojourn_time", "orders": [2, 3]},
            *({"kind": "tail", "of": of, "x": [0, 1.5]} for of in ("waiting_time", "sojourn_time")),
        ]
        if queue.patience:
            measures += [one | {"among": "served"} for one in measures if one.get("of", "").endswith("time")]
            measures.append({"kind": "abandonment_probability"})
        if queue.classes:
            measures += [one | {"class": name} for one in measures for name in "ab"]
        named = [one | {"name": " ".join(str(value) for value in one.values())} for one in measures]
        scenario = Scenario(name=f"seed-{seed}", model=queue, measures=named)
        check_stability(scenario)
    except InputError:
        return None
    return scenario if is_extended(queue) else None


def comparisons(scenario: Scenario) -> Iterator[tuple[tuple[str, str], float, str]]:
    """For each point and each pair of solvers: the pair, the gap over the errors, and a description."""
    solvers = [solver(scenario) for solver in SOLVERS if solver.automatic]
    for measure in (one.as_classic() for one in scenario.measures):
        able, answers = [one for one in solvers if not refusal(one, measure)], {}
        for solver in able if len(able) > 1 else ():
            solver.allowance = ALLOWANCE
            with suppress(DeclinedError):
                answers[solver.name] = vetted(scenario, measure, solver.evaluate(measure))
        for pair in combinations(answers, 2):
            (values, errors), (others, other_errors) = (answers[name] for name in pair)
            for one, other, allowed in zip(
                values.flat, others.flat, (errors + other_errors).flat, strict=True
            ):
                told = f"{scenario.name}, {measure.name}: {one:.17g} and {other:.17g} ± {allowed:.1e}"
                yield pair, abs(one - other) / (allowed or 1e-300), told


def main(queues: int = 200, first: int = 0) -> bool:
    """Print each contradiction, and each pair's largest gap. Return whether there is a contradiction."""
    points, worst = Counter(), Counter()
    for scenario in filter(None, map(scenario_for, range(first, first + queues))):
        for pair, ratio, told in comparisons(scenario):
            points[pair] += 1
            worst[pair] = max(worst[pair], ratio)
            if ratio > 1:
                print(*pair, told, flush=True)
    for pair, count in sorted(points.items()):
        print(f"{' and '.join(pair):40} {count:6} points, largest gap {worst[pair]:.2g} of the errors")
    return bool(max(worst.values()) > 1)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
