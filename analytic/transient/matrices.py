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
from ..load import require_stable
from ..solver import Answer
from ..stationary import StationaryDistribution, stationary_distribution
from ..stationary.censored import CensoredChain, KilledChain
from ..stationary.passage import COMPLEX_STEP, passage_times
from ..stationary.segments import shifted_moments
from .curves import Curves, Starts
from .few_steps import transition_in_few_steps
from .polynomials import coefficients_at, phases_at, state_indicators, tabulated

Rewards = Reward | Sequence[ArrayLike]
"""A `Reward`, or the rate g_k in each phase of the levels k = 0, 1, ..., which is 0 above them."""


class Asymptote(NamedTuple):
    """The line `rate` t + `offset` that an expected reward approaches: πg t + D g."""

    rate: float
    offset: Array
    """One entry for each phase of the start level."""


class Transients:
    """The matrices of a queue or block model that depend on where it starts.

    Rows are the phases of the start level n, and columns those of level m, ordered as in `chain_of(model)`.
    Results at `times` are for continuous time, and come with their errors. The others come from censoring
    levels, which is sound at any load and for piecewise models.

    Args:
        model: A queue or a block model of one dimension.

    Raises:
        DeclinedError: The model is no QBD of one dimension, or its blocks do not fit in memory.

    Examples:
        >>> from qbdlab.scenarios import Exponential, Poisson, Queue
        >>> queue = Transients(Queue(arrival=Poisson(rate=1), service=Exponential(rate=2), capacity=1))
        >>> queue.transition(0, 1, [0.5, 100]).values.round(4).ravel()  # (1 - exp(-3t)) / 3
        array([0.259 , 0.3333])
        >>> queue.first_passage(1, 0)
        array([[0.5]])
    """

    def __init__(self, model: Model) -> None:
        self.model, self.chain = model, chain_of(model)

    def transition(self, n: int, m: int, times: ArrayLike) -> Answer:
        """Block (n, m) of exp(Qt).

        Args:
            n: The level at time 0.
            m: The level at time t.
            times: One or more times t.

        Returns:
            Values and errors of shape (times, phases of n, phases of m).

        Raises:
            InputError: The model has no such level, or a time is negative.
            DeclinedError: Time is discrete.
        """
        if found := transition_in_few_steps(self.chain, n, m, times):
            return found
        values, errors = self._curves(n, state_indicators(self.chain, m)).expected(times)
        return Answer(values if self.chain.signed else values.clip(0, 1), errors)

    def reward(self, reward: Rewards, n: int, times: ArrayLike) -> Answer:
        """R_n(t), the expected reward over [0, t].

        Args:
            reward: A `Reward`, or the rates in the phases of levels 0, 1, ..., which are 0 above those.
            n: The level at time 0.
            times: One or more times t.

        Returns:
            Values and errors of shape (times, phases of n).

        Raises:
            InputError: The model has no such level, the rates do not fit it, or a time is negative.
            DeclinedError: Time is discrete.
        """
        values, errors = self._curves(n, [self._rate(reward)]).accumulated(times)
        return Answer(values[..., 0], errors[..., 0])

    def reward_asymptote(self, reward: Rewards, n: int) -> Asymptote:
        """The line that R_n(t) approaches.

        Args:
            reward: As for `reward`.
            n: The level at time 0.

        Returns:
            The long-run rate, and the offset for each phase of n.

        Raises:
            InputError: The model has no such level, or the rates do not fit it.
            UnstableModelError: The model has no stationary distribution.
        """
        rate = [self._rate(reward)]
        return Asymptote(float(self._stationary.integrals(rate)[0, 0]), self._deviation(n, rate)[:, 0])

    def deviation_at(self, n: int, m: int, times: ArrayLike) -> Answer:
        """Block (n, m) of D(t), the integral of exp(Qu) - 1π over [0, t].

        Args:
            n: The level at time 0.
            m: The level whose time is counted.
            times: One or more times t.

        Returns:
            Values and errors of shape (times, phases of n, phases of m).

        Raises:
            InputError: The model has no such level, or a time is negative.
            UnstableModelError: The model has no stationary distribution.
            DeclinedError: Time is discrete.
        """
        curves = self._curves(n, state_indicators(self.chain, m))
        require_stable(self.model)
        return curves.deviation(times)

    def deviation(self, n: int, m: int) -> Array:
        """Block (n, m) of the deviation matrix D, the limit of D(t).

        Args:
            n: The level at time 0.
            m: The level whose time is counted.

        Returns:
            An array of shape (phases of n, phases of m).

        Raises:
            InputError: The model has no such level.
            UnstableModelError: The model has no stationary distribution.
        """
        return self._deviation(n, state_indicators(self.chain, m))

    def first_passage(self, n: int, m: int) -> Array:
        """Block (n, m) of the mean first passage times from state to state.

        Args:
            n: The level at time 0.
            m: The level of the target states.

        Returns:
            An array of shape (phases of n, phases of m). A target that may never be met gives infinity.

        Raises:
            InputError: The model has no such level.
        """
        starts, phases = self._starts(n), phases_at(self.chain, m)
        # A measure sees only a queue's arrival phase. Here each phase gets a label of its own.
        regimes = tuple(replace(one, labels=np.arange(one.phases)) for one in self.chain.regimes)
        chain = replace(self.chain, regimes=regimes)
        targets = (FirstPassage(name="state", levels=(m,), phase=phase + 1) for phase in range(phases))
        return np.hstack([passage_times(chain, starts, target) for target in targets])

    @cached_property
    def _stationary(self) -> StationaryDistribution:
        return stationary_distribution(self.model)

    def _deviation(self, n: int, functions: list[Polynomial]) -> Array:
        """D f on level n: the real part of the resolvent at a tiny imaginary s, as in `censoring`."""
        starts, root = self._starts(n), self._stationary.busiest_level
        cuts = (first for function in functions for first, _ in function)
        censored = CensoredChain(KilledChain(self.chain, COMPLEX_STEP), [n, *cuts])
        times = censored.occupancy(censored.place(starts), root)
        pairs = zip(censored.segments, pairwise(times), strict=True)
        cells = [low @ segment.low.moments + high @ segment.high.moments for segment, (low, high) in pairs]
        cells.append(times[-1] @ censored.killed.tail.moments)
        total = np.zeros((len(starts), len(functions)))
        for level, cell, own in zip(censored.levels, cells, times, strict=True):
            cell[0] += own
            total += np.einsum(
                "krp,kfp->rf", np.real(shifted_moments(cell, float(level))), coefficients_at(functions, level)
            )
        return total * censored.killed.unit

    def _curves(self, n: int, functions: list[Polynomial]) -> Curves:
        if self.chain.discrete:
            raise DeclinedError("time is discrete: ask `solve` for a measure with `at`")
        return Curves(self.chain, self._starts(n), functions)

    def _rate(self, reward: Rewards) -> Polynomial:
        return self.chain.reward_rate(reward) if isinstance(reward, Reward) else tabulated(self.chain, reward)

    def _starts(self, level: int) -> Starts:
        return [(level, row) for row in np.eye(phases_at(self.chain, level))]
