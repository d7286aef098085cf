"""Rare bursts and rare long intervals of a RAP or ME, which have no phase that a run could be steered to.

They show in the cumulants of the process's count. Bursts that come at rate r and have about B events each add
r k! B^k to the k-th cumulant a unit of time, and the largest B decides the high cumulants. So two of them
give r and B.
"""

import math
from typing import NamedTuple

import numpy as np

from ...scenarios import Array, BlockModel, Model, Queue

_ORDERS = 12
_LEAST_BURST = 4
"""Smaller bursts are ordinary noise."""


class HiddenMode(NamedTuple):
    """Bursts of events, or gaps without them, that are far larger than the usual ones."""

    rate: float
    """For each event."""
    size: float
    variance_share: float
    """Their share of the variance of the count, and so roughly of a mean level."""

    def __str__(self) -> str:
        return (
            f"bursts or gaps of about {self.size:.0f} events, which come once in {1 / self.rate:.0e} events"
        )


def hidden_modes(model: Model) -> list[HiddenMode]:
    """Those of each process or entry of a signed model."""
    if isinstance(model, Queue):
        counts = [dict(enumerate(law.matrices(model.discrete))) for law in model.laws.values() if law.signed]
    elif isinstance(model, BlockModel):
        counts = [model.blocks(entry.first) for entry in model.levels]
    else:
        raise NotImplementedError(f"no search for hidden modes is known for a {model.kind}")
    square = [one for one in counts if len({block.shape for block in one.values()}) == 1]
    return [mode for blocks in square for mode in modes_of(blocks, model.discrete)]


def modes_of(blocks: dict[int, Array], discrete: bool) -> list[HiddenMode]:
    """Those of a count that each of these blocks moves by its key."""
    try:
        with np.errstate(all="ignore"):
            series, events = _cumulant_series(blocks, discrete)
    except np.linalg.LinAlgError:  # phases that do not mix at these levels alone
        return []
    modes = []
    for k in range(2, _ORDERS - 1, 2):
        if series[k] > 0 and series[k + 2] > _LEAST_BURST**2 * series[k] and events > 0 and series[2] > 0:
            size = math.sqrt(series[k + 2] / series[k])
            rate = series[k] / size**k
            modes.append(HiddenMode(rate / events, size, min(rate * size**2 / series[2], 1.0)))
    return modes


def _cumulant_series(blocks: dict[int, Array], discrete: bool) -> tuple[list[float], float]:
    """The Taylor series in s of the leading eigenvalue of Σ exp(s × move) × block, and the event rate."""
    terms = [
        sum(move**k * block for move, block in blocks.items()) / math.factorial(k) for k in range(_ORDERS + 1)
    ]
    size = len(np.atleast_2d(terms[0]))
    generator, ones = terms[0] - discrete * np.eye(size), np.ones(size)
    stationary = np.linalg.solve(np.vstack([generator.T[:-1], ones]), np.eye(size)[-1])
    deflated = np.abs(generator).max(initial=1) * np.outer(ones, stationary) - generator
    series, vectors = [0.0], [ones]
    for k in range(1, _ORDERS + 1):
        pushed = sum(terms[j] @ vectors[k - j] for j in range(1, k + 1))
        series.append(float(stationary @ pushed))
        vectors.append(
            np.linalg.solve(deflated, pushed - sum(series[j] * vectors[k - j] for j in range(1, k + 1)))
        )
    return series, float(sum(stationary @ block @ ones for move, block in blocks.items() if move))
