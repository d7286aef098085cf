"""G of M/G/1 type, R of GI/M/1 type and Ψ of a fluid queue against BuTools, and a level-dependent QBD."""

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from qbdlab.analytic import fluid_matrices, gim1_matrix, mg1_matrix, solve
from qbdlab.scenarios import QBD, Array, MeanLevel, Scenario

from .harness import Peer, Row, peak_megabytes, require, timed

LOAD, BLOCKS, TARGET = 0.9, 6, 2
INPUTS = {4: 10, 16: 10, 64: 3, 256: 1}
"""For each number of phases, the random inputs. At 256 a G takes the peer most of a minute."""


class Job(NamedTuple):
    """One input: our method on it, the left side of its equation, and the same input for the peer."""

    ours: Callable[[], Array]
    residual: Callable[[Any], Any]
    theirs: dict[str, Any]


def series(phases: int, ratio: float, seed: int) -> Array:
    """Random probabilities. Blocks 2, 3, ... cover `ratio` times the levels that block 0 does."""
    blocks = np.random.default_rng(phases + seed).random((BLOCKS, phases, phases))
    blocks[2:] *= (
        ratio
        * blocks[0].sum(axis=1, keepdims=True)
        / (np.arange(1, BLOCKS - 1) @ blocks[2:].sum(axis=2))[:, None]
    )
    blocks[1] *= blocks[[0, *range(2, BLOCKS)]].sum(axis=(0, 2))[:, None] / blocks[1].sum(
        axis=1, keepdims=True
    )
    return blocks / blocks.sum(axis=(0, 2))[:, None]


def fluid_generator(phases: int, seed: int) -> Array:
    """Random rates, under which the level rises in the first half of the phases, at a load near `LOAD`."""
    rates, half = np.random.default_rng(phases + seed).random((phases, phases)), phases // 2
    rates[:half] *= rates[half:, :half].sum() / rates[:half, half:].sum() / LOAD
    return rates - np.diag(rates.sum(axis=1))


def g_job(size: int, seed: int) -> Job:
    up = series(size, LOAD, seed)
    return Job(
        lambda: mg1_matrix(up, discrete=True).matrix,
        lambda G: reduce(lambda total, block: block + total @ G, up[::-1]) - G,
        {"function": "butools_mg1", "blocks": up},
    )


def r_job(size: int, seed: int) -> Job:
    down = series(size, 1 / LOAD, seed)
    return Job(
        lambda: gim1_matrix(down, discrete=True).matrix,
        lambda R: reduce(lambda total, block: block + R @ total, down[::-1]) - R,
        {"function": "butools_gm1", "blocks": down},
    )


def psi_job(size: int, seed: int) -> Job:
    Q, half = fluid_generator(size, seed), size // 2
    rates = np.where(np.arange(size) < half, 1.0, -1.0)
    return Job(
        lambda: fluid_matrices(Q, rates).Psi,
        lambda X: Q[:half, half:] + Q[:half, :half] @ X + X @ (Q[half:, half:] + Q[half:, :half] @ X),
        {"function": "butools_psi", "generator": Q},
    )


KERNELS = {"G of M/G/1 type": g_job, "R of GI/M/1 type": r_job, "Ψ": psi_job}


def compare(peer: Peer, kernel: str, size: int) -> Row:
    """The times are the medians over the inputs, and the residuals the largest."""
    jobs = [KERNELS[kernel](size, 1000 * number) for number in range(INPUTS[size])]
    seconds, residuals = [], []
    for job in jobs:
        own, other = timed(job.ours), peer.timed(**job.theirs)
        require(np.abs(own.answer - np.array(other.answer)).max() < 1e-9, f"both find the same {kernel}")
        seconds.append([own.seconds, other.seconds])
        # In extended precision, so that the residual is that of the answer and not of its own evaluation.
        answers = (np.array(one.answer, np.longdouble) for one in (own, other))
        residuals.append([float(np.abs(job.residual(answer)).max()) for answer in answers])
    (ours, theirs), worst = np.median(seconds, axis=0), np.max(residuals, axis=0)
    result = f"{theirs / ours:.1f} times BuTools ({ours * 1e3:.3g} ms); "
    result += f"residual {worst[0]:.0e} against {worst[1]:.0e}, "
    result += f"no larger on {sum(own <= other for own, other in residuals)} of {len(jobs)} inputs"
    met = theirs / ours >= TARGET and worst[0] <= worst[1]
    memory = f"{peak_megabytes(jobs[0].ours):.2f} MB"
    return Row(f"{kernel}, {size} phases", result, f"{TARGET} times, and no larger", met, memory)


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
        return [*(compare(peer, kernel, size) for size in INPUTS for kernel in KERNELS), level_dependent()]
