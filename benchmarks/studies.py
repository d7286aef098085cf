"""How often another simulator's estimates get each verdict, when they are right and when they are not.

The other simulator is Lindley's recursion for M/M/1, started in the steady state so that it has no bias. A
study draws its replications from a pool of them, and is held against one of several runs of qbdlab's own.
"""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from qbdlab.compare import Settings, simulate
from qbdlab.compare.judging.claims import EXACT
from qbdlab.compare.judging.difference import Difference
from qbdlab.scenarios import Exponential, MeanWaitingTime, Poisson, Queue, Scenario, WaitingTime

from .harness import Row

POOL, STUDIES, OUR_RUNS = 20_000, 10_000, 5
CUSTOMERS = 5000
REPLICATIONS = (3, 10, 30, 300)
TAIL = 1e-3
RTOL, ATOL = 0.1, 0.005


def replications(load: float, late: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Each replication's mean wait, and its share of waits up to `late`."""
    wait = np.where(rng.random(POOL) < load, rng.exponential(1 / (1 - load), POOL), 0)
    total, timely = np.zeros(POOL), np.zeros(POOL)
    for _ in range(CUSTOMERS):
        total += wait
        timely += wait <= late
        wait = np.maximum(wait + rng.standard_exponential(POOL) - rng.standard_exponential(POOL) / load, 0)
    return total / CUSTOMERS, timely / CUSTOMERS


def verdicts(samples: np.ndarray, ours: list[dict], difference: Difference, tolerance: float) -> Counter:
    """The verdicts on studies, which are the rows of `samples`."""
    count = samples.shape[1]
    stderrs = np.where(np.ptp(samples, axis=1) > 0, samples.std(axis=1, ddof=1) / math.sqrt(count), 0)
    common = {"error": 0.0, "tolerance": tolerance, "replications": count}
    return Counter(
        EXACT.verdict(
            difference.widened(ours[number % len(ours)] | common | {"value": mean, "stderr": stderr})
        )
        for number, (mean, stderr) in enumerate(zip(samples.mean(axis=1), stderrs, strict=True))
    )


def run(peer_python: str) -> Iterator[Row]:
    rng, alpha = np.random.default_rng(0), Settings().alpha
    for load in (0.5, 0.9):
        late = math.log(load / TAIL) / (1 - load)
        mean, timely = MeanWaitingTime(name="mean wait"), WaitingTime(name="tail of 0.001", x=[late])
        queue = Queue(arrival=Poisson(rate=load), service=Exponential(rate=1))
        scenario = Scenario(
            model=queue, measures=[mean, timely], rtol=RTOL / math.sqrt(2), atol=ATOL / math.sqrt(2)
        )
        runs = [simulate(scenario, seed=seed, jobs=1).rows for seed in range(OUR_RUNS)]
        pools = replications(load, late, rng)
        tolerances = RTOL * load / (1 - load), ATOL
        for index, (measure, pool, tolerance) in enumerate(
            zip((mean, timely), pools, tolerances, strict=True)
        ):
            ours, difference = [rows[index] for rows in runs], Difference.of(measure, alpha)
            for count in REPLICATIONS:
                samples = rng.choice(pool, (STUDIES, count))
                # The wrong simulator lies 1.5 tolerances too low, by a factor on the wait or on the tail.
                wrong = (
                    samples * (1 - 1.5 * RTOL)
                    if measure is mean
                    else 1 - (1 - samples) * (1 + 1.5 * ATOL / TAIL)
                )
                right, off = (verdicts(one, ours, difference, tolerance) for one in (samples, wrong))
                yield Row(
                    f"{measure.name}, load {load}, {count} replications",
                    f"right: {right['disagree']} disagree, {right['agree']} agree; "
                    f"wrong: {off['agree']} agree, {off['disagree']} disagree; of {STUDIES} each",
                )
