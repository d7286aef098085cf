"""Continuous-time transients: against line-solver, against the size of the question, and one another."""

from functools import partial
from itertools import product

import numpy as np
from scipy.linalg import expm

from qbdlab.analytic import Chain, Transients, chain_of, solve
from qbdlab.analytic.transient.polynomials import state_indicators
from qbdlab.analytic.transient.rewards.difference_equations import DifferenceEquations
from qbdlab.analytic.transient.rewards.perturbation import Perturbation
from qbdlab.scenarios import QBD, Array, LevelDistribution, Levels, Scenario, Start

from .harness import Peer, Row, alternate, peak_megabytes, require, timed

CAPACITY, START, TARGET = 20, 3, 7
TIMES = np.linspace(0.2, 20, 100)
PHASE = np.array([0.5, 0, 0.5, 0])

# MMPP arrivals and Erlang-2 service, at load 0.8.
D0, D1 = np.array([[-1.4, 0.2], [0.2, -0.6]]), np.diag([1.2, 0.4])
DOWN, UP = np.kron(np.eye(2), [[0, 0], [2, 0]]), np.kron(D1, np.eye(2))
FIRST = np.kron(D0, np.eye(2))
LOCAL = FIRST + np.kron(np.eye(2), [[-2, 2], [0, -2]])


def run(peer_python: str) -> list[Row]:
    with Peer(peer_python, "transient") as peer:
        rows = [_one_block(peer), _all_levels(peer)]
    return [*rows, *_scaling(), *(_crossover(phases) for phases in (2, 5))]


def _one_block(peer: Peer) -> Row:
    model, time = _queue(CAPACITY), 5.0

    def work() -> Array:
        return Transients(model).transition(START, TARGET, time).values[0]

    ours, theirs = alternate(
        partial(timed, work), partial(peer.timed, "blocks", **_question([TARGET], [time]))
    )
    exact = _exact(time, CAPACITY)[:, TARGET]
    require(np.abs(ours.answer - exact).max() < 1e-9, "our block is right")
    require(np.abs(theirs.answer[0][0] - exact).max() < 1e-7, "line-solver's block is right")
    ratio = theirs.seconds / ours.seconds
    return Row(
        "one transient block at one time",
        f"{ratio:.1f} times line-solver ({1e3 * ours.seconds:.1f} ms)",
        "15 times",
        ratio >= 15,
        f"{peak_megabytes(work):.1f} MB",
    )


def _all_levels(peer: Peer) -> Row:
    """The peer makes one call for each level and time, so two of the times stand for all of them."""
    levels, sample = list(range(CAPACITY + 1)), [24, 74]
    work = partial(_probabilities, _queue(CAPACITY), levels, TIMES.tolist())
    question = _question(levels, TIMES[sample].tolist())
    ours, theirs = alternate(partial(timed, work), partial(peer.timed, "blocks", **question), rounds=3)
    exact = np.array([PHASE @ _exact(time, CAPACITY).sum(axis=2) for time in TIMES])
    require(np.abs(ours.answer - exact).max() < 1e-9, "our curves are right")
    found = (np.sum(theirs.answer, axis=3) @ PHASE).T
    require(np.abs(found - exact[sample]).max() < 1e-7, "line-solver's curves are right")
    ratio = theirs.seconds * len(TIMES) / len(sample) / ours.seconds
    return Row(
        "all 21 levels at 100 times from one start",
        f"{ratio:.0f} times line-solver, timed on 2 of the times ({1e3 * ours.seconds:.0f} ms)",
        "100 times",
        ratio >= 100,
        f"{peak_megabytes(work):.1f} MB",
    )


def _scaling() -> list[Row]:
    sizes = list(product((100, 1_000_000), (1, 100, 10_000)))
    works = [partial(_probabilities, _queue(capacity), [TARGET], [time]) for capacity, time in sizes]
    timings, rows = alternate(*(partial(timed, work) for work in works)), []
    for (capacity, time), work, (seconds, answer) in zip(sizes, works, timings, strict=True):
        # At this load no level above 250 shows.
        exact = PHASE @ _exact(time, min(capacity, 250))[:, TARGET].sum(axis=1)
        require(abs(answer - exact).max() < 1e-9, f"capacity {capacity} is right at time {time}")
        name = f"one transient probability, capacity {capacity:,}, t = {time:,}"
        rows.append(Row(name, f"{1e3 * seconds:.1f} ms", memory=f"{peak_megabytes(work):.1f} MB"))
    return rows


def _crossover(phases: int) -> Row:
    """Section 5.2 of Dendievel et al.: the last block column of D, for random blocks."""
    name = f"last block column of D, {phases} phases"
    down, local, up = (
        np.random.default_rng(0).random((3, phases, phases)) * np.array([1, 1, 2])[:, None, None]
    )
    local -= np.diag((down + local + up).sum(axis=1))
    ahead = 0
    for capacity in (5, 10, 20, 40, 80, 120, 160, 240, 320, 480, 640):
        chain = chain_of(_model(capacity, down, local, up, local + down))
        sides = (
            partial(timed, partial(_last_column, chain, one)) for one in (DifferenceEquations, Perturbation)
        )
        linear, cubic = alternate(*sides, rounds=3)
        require(np.allclose(linear.answer, cubic.answer, atol=1e-8), "the two approaches agree")
        if linear.seconds < cubic.seconds:
            return Row(
                name, f"difference equations overtake perturbation between capacities {ahead} and {capacity}"
            )
        ahead = capacity
    return Row(name, f"perturbation is ahead up to capacity {ahead}")


def _last_column(chain: Chain, approach: type[DifferenceEquations | Perturbation]) -> Array:
    top = chain.thresholds[-1]
    return np.vstack(list(approach(chain).deviation(range(top + 1), state_indicators(chain, top)).values()))


def _model(capacity: int, down: Array, local: Array, up: Array, first: Array) -> QBD:
    return QBD(
        levels=(
            Levels(first=0, local=first, up=up),
            Levels(first=1, down=down, local=local, up=up),
            Levels(first=capacity, down=down, local=local + up),
        )
    )


def _queue(capacity: int) -> QBD:
    return _model(capacity, DOWN, LOCAL, UP, FIRST)


def _question(targets: list[int], times: list[float]) -> dict[str, object]:
    matrices = [DOWN, LOCAL, UP, FIRST, LOCAL + UP]
    return {"matrices": matrices, "capacity": CAPACITY, "start": START, "targets": targets, "times": times}


def _probabilities(model: QBD, levels: list[int], times: list[float]) -> Array:
    measure = LevelDistribution(name="levels", levels=tuple(levels), at=tuple(times))
    scenario = Scenario(
        model=model, starts=(Start(name="start", level=START, phase=PHASE),), measures=(measure,)
    )
    return np.reshape([row["value"] for row in solve(scenario, "laplace").rows], (len(times), len(levels)))


def _exact(time: float, capacity: int) -> Array:
    """The rows of exp(Qt) for the start level, with shape (phases, levels, phases)."""
    Q = sum(np.kron(np.eye(capacity + 1, k=k), block) for k, block in ((-1, DOWN), (0, LOCAL), (1, UP)))
    Q[:4, :4], Q[-4:, -4:] = FIRST, LOCAL + UP
    return expm(Q * time)[4 * START : 4 * START + 4].reshape(4, -1, 4)
