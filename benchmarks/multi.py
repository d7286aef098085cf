"""The preconditioned iteration for multi-dimensional QBDs against a sparse direct solve."""

from functools import partial

import numpy as np

from qbdlab.analytic.multi.box import Box
from qbdlab.analytic.multi.growth import cycle_times
from qbdlab.analytic.multi.systems import Direct, Preconditioned, System, quicker_system
from qbdlab.analytic.multi.walk import Walk
from qbdlab.scenarios import Array, MultiQBD, Step

from .harness import Row, alternate, peak_megabytes, require, timed

# Dimensions, phases, load, and a side at which the box is within 1e-9 of the product form.
CASES = [(2, 1, 0.92, 320), (2, 8, 0.7, 80), (3, 1, 0.25, 20), (3, 1, 0.45, 33)]
TIE = 1.25
"""A ratio of times below which either choice is right."""


def run(peer_python: str) -> list[Row]:
    return [_compare(*case) for case in CASES]


def _compare(dimensions: int, phases: int, load: float, side: int) -> Row:
    box = Box(Walk.of(_queues(dimensions, phases, load)), np.full(dimensions, side))
    solves = [partial(_distribution, box, method) for method in (Preconditioned, Direct)]
    solves[0]()  # loads the kernels
    iterated, direct = alternate(*(partial(timed, solve) for solve in solves), rounds=3)
    exact = (1 - load) ** dimensions * load ** np.indices(tuple(box.shape)).sum(axis=0)
    for timing in (iterated, direct):
        require(np.abs(timing.answer - exact).max() < 1e-9, "the solution is the product form")

    held = [peak_megabytes(solve) for solve in solves]
    # SuperLU's memory is hidden from Python: each entry of the factors takes 8 bytes, and its index 4.
    factors = 12e-6 * Direct(box, (0,) * (dimensions + 1)).factors.nnz
    chosen = direct if quicker_system(box) is Direct else iterated
    return Row(
        work=f"{dimensions}-d QBD, {side}^{dimensions} levels, {phases} phase{'s' * (phases > 1)}",
        result=(
            f"iteration {iterated.seconds:.2f} s, sparse LU {direct.seconds:.2f} s;"
            f" the default takes {'LU' if chosen is direct else 'iteration'}"
        ),
        target="the default takes the quicker",
        met=chosen.seconds <= TIE * min(iterated.seconds, direct.seconds),
        memory=f"iteration {held[0]:.0f} MB, LU {held[1] + factors:.0f} MB",
    )


def _distribution(box: Box, method: type[System]) -> Array:
    guess = np.zeros((*box.shape, box.walk.phases))
    times, _ = cycle_times(box, (0,) * guess.ndim, method, guess, 1e-12)
    return times.sum(axis=-1) / times.sum()


def _queues(dimensions: int, phases: int, load: float) -> MultiQBD:
    """Independent M/M/1 queues, whose every step also moves a phase at random."""
    rng, steps = np.random.default_rng(0), []
    for unit in np.eye(dimensions, dtype=int):
        for sign, rate in ((1, load), (-1, 1.0)):
            steps.append(
                Step(move=(sign * unit).tolist(), block=rate * rng.dirichlet(np.ones(phases), phases))
            )
    rest = Step(move=(0,) * dimensions, block=-dimensions * (1 + load) * np.eye(phases))
    return MultiQBD(steps=(*steps, rest))
