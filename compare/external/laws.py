"""A queue's arrival or service law as a user's solver sees it."""

from collections.abc import Iterator
from typing import NamedTuple, NoReturn

from ...scenarios import Array, DeclinedError, Law


class Matrices(NamedTuple):
    """A process as a MAP or RAP: `D0` without an event, `D1` with one, and its default phase vector."""

    D0: Array
    D1: Array
    initial: Array


class Intervals:
    """The distribution of one interval of `law`, in the model's kind of time."""

    law: Law
    discrete: bool

    @property
    def mean(self) -> float:
        """The mean interval."""
        return self.moment(1)

    @property
    def rate(self) -> float:
        """The reciprocal of the mean."""
        return 1 / self.mean

    @property
    def scv(self) -> float:
        """The variance over the squared mean."""
        return self.law.squared_cv(self.discrete)

    def moment(self, order: int) -> float:
        """The moment about 0 of this order."""
        return self.law.moment(order, self.discrete)

    def moments(self, count: int) -> list[float]:
        """The first `count` moments about 0, from the mean on."""
        return [self.moment(order) for order in range(1, count + 1)]

    def cdf(self, x: float) -> float:
        """The chance that an interval is at most `x`."""
        return self.law.cdf(x, self.discrete)


class MatrixLaw(Matrices, Intervals):
    """A law with a matrix form. It unpacks as `D0, D1, initial`."""


class GeneralLaw(Intervals):
    """A law with no matrix form. Asking for its matrices declines the measure."""

    def _decline(self) -> NoReturn:
        raise DeclinedError("the law has no matrix form")

    D0 = D1 = initial = property(_decline)

    def __iter__(self) -> Iterator[Array]:
        self._decline()
