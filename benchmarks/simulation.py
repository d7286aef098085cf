"""The compiled engine against SimPy, cimba, line-solver and a bare loop.

Our side is the whole simulation that `qbdlab validate` runs, pilot and intervals included. An event is an
arrival or a departure, so changes of phase and slots without one cost us time and earn nothing.
"""

from collections.abc import Callable
from dataclasses import replace

import numba
import numpy as np

from qbdlab.analytic import solve
from qbdlab.compare import Settings
from qbdlab.compare.estimation.simulation import Simulation
from qbdlab.scenarios import (
    RAP,
    Erlang,
    Exponential,
    Hyperexponential,
    LevelDistribution,
    MeanLevel,
    MeanWaitingTime,
    Poisson,
    Queue,
    Scenario,
    WaitingTime,
    load,
)
from qbdlab.simulate import Sampler
from qbdlab.simulate.engines.trace import ADMITTED
from qbdlab.simulate.experiments.long_run import LongRun
from qbdlab.simulate.experiments.preparation import engine_for
from qbdlab.simulate.kernels import random_bits as bits

from .harness import Peer, Row, Timing, alternate, peak_megabytes, require, timed

LEVELS = (MeanLevel(name="mean"), LevelDistribution(name="length", levels=tuple(range(21))))
WAITS = (MeanWaitingTime(name="mean-wait"), WaitingTime(name="wait", x=(0, 1, 10)))
MM1 = Queue(arrival=Poisson(rate=0.9), service=Exponential(rate=1))
E2H2 = Queue(
    arrival=Erlang(phases=2, mean=1 / 0.9), service=Hyperexponential(probs=["1/3", "2/3"], rates=[0.5, 2])
)
SIMPY_CUSTOMERS, CIMBA_CUSTOMERS, SLOTS, STEPS = 100_000, 3_000_000, 1_000_000, 100_000_000


class Ours:
    """A scenario's simulation, timed per event or per slot."""

    def __init__(self, model: Queue, measures: tuple, rtol: float = 0.02) -> None:
        self.scenario, self.settings = (
            Scenario(model=model, measures=measures),
            Settings(rtol=rtol, plain=True),
        )
        self.mean = solve(self.scenario).rows[0]["value"]
        origin, steps, done = LongRun(self.scenario).starts[0], 20_000_000, 0.0
        for trace in engine_for(self.scenario, "compiled").run(
            origin, steps, np.random.default_rng(0), False
        ):
            admitted = np.count_nonzero(trace.event[: trace.steps + 1] & ADMITTED)
            done += trace.clock[trace.steps] if model.discrete else 2 * admitted
        self._units_a_step = done / steps
        self.memory = f"{peak_megabytes(self._simulate):.1f} MB"

    def _simulate(self) -> int:
        result = Simulation(self.scenario, self.settings).run()
        require(result.rows[0]["low"] <= self.mean <= result.rows[0]["high"], "our interval holds the mean")
        return result.events

    def __call__(self) -> Timing:
        seconds, steps = timed(self._simulate)
        return Timing(seconds / (steps * self._units_a_step), self.mean)


def per_unit(side: Callable[[], Timing], units: int) -> Callable[[], Timing]:
    def scaled() -> Timing:
        seconds, answer = side()
        return Timing(seconds / units, answer)

    return scaled


@numba.njit
def bare_loop(words: np.ndarray, steps: int) -> float:
    """M/M/1 and nothing else: mean holding times, and a histogram of the level."""
    state, level, times = bits.load(words), 0, np.zeros(1024)
    for _ in range(steps):
        state, chance = bits.uniform(state)
        times[min(level, 1023)] += 1 / 1.9 if level else 1 / 0.9
        level += 1 if (chance < 0.9 / 1.9) | (level == 0) else -1
    return (times * np.arange(1024)).sum() / times.sum()


def ratio_row(
    work: str, ours: Timing, theirs: Timing, peer: str, target: float | None, slack: float = 0.3
) -> Row:
    """`slack` is the relative error that the peer's short run may have."""
    require(abs(theirs.answer / ours.answer - 1) < slack, f"{peer} gets the mean of {work}")
    ratio = theirs.seconds / ours.seconds
    speeds = f"{1e-6 / ours.seconds:.3g} M against {1e-6 / theirs.seconds:.3g} M a second"
    result = f"{ratio:,.{0 if ratio > 100 else 2}f} times {peer} ({speeds})"
    return Row(work, result, f"{target:g} times" if target else "", ratio >= target if target else None)


