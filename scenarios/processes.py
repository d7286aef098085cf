"""Arrival and service processes.

Each has the matrices `D0` (no event) and `D1` (an event) and an `initial` phase vector. They hold rates
in continuous time and probabilities in discrete time, so these two take the model's `discrete` flag.
"""

from abc import abstractmethod
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from .arrays import Array, Matrix, Number, Vector
from .base import Record

Positive = Annotated[Number, Field(gt=0)]


class PointProcess(Record):
    """A stream of arrivals, or of service completions."""

    signed: ClassVar[bool] = False
    """Whether the phase is an orbit vector, whose entries may be negative, and not a Markov state."""

    @abstractmethod
    def matrices(self, discrete: bool = False) -> tuple[Array, Array]:
        """`D0` and `D1`."""

    @abstractmethod
    def initial(self, discrete: bool = False) -> Array:
        """The phase vector at time 0, unless a start gives another."""


class Renewal(PointProcess):
    """Independent intervals with survival function `alpha exp(T t) 1`, or `alpha T^t 1` in slots."""

    @abstractmethod
    def representation(self) -> tuple[Array, Array]:
        """`alpha` and `T`."""

    def exit(self, discrete: bool = False) -> Array:
        """The rate or probability at which each phase ends the interval."""
        return np.asarray(float(discrete) - self.representation()[1].sum(axis=1))

    def matrices(self, discrete: bool = False) -> tuple[Array, Array]:
        alpha, T = self.representation()
        return T, np.outer(self.exit(discrete), alpha)

    def initial(self, discrete: bool = False) -> Array:
        return self.representation()[0]


class Exponential(Renewal):
    """Exponential intervals."""

    kind: Literal["exponential"] = "exponential"
    rate: Positive

    def representation(self) -> tuple[Array, Array]:
        return np.ones(1), np.array([[-self.rate]])


class Poisson(Exponential):
    """A Poisson stream: `Exponential` by its name as an arrival process."""

    kind: Literal["poisson"] = "poisson"  # pyright: ignore[reportIncompatibleVariableOverride]


class Erlang(Renewal):
    """A sum of `phases` equal exponential stages, with the given `mean` in all."""

    kind: Literal["erlang"] = "erlang"
    phases: int = Field(ge=1)
    mean: Positive

    def representation(self) -> tuple[Array, Array]:
        stages = np.eye(self.phases, k=1) - np.eye(self.phases)
        return np.eye(self.phases)[0], stages * self.phases / self.mean


class Hyperexponential(Renewal):
    """Exponential with rate `rates[i]`, with probability `probs[i]`."""

    kind: Literal["hyperexponential"] = "hyperexponential"
    probs: Vector
    rates: Vector

    def representation(self) -> tuple[Array, Array]:
        return self.probs, -np.diag(self.rates)


class Geometric(Renewal):
    """An event in each slot with probability `p`."""

    kind: Literal["geometric"] = "geometric"
    p: Annotated[Number, Field(gt=0, le=1)]

    def representation(self) -> tuple[Array, Array]:
        return np.ones(1), np.array([[1 - self.p]])


class _Represented(Renewal):
    alpha: Vector
    T: Matrix

    def representation(self) -> tuple[Array, Array]:
        return self.alpha, self.T


class PH(_Represented):
    """Phase-type intervals."""

    kind: Literal["ph"] = "ph"


class ME(_Represented):
    """Matrix-exponential intervals: the form of `PH`, with entries of any sign."""

    kind: Literal["me"] = "me"
    signed = True


class _Correlated(PointProcess):
    D0: Matrix
    D1: Matrix

    def matrices(self, discrete: bool = False) -> tuple[Array, Array]:
        return self.D0, self.D1

    def initial(self, discrete: bool = False) -> Array:
        """The stationary vector of `D0 + D1`."""
        size = len(self.D0)
        balance = self.D0 + self.D1 - discrete * np.eye(size)
        balance[:, -1] = 1
        vector = np.linalg.solve(balance.T, np.eye(size)[-1])
        return vector if self.signed else np.maximum(vector, 0)  # transient phases round to ±1e-17


class MAP(_Correlated):
    """A Markovian arrival process."""

    kind: Literal["map"] = "map"


class RAP(_Correlated):
    """A rational arrival process: the form of `MAP`, with entries of any sign."""

    kind: Literal["rap"] = "rap"
    signed = True


Process = Annotated[
    Poisson | Exponential | Erlang | Hyperexponential | Geometric | PH | ME | MAP | RAP,
    Field(discriminator="kind"),
]
