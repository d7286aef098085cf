"""Arrival and service processes.

Each has the matrices `D0` (no event) and `D1` (an event) and an `initial` phase vector. They hold rates
in continuous time and probabilities in discrete time, so these two take the model's `discrete` flag.
"""

from abc import abstractmethod
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from .. import limits
from ..errors import ScenarioError
from ..fields.arrays import Array, Matrix, Positive, Vector, between, form, size
from ..fields.reachability import Pattern, closed_classes, reaching
from ..fields.record import Record, by_kind
from ..fields.row_sums import ULPS, conserving, distribution, nonnegative, require_square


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

    def in_time(self, discrete: bool = False) -> Self:
        """The process as a model in that time holds it: checked, and with rounded rows mended."""
        if discrete:
            kind = getattr(self, "kind", "")
            raise ScenarioError(
                f'kind: "{kind}" is for continuous time; in slots use "geometric", "ph" or "map"'
            )
        return self

    def _require_events(self, key: str, quiet: Array, ending: Pattern, discrete: bool) -> None:
        """Refuse a matrix of transitions without an event, in which the process can stay for ever."""
        if self.signed:
            if (growth := _growth(quiet, discrete)) >= -1e-14 * np.abs(quiet).max():
                measure = (
                    f"modulus {growth + 1:.6g}, not below 1"
                    if discrete
                    else f"real part {growth:.6g}, not below 0"
                )
                raise ScenarioError(f"{key}: has an eigenvalue of {measure}, so an interval never ends")
        elif not (ends := reaching(quiet != 0, ending)).all():
            raise ScenarioError(
                f"{key}: an interval in phase {ends.argmin() + 1} never ends: "
                "no path leads from that row to one with an exit"
            )


def _growth(matrix: Array, discrete: bool) -> float:
    """Above 0 if the flow of `matrix` grows, and below 0 if it dies out."""
    eigenvalues = np.linalg.eigvals(matrix)
    return float(np.abs(eigenvalues).max() - 1 if discrete else eigenvalues.real.max())


class Renewal(PointProcess):
    """Independent intervals with survival function `alpha exp(T t) 1`, or `alpha T^t 1` in slots."""

    @abstractmethod
    def representation(self) -> tuple[Array, Array]:
        """`alpha` and `T`."""

    def exit(self, discrete: bool = False) -> Array:
        """The rate or probability at which each phase ends the interval."""
        T = self.representation()[1]
        rest = discrete - T.sum(axis=1)
        return np.where(np.abs(rest) <= 4 * ULPS * np.abs(T).sum(axis=1), 0.0, rest)  # as in -0.3 + 0.1 + 0.2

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
    phases: Annotated[int, between(1, limits.PHASES), form("whole")]
    mean: Positive

    def representation(self) -> tuple[Array, Array]:
        stages = np.eye(self.phases, k=1) - np.eye(self.phases)
        return np.eye(self.phases)[0], stages * self.phases / self.mean


class Hyperexponential(Renewal):
    """Exponential with rate `rates[i]`, with probability `probs[i]`."""

    kind: Literal["hyperexponential"] = "hyperexponential"
    probs: Vector
    rates: Vector

    def _check(self) -> None:
        if len(self.probs) != len(self.rates):
            raise ScenarioError(f"rates: has {len(self.rates)} entries, but probs has {len(self.probs)}")
        if self.rates.min() <= 0:
            raise ScenarioError(
                f"rates: entry {self.rates.argmin() + 1} must be positive, but is {self.rates.min():g}"
            )
        blocks, repairs = distribution("probs", self.probs, signed=False)
        self._amend(repairs, **blocks)

    def representation(self) -> tuple[Array, Array]:
        return self.probs, -np.diag(self.rates)