def queue_rows(peer: Peer, kind: str, model: Queue, targets: tuple[list[float], list[float]]) -> list[Row]:
    """`targets` are for levels alone and with waits, each against the peers in turn."""
    levels, waits = Ours(model, LEVELS), Ours(model, LEVELS + WAITS)
    sides = {
        "SimPy": per_unit(
            lambda: peer.timed("simpy_queue", kind=kind, customers=SIMPY_CUSTOMERS), 2 * SIMPY_CUSTOMERS
        ),
        "cimba": per_unit(
            lambda: peer.timed("cimba_queue", kind=kind, customers=CIMBA_CUSTOMERS), 2 * CIMBA_CUSTOMERS
        ),
    }
    if model is MM1:
        words = bits.seed_words(np.random.default_rng(0))
        bare_loop(words, 1)
        sides["a bare loop"] = per_unit(lambda: timed(lambda: bare_loop(words, STEPS)), STEPS)
    quick, slow, *others = alternate(levels, waits, *sides.values(), rounds=3)
    return [
        replace(ratio_row(f"{kind} at load 0.9, {what}", ours, theirs, name, goal), memory=side.memory)
        for what, ours, side, goals in zip(
            ("levels", "levels and waits"), (quick, slow), (levels, waits), targets, strict=True
        )
        for name, theirs, goal in zip(sides, others, goals, strict=True)
    ]


def slot_row(peer: Peer) -> Row:
    queue = load("dmap-ph-1").model
    matrices = {
        "D0": queue.arrival.D0,
        "D1": queue.arrival.D1,
        "alpha": queue.service.alpha,
        "T": queue.service.T,
    }
    side = Ours(queue, LEVELS, rtol=0.04)
    ours, theirs = alternate(
        side, per_unit(lambda: peer.timed("simpy_slots", **matrices, slots=SLOTS), SLOTS), rounds=3
    )
    return replace(ratio_row("D-MAP/PH/1, slots", ours, theirs, "SimPy", 500), memory=side.memory)


def sampler_row(peer: Peer) -> Row:
    blocks = load("rap-shared-orbit").model.levels[1]
    D0, D1, size = blocks.local, 4 * blocks.up, 10_000
    sampler = Sampler(RAP(D0=D0, D1=D1), seed=1)
    sampler.sample(1)
    ours, theirs = alternate(
        per_unit(lambda: timed(lambda: sampler.sample(100 * size).mean()), 100 * size),
        per_unit(lambda: peer.timed("rap_intervals", D0=D0, D1=D1, size=size), size),
    )
    require(
        abs(ours.answer * (RAP(D0=D0, D1=D1).initial() @ D1).sum() - 1) < 0.01, "our mean interval is right"
    )
    return ratio_row("RAP inter-event times, 3 phases", ours, theirs, "line-solver", 1000, slack=0.05)


def memory_row() -> Row:
    scenario = Scenario(model=MM1, measures=LEVELS + WAITS)
    engine, experiment, rng = engine_for(scenario, "compiled"), LongRun(scenario), np.random.default_rng(0)
    short, long = (
        peak_megabytes(lambda steps=steps: experiment.run(engine, range(8), steps // (8 * 18), None, rng))
        for steps in (STEPS // 100, STEPS)
    )
    result = f"{long / short:.2f} times that of a run 100 times shorter"
    return Row("memory of a run of 100 M events", result, "no growth", long < 1.1 * short, f"{long:.1f} MB")


def run(peer_python: str) -> list[Row]:
    with Peer(peer_python, "simulation") as peer:
        queues = queue_rows(peer, "M/M/1", MM1, ([900, 15, 0.7], [900, 15, 0.4]))
        queues += queue_rows(peer, "E2/H2/1", E2H2, ([500, 8], [500, 8]))
        return [*queues, slot_row(peer), sampler_row(peer), memory_row()]
