"""Transition, deviation and passage matrices block by block, and rewards level by level."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...scenarios import Array, DeclinedError, FirstPassage, Model, Reward
from ..blocks import chain_of
from ..chain import Polynomial
from ..solver import Answer
from ..stationary import StationaryDistribution, stationary_distribution
from ..stationary.censored import CensoredChain, KilledChain
from ..stationary.passage import COMPLEX_STEP, passage_times
from ..stationary.segments import shifted_moments
from .curves import Starts, accumulated, curves, deviation_curves, expectation_transform
from .inversion import Transform
from .polynomials import coefficients_at, phases_at, state_indicators, tabulated

Rewards = Reward | Sequence[ArrayLike]
"""A `Reward`, or the rate g_k in each phase of the levels k = 0, 1, ..., which is 0 above them."""


class Asymptote(NamedTuple):
    """R(t) tends to `rate` t + `offset`, which is πg t + D g."""

    rate: float
    offset: Array


class Transients:
    """The matrices of a queue or block model that depend on where it starts.

    Rows are the phases of the start level n, and columns those of level m, ordered as in `chain_of(model)`.
    Results at `times` are for continuous time, come with their errors, and have a leading axis over `times`.
    The others come from censoring levels, which is sound at any load and for piecewise models.
    """

    def __init__(self, model: Model) -> None:
        self.model, self.chain = model, chain_of(model)

    def transition(self, n: int, m: int, times: ArrayLike) -> Answer:
        """Block (n, m) of exp(Qt)."""
        return curves(self.chain, self._transform(n, state_indicators(self.chain, m)), times)

    def reward(self, reward: Rewards, n: int, times: ArrayLike) -> Answer:
        """R_n(t): the expected reward over [0, t] from each phase of level n."""
        values, errors = curves(self.chain, accumulated(self._transform(n, [self._rate(reward)])), times)
        return Answer(values[..., 0], errors[..., 0])

    def reward_asymptote(self, reward: Rewards, n: int) -> Asymptote:
        """The line that R_n(t) approaches."""
        rate = [self._rate(reward)]
        return Asymptote(float(self._stationary.integrals(rate)[0, 0]), self._deviation(n, rate)[:, 0])

    def deviation_at(self, n: int, m: int, times: ArrayLike) -> Answer:
        """Block (n, m) of D(t), the integral of exp(Qu) - 1π over [0, t]."""
        states = state_indicators(self.chain, m)
        return deviation_curves(self._stationary.chain, states, self._transform(n, states), times)

    def deviation(self, n: int, m: int) -> Array:
        """Block (n, m) of the deviation matrix D, the limit of D(t)."""
        return self._deviation(n, state_indicators(self.chain, m))

    def first_passage(self, n: int, m: int) -> Array:
        """Block (n, m) of the mean first passage times from state to state, infinite ones included."""
        starts, phases = self._starts(n), phases_at(self.chain, m)
        regimes = tuple(replace(one, labels=np.arange(one.phases)) for one in self.chain.regimes)
        targets = (FirstPassage(name="state", levels=(m,), phase=phase + 1) for phase in range(phases))
        return np.hstack(
            [passage_times(replace(self.chain, regimes=regimes), starts, one) for one in targets]
        )

    @cached_property
    def _stationary(self) -> StationaryDistribution:
        return stationary_distribution(self.model)

    def _deviation(self, n: int, functions: list[Polynomial]) -> Array:
        """D f on level n: the real part of the resolvent at a tiny imaginary s, as in `censoring`."""
        starts, root = self._starts(n), self._stationary.busiest_level
        cuts = (first for function in functions for first, _ in function)
        skeleton = CensoredChain(KilledChain(self.chain, COMPLEX_STEP), [n, *cuts])
        times = skeleton.occupancy(skeleton.place(starts), root)
        pairs = zip(skeleton.segments, pairwise(times), strict=True)
        cells = [low @ link.low.moments + high @ link.high.moments for link, (low, high) in pairs]
        cells.append(times[-1] @ skeleton.killed.tail.moments)
        total = np.zeros((len(starts), len(functions)))
        for level, cell, own in zip(skeleton.levels, cells, times, strict=True):
            cell[0] += own
            total += np.einsum(
                "krp,kfp->rf", np.real(shifted_moments(cell, float(level))), coefficients_at(functions, level)
            )
        return total * skeleton.killed.unit

    def _transform(self, n: int, functions: list[Polynomial]) -> Transform:
        if self.chain.discrete:
            raise DeclinedError("time is discrete: ask `solve` for a measure with `at`")
        return expectation_transform(self.chain, self._starts(n), functions)

    def _rate(self, reward: Rewards) -> Polynomial:
        return self.chain.reward_rate(reward) if isinstance(reward, Reward) else tabulated(self.chain, reward)

    def _starts(self, level: int) -> Starts:
        return [(level, row) for row in np.eye(phases_at(self.chain, level))]