class Geometric(Renewal):
    """An event in each slot with probability `p`."""

    kind: Literal["geometric"] = "geometric"
    p: Positive

    def _check(self) -> None:
        if not 1e-12 <= self.p <= 1:
            raise ScenarioError(
                f"p: must be a probability from 1e-12 to 1, but is {self.p:g}; is it a rate or a mean?"
            )

    def in_time(self, discrete: bool = False) -> Self:
        if not discrete:
            raise ScenarioError('kind: "geometric" is for slots; did you mean time = "discrete"?')
        return self

    def representation(self) -> tuple[Array, Array]:
        return np.ones(1), np.array([[1 - self.p]])

    def exit(self, discrete: bool = False) -> Array:
        return np.array([self.p])  # 1 - (1 - p) would lose the digits of a small p


class _Represented(Renewal):
    alpha: Vector
    T: Matrix

    def _check(self) -> None:
        require_square("T", self.T)
        if len(self.alpha) != len(self.T):
            raise ScenarioError(f"alpha: has {len(self.alpha)} entries, but T is {size(self.T)}")
        hint = '; did you mean kind = "me"?'
        blocks, repairs = distribution("alpha", self.alpha, signed=self.signed, hint=hint)
        self._amend(repairs, **blocks)
        if not self.signed:
            self._amend(T=nonnegative("T", self.T, hint, but_diagonal=True))

    def in_time(self, discrete: bool = False) -> Self:
        process = self
        if not self.signed:
            blocks, repairs = conserving({"T": self.T}, "T", discrete=discrete, signed_kind="me", leaky=True)
            process = self._amended(repairs, **blocks)
        process._require_events("T", process.T, process.exit(discrete) > 0, discrete)
        return process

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

    def _check(self) -> None:
        require_square("D0", self.D0)
        if self.D1.shape != self.D0.shape:
            raise ScenarioError(f"D1: is {size(self.D1)}, but D0 is {size(self.D0)}")
        if not self.signed:
            swapped = self.D0.min() >= 0 and self.D1.diagonal().max() < 0
            hint = "; are D0 and D1 swapped?" if swapped else '; did you mean kind = "rap"?'
            self._amend(
                D0=nonnegative("D0", self.D0, hint, but_diagonal=True), D1=nonnegative("D1", self.D1, hint)
            )

    def in_time(self, discrete: bool = False) -> Self:
        blocks, repairs = conserving(
            {"D0": self.D0, "D1": self.D1},
            "D0",
            discrete=discrete,
            signed_kind=None if self.signed else "rap",
        )
        D0, D1 = blocks.values()
        self._require_events("D0", D0, np.any(D1, axis=1), discrete)
        if self.signed and _growth(D0 + D1, discrete) > 1e-6 * np.abs(D0).max():
            raise ScenarioError(
                "D0 + D1 has an eigenvalue that makes the orbit grow without bound, so it is no RAP"
            )
        return self._amended(repairs, **blocks)

    def matrices(self, discrete: bool = False) -> tuple[Array, Array]:
        return self.D0, self.D1

    def initial(self, discrete: bool = False) -> Array:
        """The stationary vector of `D0 + D1`."""
        identity = np.eye(len(self.D0))
        balance = self.D0 + self.D1 - discrete * identity
        if self.signed:
            rank = np.linalg.matrix_rank(balance, tol=1e-13 * np.abs(self.D0).max())
            classes = len(balance) - rank
        else:
            classes = closed_classes(balance != 0)
        if classes > 1:
            raise ScenarioError(f"D0 + D1 has {classes} closed classes, and so no single stationary vector")
        balance[:, -1] = 1
        vector = np.linalg.solve(balance.T, identity[-1])
        return vector if self.signed else np.maximum(vector, 0)  # transient phases round to ±1e-17


class MAP(_Correlated):
    """A Markovian arrival process."""

    kind: Literal["map"] = "map"


class RAP(_Correlated):
    """A rational arrival process: the form of `MAP`, with entries of any sign."""

    kind: Literal["rap"] = "rap"
    signed = True


_AnyProcess = Poisson | Exponential | Erlang | Hyperexponential | Geometric | PH | ME | MAP | RAP
Process = Annotated[_AnyProcess, Field(discriminator="kind"), by_kind(_AnyProcess)]
