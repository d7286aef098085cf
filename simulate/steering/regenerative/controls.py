"""Control variates: regress each stratum's tallies on sums that are known to have mean 0."""

from collections.abc import Iterator

import numpy as np

from ....scenarios import Array
from .strata import Strata

_ROUNDING = 1e-10
"""A control that varies less than this from batch to batch is mostly its own rounding, and is not used."""
_MOST_LEVERAGE = 0.75
"""If one batch decides so much of a regression, the control rests on a rare event, and is not used."""


class ControlledMeans:
    """The regression estimate of each slot's mean tally, from all batches and from all but one."""

    def __init__(self, strata: Strata, counts: Array) -> None:
        self._stratum, batches = strata.stratum_of_slot, len(counts)
        sums = [
            np.add.reduceat(counts * factors, strata.first_slot[:-1], axis=1) for factors in strata.controls
        ]
        controls = np.transpose(sums, (2, 1, 0))  # strata, batches, controls
        centred = controls - controls.mean(axis=1, keepdims=True)
        spread = centred.std(axis=1, keepdims=True)
        usable = (spread > _ROUNDING) & (centred**2 < _MOST_LEVERAGE * batches * spread**2).all(
            1, keepdims=True
        )
        scale = np.where(usable, 1 / np.maximum(spread, _ROUNDING), 0.0)
        self._design = centred * scale
        self._slopes = np.linalg.pinv(self._design, rtol=1e-6)  # strata, controls, batches
        leverage = 1 / batches + np.einsum("sbc,scb->sb", self._design, self._slopes)
        mean_control = (controls * scale).mean(axis=1)
        self._weights = 1 / batches - np.einsum("sc,scb->sb", mean_control, self._slopes)
        self._pull = self._weights / np.maximum(1 - leverage, 1 - _MOST_LEVERAGE)

    def of(self, tallies: Array) -> tuple[Array, Iterator[Array]]:
        """The estimate from these tallies, of shape (batches, slots), and that without each batch in turn."""
        if not tallies.size:
            return tallies[0], iter(tallies)
        stratum, mean = self._stratum, tallies.mean(axis=0)
        whole = np.einsum("sb,bs->s", self._weights[stratum], tallies)
        slopes = np.einsum("scb,bs->sc", self._slopes[stratum], tallies - mean)

        def without(batch: int) -> Array:
            residual = tallies[batch] - mean - (self._design[stratum, batch] * slopes).sum(axis=1)
            return (whole - self._pull[stratum, batch] * residual).clip(min=0)

        return whole.clip(min=0), map(without, range(len(tallies)))
