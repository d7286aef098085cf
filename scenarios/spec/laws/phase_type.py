"""Phase-type and matrix-exponential laws, which are given by `alpha` and `T`."""

from typing import Literal, Self

from ...checks.row_sums import conserving, distribution, nonnegative, require_square
from ...errors import ScenarioError
from ...fields.arrays import Array, SquareMatrix, Vector, size
from .point_process import Renewal

_IF_NEGATIVE = '; did you mean kind = "me"?'


class _GivenRepresentation(Renewal):
    alpha: Vector
    T: SquareMatrix

    def _check(self) -> None:
        require_square("T", self.T)
        if len(self.alpha) != len(self.T):
            raise ScenarioError(f"alpha: has {len(self.alpha)} entries, but T is {size(self.T)}")
        blocks, repairs = distribution("alpha", self.alpha, signed=self.signed, hint=_IF_NEGATIVE)
        self._amend(repairs, **blocks)
        if not self.signed:
            self._amend(T=nonnegative("T", self.T, _IF_NEGATIVE, but_diagonal=True))

    def in_time(self, discrete: bool = False) -> Self:
        """The law with the rows of `T` checked and mended: see `Law.in_time`."""
        law = self
        if not self.signed:
            blocks, repairs = conserving({"T": self.T}, "T", discrete=discrete, hint=_IF_NEGATIVE, exits=True)
            law = self._amended(repairs, **blocks)
        law._require_events("T", law.T, law.exit(discrete) > 0, discrete)
        return law

    def representation(self) -> tuple[Array, Array]:
        """`alpha` and `T`, as given."""
        return self.alpha, self.T


class PH(_GivenRepresentation):
    """Phase-type intervals: the time until a Markov chain on the phases exits.

    Args:
        alpha: The probability of starting in each phase. It sums to 1.
        T: The sub-generator, or in slots the substochastic matrix, of the moves between phases.

    >>> PH(alpha=[1, 0], T="[-2 2; 0 -4]").moment(1)
    0.75
    """

    kind: Literal["ph"] = "ph"


class ME(_GivenRepresentation):
    """Matrix-exponential intervals: the form of `PH`, with entries of any sign.

    Args:
        alpha: A row that sums to 1.
        T: A matrix whose eigenvalues have negative real parts, or in slots moduli below 1.
    """

    kind: Literal["me"] = "me"
    signed = True
