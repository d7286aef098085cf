"""What every law gives: moments, a distribution function and, only if it has one, a matrix form."""

import math
from abc import abstractmethod
from typing import ClassVar, Self

import numpy as np

from ...errors import DeclinedError, InputError, ScenarioError
from ...fields.arrays import Array, Positive
from ...fields.kinds import KindedRecord

_SCVS = (1e-8, 1e8)
"""Beyond these, floats no longer hold the shape that an scv stands for."""


class Law(KindedRecord):
    """The distribution of an interval: the time between two arrivals, or a service time.

    A subclass gives `moment` and `cdf`. One with a matrix form subclasses `Renewal` or `PointProcess`, which
    work both out. A law does not know its kind of time, so its methods take the model's `discrete` flag.

    >>> from qbdlab.scenarios import Feature, Poisson, Queue
    >>> class Fixed(Law):
    ...     value: float
    ...     def moment(self, order, discrete=False):
    ...         return self.value**order
    ...     def cdf(self, x, discrete=False):
    ...         return float(x >= self.value)
    >>> queue = Queue(arrival=Poisson(rate=1), service=Fixed(value=0.5))
    >>> queue.service.squared_cv(), Feature.GENERAL_LAW in queue.features
    (0.0, True)
    """

    has_matrix_form: ClassVar[bool] = False
    """Whether `matrices` gives `D0` and `D1`."""
    independent: ClassVar[bool] = True
    """Whether successive intervals are independent, so that each starts afresh."""
    signed: ClassVar[bool] = False
    """Whether the phase is an orbit vector, whose entries may be negative, and not a Markov state."""

    @abstractmethod
    def moment(self, order: int, discrete: bool = False) -> float:
        """A moment about 0 of the interval X.

        Args:
            order: A whole number from 0 on. The mean has order 1.
            discrete: Whether time is counted in slots.

        Returns:
            E[X ** order], which may be infinite.

        Raises:
            ScenarioError: The law is not for that kind of time.
        """

    @abstractmethod
    def cdf(self, x: float, discrete: bool = False) -> float:
        """The distribution function of the interval X.

        Args:
            x: A time.
            discrete: Whether time is counted in slots.

        Returns:
            P(X ≤ x).

        Raises:
            ScenarioError: The law is not for that kind of time.
        """

    @property
    def tail_index(self) -> float:
        """The order from which moments are infinite: a, for a tail like x^-a. Most laws have none."""
        return math.inf

    def squared_cv(self, discrete: bool = False) -> float:
        """The squared coefficient of variation. The names `scv` and `mean` are left free for a law's keys.

        Args:
            discrete: Whether time is counted in slots.

        Returns:
            The variance over the squared mean.
        """
        return max(self.moment(2, discrete) / self.moment(1, discrete) ** 2 - 1, 0.0)

    def matrices(self, discrete: bool = False) -> tuple[Array, Array]:
        """The matrix form: rates in continuous time, and probabilities in slots.

        Args:
            discrete: Whether time is counted in slots.

        Returns:
            `D0`, of the changes of phase without an event, and `D1`, of those with one.

        Raises:
            DeclinedError: The law has no matrix form.
        """
        raise DeclinedError(f'the law "{self.kind}" has no matrix form')

    def initial(self, discrete: bool = False) -> Array:
        """The phase vector at time 0, unless a start gives another.

        Args:
            discrete: Whether time is counted in slots.

        Returns:
            A row that sums to 1. A law with no matrix form counts as having one phase.

        Raises:
            ScenarioError: The phases have several closed classes.
        """
        return np.ones(1)

    def phase_count(self, discrete: bool = False) -> int:
        """The number of phases, which is 1 without a matrix form. `discrete` is as for `matrices`."""
        return len(self.matrices(discrete)[0]) if self.has_matrix_form else 1

    def in_time(self, discrete: bool = False) -> Self:
        """The law as a model in that time holds it. A law for slots must override this.

        Args:
            discrete: Whether time is counted in slots.

        Returns:
            The law, checked, and with rounded rows mended.

        Raises:
            ScenarioError: It is no law in that kind of time.
        """
        if discrete:
            raise ScenarioError(
                f'kind: "{self.kind}" is for continuous time; in slots use "geometric", "ph" or "map"'
            )
        return self


class GeneralLaw(Law):
    """A law in continuous time with no matrix form. A subclass gives `_moment` and `_cdf`."""

    def moment(self, order: int, discrete: bool = False) -> float:
        """E[X ** order]: see `Law.moment`."""
        if order < 0 or order % 1:
            raise InputError(f"the order of a moment must be a whole number from 0 on, not {order}")
        try:
            return self.in_time(discrete)._moment(int(order))
        except OverflowError:
            return math.inf

    def cdf(self, x: float, discrete: bool = False) -> float:
        """P(X ≤ x): see `Law.cdf`."""
        self.in_time(discrete)
        return self._cdf(x) if 0 <= x < math.inf else float(x > 0)

    @abstractmethod
    def _moment(self, order: int) -> float:
        """E[X ** order], for a whole order from 0 on."""

    @abstractmethod
    def _cdf(self, x: float) -> float:
        """P(X ≤ x), for a finite x from 0 on."""


class TwoMomentLaw(GeneralLaw):
    """A law that is given by its `mean` and its `scv`, the variance over the squared mean."""

    mean: Positive
    scv: Positive

    def _check(self) -> None:
        if not _SCVS[0] <= self.scv <= _SCVS[1]:
            raise ScenarioError(f"scv: must be from {_SCVS[0]:g} to {_SCVS[1]:g}, but is {self.scv:g}")
