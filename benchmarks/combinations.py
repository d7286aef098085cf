"""The event engine against Ciw, on random combinations of the keys that both have.

Ciw has no bulk service, retrials, vacations or populations, and no discipline that looks at service times.
"""

from typing import Any

import numpy as np
from scipy import stats

from qbdlab.compare import Settings
from qbdlab.compare.estimation.campaign.campaign import Campaign
from qbdlab.scenarios import AbandonmentProbability, InputError, Mean, Queue, Scenario

from .harness import Peer, Row

COMBINATIONS, RUNS, CUSTOMERS = 50, 16, 2500
ALPHA = 0.001
"""The chance that any difference between two right simulators is called a mismatch."""
DISCIPLINES = ("fcfs", "lcfs", "random", "priority", "preemptive", "sharing")
BATCH = [0.5, 0.25, 0.25]


def law(rng: np.random.Generator, mean: float, atoms: bool = True) -> dict[str, Any]:
    """Arrivals get no atoms, since the two simulators order simultaneous events differently."""
    laws = [
        {"kind": "exponential", "rate": 1 / mean},
        {"kind": "uniform", "low": 0.2 * mean, "high": 1.8 * mean},
        {"kind": "erlang", "phases": 3, "mean": mean},
        {"kind": "gamma", "mean": mean, "scv": rng.uniform(0.3, 2)},
        {"kind": "lognormal", "mean": mean, "scv": rng.uniform(0.3, 1.5)},
        {"kind": "deterministic", "value": mean},
        {"kind": "empirical", "samples": [0.3 * mean, 0.7 * mean, 2 * mean]},
    ]
    return laws[rng.integers(len(laws) if atoms else 5)]


def random_queue(rng: np.random.Generator) -> Queue:
    while True:
        servers, classes, batches = int(rng.choice([1, 2, 5])), int(rng.integers(1, 4)), rng.random() < 0.4
        gap = classes * (1.75 if batches else 1) / (servers * rng.uniform(0.4, 0.75))
        streams = [
            {"name": name, "arrival": law(rng, gap, atoms=False), "service": law(rng, rng.uniform(0.8, 1.2))}
            for name in "abc"[:classes]
        ]
        keys = {
            "servers": "inf" if rng.random() < 0.1 else servers,
            "discipline": str(rng.choice(DISCIPLINES)),
            "batch": BATCH if batches else None,
            "capacity": servers + int(rng.integers(1, 6)) if rng.random() < 0.35 else None,
            "patience": law(rng, rng.uniform(0.5, 3)) if rng.random() < 0.45 else None,
        }
        if keys["patience"] and keys["discipline"] == "preemptive":
            continue  # in Ciw a customer who has been preempted may still leave
        try:
            return Queue(classes=streams, **keys)
        except InputError:
            continue


def scores(peer: Peer, queue: Queue) -> dict[str, float]:
    """For each measure of the last class, the difference in its standard errors."""
    name = queue.classes[-1].name
    measures = [Mean(name="sojourn", of="sojourn_time", customer_class=name)]
    if queue.discipline != "sharing" and queue.servers != np.inf:
        measures.append(Mean(name="wait", of="waiting_time", customer_class=name, atol=0.02))
    if queue.patience:
        measures.append(AbandonmentProbability(name="abandon", customer_class=name))
    ours = Campaign(Scenario(model=queue, measures=measures), Settings(rtol=0.04, budget=10**7)).run().rows
    runs = peer.timed("ciw_runs", model=queue.to_dict(), customers=CUSTOMERS, runs=RUNS).answer
    found = {}
    for row in ours:
        theirs = [run[f"{name} {row['measure']}"] for run in runs]
        error = np.hypot(stats.sem(theirs), (row["high95"] - row["low95"]) / (2 * 1.96))
        found[row["measure"]] = (row["estimate"] - np.mean(theirs)) / (error + 1e-9)
    return found


def run(peer_python: str) -> list[Row]:
    rng = np.random.default_rng(0)
    with Peer(peer_python, "events") as peer:
        found = [(queue, scores(peer, queue)) for queue in (random_queue(rng) for _ in range(COMBINATIONS))]
    sizes = np.abs([score for _, some in found for score in some.values()])
    usual, limit = stats.t.isf([0.025, ALPHA / (2 * len(sizes))], RUNS - 1)
    result = (
        f"{np.sum(sizes > limit)} of {len(sizes)} means differ; {np.mean(sizes > usual):.0%} lie outside the "
        f"95% interval, and the furthest {sizes.max():.1f} standard errors off"
    )
    rows = [
        Row(
            f"{COMBINATIONS} random queues against Ciw",
            result,
            f"none over {limit:.1f}",
            bool(sizes.max() <= limit),
        )
    ]
    return rows + [
        Row(str(queue.to_dict()), f"{measure} is {score:.1f} standard errors off", met=False)
        for queue, some in found
        for measure, score in some.items()
        if abs(score) > limit
    ]
