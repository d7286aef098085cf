"""The error of a direct method is rounding, magnified by the model's sensitivity. Runs on nudged rates, the
trials, measure both."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...scenarios import Array
from ..chain import Chain, Regime
from ..fundamental.equation import EPS
from ..solver import Answer
from .censored import KILLING
from .distribution import SMALLEST, StationaryDistribution

NUDGE = 8 * EPS
"""The relative change of every rate in a trial: above the rounding of the data and of the method."""
SIGNED_NUDGE = 64 * EPS
"""The same where sums can cancel."""
SAFETY = 4
"""The error is this many times the largest change, since a few trials can all happen to change little."""
FINAL_ROUNDING = 64 * EPS
"""Of the sums that give a value, relative to their terms."""

SENSITIVE = 1e-9
"""A relative error above this is worth a closer look."""
TINY = 1e-6
"""Below this, a value may depend on entries of G that are too small to have their digits."""
LOAD_PROBE = 128 * EPS
"""A nudge of the load whose effect stands clear of rounding, and is still linear at a load of 1 - 1e-12."""
LOAD_ROUNDING = 2 * EPS
"""What rounding can do to a rate up or down: half of EPS in the input, and a few operations on it."""


class Nudge(NamedTuple):
    """Relative changes of the rates."""

    load: float = 0.0
    """Added to the rates up, and taken from the rates down."""
    scatter: float = 0.0
    """The largest random change of each."""
    seed: int = 0
    careful: bool = False
    """Whether the tail must be found without subtraction, whatever that costs."""


class Trial:
    """A chain with nudged rates."""

    def __init__(self, chain: Chain, nudge: Nudge) -> None:
        self.nudge, self._rng = nudge, np.random.default_rng(nudge.seed)
        self.blur = 2.0 ** float(np.sign(nudge.load))
        """A factor on the rate of killing, which shows whether that has any effect."""
        changed = nudge.load or nudge.scatter
        self.chain = replace(chain, regimes=tuple(map(self._nudged, chain.regimes))) if changed else chain

    @cached_property
    def stationary(self) -> StationaryDistribution:
        return StationaryDistribution(self.chain, KILLING * self.blur, careful=self.nudge.careful)

    def _nudged(self, regime: Regime) -> Regime:
        def nudged(block: Array, direction: int) -> Array:
            scatter = self.nudge.scatter * self._rng.uniform(-1, 1, block.shape)
            return block + block * (direction * self.nudge.load + scatter)

        down, up = nudged(regime.down, -1), nudged(regime.up, 1)
        return replace(regime, down=down, local=nudged(regime.local, 0), up=up)


Method = Callable[[Trial], Sequence[Array] | Array]
"""Gives two rows: a measure's values, and the size of the terms that were added up to give them."""


class Trials:
    """The trials of one chain, which its measures share."""

    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        self._kept: dict[Nudge, Trial] = {}

    def __getitem__(self, nudge: Nudge) -> Trial:
        if nudge not in self._kept:
            self._kept[nudge] = Trial(self.chain, nudge)
        return self._kept[nudge]

    def stationary_answer(self, method: Method) -> Answer:
        """The values of a method that reads the stationary distribution, with more care if they need it."""
        values, errors = answer = self.answer(method)
        stationary = self[Nudge()].stationary
        stationary.check_flow_balance()
        if self.chain.signed:
            return answer
        if (errors > SENSITIVE * np.maximum(1, np.abs(values))).any():
            return self._sharp_answer(method)
        if stationary.rough_tail and (np.abs(values) < TINY).any():
            return self.answer(method, careful=True)
        return answer

    def answer(self, method: Method, *, cancels: bool = False, careful: bool = False) -> Answer:
        """The values, and an error from nudges that are well above rounding.

        Where terms cancel, rounding can outweigh the nudge, and two trials too often round alike. Two more
        are run if `cancels`, or if a signed chain's changes do not mirror each other.
        """
        size = SIGNED_NUDGE if self.chain.signed else NUDGE
        values, magnitudes = method(self[Nudge(careful=careful)])

        def changes(seed: int) -> list[Array]:
            nudges = Nudge(size, size, seed, careful), Nudge(-size, size, seed + 1, careful)
            return [method(self[nudge])[0] - values for nudge in nudges]

        raised, lowered = found = changes(2)
        if cancels or (self.chain.signed and (np.abs(raised + lowered) > np.abs(raised) / 10).any()):
            found += changes(4)
        errors = SAFETY * np.abs(found).max(axis=0) + FINAL_ROUNDING * np.abs(magnitudes) + SMALLEST
        return Answer(values, errors)

    def _sharp_answer(self, method: Method) -> Answer:
        """The same for a sensitive Markov chain, where those nudges would hide digits that are right.

        Without subtraction the method is off only as if each rate were rounded a few times. The effect of
        the load is scaled down to that, and trials at the last bit show the rest.
        """
        values, magnitudes = method(self[Nudge(careful=True)])
        by_load = method(Trial(self.chain, Nudge(-LOAD_PROBE, careful=True)))[0] - values
        by_bits = [method(Trial(self.chain, Nudge(0, EPS, seed, True)))[0] - values for seed in range(4)]
        errors = np.abs(by_load) * LOAD_ROUNDING / LOAD_PROBE + SAFETY * np.abs(by_bits).max(axis=0)
        return Answer(values, errors + FINAL_ROUNDING * np.abs(magnitudes) + SMALLEST)
