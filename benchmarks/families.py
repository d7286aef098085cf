"""G of M/G/1 type, R of GI/M/1 type and Ψ of a fluid queue against BuTools, and a level-dependent QBD."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from qbdlab.analytic import fluid_matrices, gim1_matrix, mg1_matrix, solve
from qbdlab.scenarios import QBD, Array, MeanLevel, Scenario

from .harness import Peer, Row, alternate, peak_megabytes, require, timed

LOAD, BLOCKS, TARGET = 0.9, 6, 2
SIZES = (4, 16, 64, 256)
LARGE = 128
"""From this many rows on there is one round, since a G takes the peer most of a minute."""


def series(phases: int, ratio: float) -> Array:
    """Random probabilities. Blocks 2, 3, ... cover `ratio` times the levels that block 0 does."""
    blocks = np.random.default_rng(phases).random((BLOCKS, phases, phases))
    blocks[2:] *= (
        ratio
        * blocks[0].sum(axis=1, keepdims=True)
        / (np.arange(1, BLOCKS - 1) @ blocks[2:].sum(axis=2))[:, None]
    )
    blocks[1] *= blocks[[0, *range(2, BLOCKS)]].sum(axis=(0, 2))[:, None] / blocks[1].sum(
        axis=1, keepdims=True
    )
    return blocks / blocks.sum(axis=(0, 2))[:, None]


def fluid_generator(phases: int) -> Array:
    """Random rates, under which the level rises in the first half of the phases, at a load near `LOAD`."""
    rates, half = np.random.default_rng(phases).random((phases, phases)), phases // 2
    rates[:half] *= rates[half:, :half].sum() / rates[:half, half:].sum() / LOAD
    return rates - np.diag(rates.sum(axis=1))


def compare(
    peer: Peer, work: str, ours: Callable[[], Array], residual: Callable[[Any], Any], **job: Any
) -> Row:
    rounds = 3 if len(ours()) < LARGE else 1
    own, other = alternate(lambda: timed(ours), lambda: peer.timed(**job), rounds=rounds)
    require(np.abs(own.answer - np.array(other.answer)).max() < 1e-9, f"both find the same {work}")
    # In extended precision, so that the residual is that of the answer and not of its own evaluation.
    residuals = [float(np.abs(residual(np.array(one.answer, np.longdouble))).max()) for one in (own, other)]
    ratio = other.seconds / own.seconds
    result = f"{ratio:.1f} times BuTools ({own.seconds * 1e3:.3g} ms); "
    result += f"residual {residuals[0]:.0e} against {residuals[1]:.0e}"
    met = ratio >= TARGET and residuals[0] <= residuals[1]
    return Row(work, result, f"{TARGET} times, and no larger", met, f"{peak_megabytes(ours):.2f} MB")


def compare_kernels(peer: Peer, size: int) -> list[Row]:
    up, down, Q, half = series(size, LOAD), series(size, 1 / LOAD), fluid_generator(size), size // 2
    rates = np.where(np.arange(size) < half, 1.0, -1.0)
    return [
        compare(
            peer,
            f"G of M/G/1 type, {size} phases",
            lambda: mg1_matrix(up, discrete=True).matrix,
            lambda G: reduce(lambda total, block: block + total @ G, up[::-1]) - G,
            function="butools_mg1",
            blocks=up,
        ),
        compare(
            peer,
            f"R of GI/M/1 type, {size} phases",
            lambda: gim1_matrix(down, discrete=True).matrix,
            lambda R: reduce(lambda total, block: block + R @ total, down[::-1]) - R,
            function="butools_gm1",
            blocks=down,
        ),
        compare(
            peer,
            f"Ψ, {size} phases",
            lambda: fluid_matrices(Q, rates).Psi,
            lambda X: Q[:half, half:] + Q[:half, :half] @ X + X @ (Q[half:, half:] + Q[half:, :half] @ X),
            function="butools_psi",
            generator=Q,
        ),
    ]


def level_dependent() -> Row:
    entry = {"from": 0, "local": -1e4, "up": 1e4, "per_level": {"down": 1, "local": -1}}
    scenario = Scenario.model_validate(
        {"model": QBD.model_validate({"levels": [entry]}), "measure": [MeanLevel(name="mean")]}
    )
    seconds, mean = timed(lambda: solve(scenario).rows[0]["value"])
    require(abs(mean - 1e4) < 1e-6, "the mean level is that of M/M/∞")
    return Row("level-dependent QBD with mean level 10,000", f"{seconds:.1f} s", "seconds", seconds < 10)


def run(peer_python: str) -> list[Row]:
    with Peer(peer_python, "fundamental") as peer:
        return [*(row for size in SIZES for row in compare_kernels(peer, size)), level_dependent()]
