"""Check the signs and sums of rows, mend what rounding explains, and name the likely cause of the rest."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..errors import ScenarioError
from ..fields.arrays import Array, frozen, size
from .rounding import rounding_allowance, shortened_digits_explain

# Each of these is a share of the sum of the magnitudes in a row.
_LAST_BITS = 2 * np.finfo(float).eps
"""A sum that misses by no more is as good as floats allow, and is left alone."""
ARITHMETIC_NOISE = 4 * _LAST_BITS
"""What a few additions leave in place of an exact 0."""
_UNREMARKED = 1e-13
"""A miss of this size comes from the program that computed the row, and is mended without a remark."""
_ROUGHLY = 1e-3
"""How well another reading of the matrices must fit, to be suggested."""


_RATES_IN_SLOTS = 'these look like rates, but time = "discrete" takes probabilities'


class Mended(NamedTuple):
    """Blocks whose rows add up, and a sentence for each row that needed more than its last bits changed."""

    blocks: dict[str, Array]
    repairs: list[str]


def require_square(key: str, matrix: Array) -> None:
    """Refuse a `matrix` that is not square, as a fault of `key`."""
    if matrix.shape[0] != matrix.shape[1]:
        raise ScenarioError(f"{key}: must be square, but is {size(matrix)}")


def nonnegative(key: str, array: Array, hint: str, *, but_diagonal: bool = False) -> Array:
    """`array` without the negative noise of arithmetic. A really negative entry is refused, with `hint`."""
    negative = array < 0
    if but_diagonal:
        np.fill_diagonal(negative, False)
    if not negative.any():
        return array
    beyond_noise = negative & (array < -ARITHMETIC_NOISE * np.abs(array).max(axis=-1, keepdims=True))
    if beyond_noise.any():
        place = np.argwhere(beyond_noise)[0]
        where = "row {}, column {}" if array.ndim == 2 else "entry {}"
        raise ScenarioError(f"{key}: {where.format(*place + 1)} is negative, {array[*place]:g}{hint}")
    return frozen(np.where(negative, 0.0, array))


def distribution(key: str, vector: Array, *, signed: bool, hint: str = "") -> Mended:
    """A phase vector that sums to 1. Only a `signed` one may have negative entries."""
    row = (vector if signed else nonnegative(key, vector, hint)).copy()
    miss, magnitude, repairs = math.fsum(row) - 1, np.abs(row).sum(), []
    if abs(miss) > _UNREMARKED * magnitude:
        if abs(miss) > rounding_allowance(row):
            raise ScenarioError(f"{key}: sums to {1 + miss:.12g}, not 1{_rounding_hint(row, miss)}")
        repairs.append(f"{key}: {_repair(miss, scaled=True)}")
    if abs(miss) > _LAST_BITS * magnitude:
        _scale_to_one(row)
    return Mended({key: frozen(row)}, repairs)


def conserving(
    blocks: dict[str, Array],
    local: str,
    *,
    discrete: bool,
    signed: bool = False,
    hint: str = "",
    exits: bool = False,
) -> Mended:
    """Blocks whose rows, side by side, sum to 0, or to 1 in discrete time.

    Args:
        blocks: The blocks out of one set of phases, by their keys.
        local: The key of the block that has the diagonal.
        discrete: Whether the entries are probabilities, and not rates.
        signed: Whether any entry may be negative.
        hint: What to suggest for a negative entry.
        exits: Whether a row may sum to less, as in the T of a phase-type law.

    Returns:
        The blocks, mended where rounding explains a row's miss.

    Raises:
        ScenarioError: An entry is negative, or a row misses its sum by more.
    """
    rows = _Rows(blocks, local, discrete, exits)
    if not signed:
        rows.refuse_rates_in_slots()
        checked = {
            key: nonnegative(key, block, hint, but_diagonal=key == local and not discrete)
            for key, block in blocks.items()
        }
        rows = replace(rows, blocks=checked)
    return rows.mended()


@dataclass(frozen=True)
class _Rows:
    """Blocks side by side, with the arguments of `conserving`."""

    blocks: dict[str, Array]
    local: str
    discrete: bool
    exits: bool

    def mended(self) -> Mended:
        matrix, repairs, total = np.hstack(list(self.blocks.values())), [], int(self.discrete)
        widths = [block.shape[1] for block in self.blocks.values()]
        ends = dict(zip(self.blocks, np.cumsum(widths), strict=True))
        for index, row in enumerate(matrix):
            miss, magnitude = math.fsum(row.tolist()) - total, np.abs(row).sum()
            if (miss if self.exits else abs(miss)) <= _LAST_BITS * magnitude:
                continue
            subject = f"row {index + 1} of {' + '.join(self.blocks)}"
            if abs(miss) > _UNREMARKED * magnitude:
                can_mend = self.discrete or self.local in self.blocks
                if abs(miss) > rounding_allowance(row) or not can_mend:
                    cause = self._likely_cause() or _rounding_hint(row, miss)
                    relation = "above" if self.exits else "not"
                    raise ScenarioError(f"{subject} sums to {miss + total:.12g}, {relation} {total}{cause}")
                repairs.append(f"{subject} {_repair(miss, scaled=self.discrete)}")
            if self.discrete:
                _scale_to_one(row)
            else:  # the rates are kept, and their diagonal follows them
                _make_up_sum(row, ends[self.local] - len(matrix) + index, 0.0)
        parts = np.hsplit(matrix, list(ends.values())[:-1])
        return Mended({key: frozen(part.copy()) for key, part in zip(ends, parts, strict=True)}, repairs)

    def refuse_rates_in_slots(self) -> None:
        """Rates in a slotted model must not be reported as negative probabilities."""
        if self.discrete and self._has_negative_diagonal() and self._roughly_sum_to(0):
            diagonal = self.blocks[self.local].diagonal()
            raise ScenarioError(
                f"{self.local}: row {diagonal.argmin() + 1} has the negative entry {diagonal.min():g}; "
                + _RATES_IN_SLOTS
            )

    def _likely_cause(self) -> str:
        total = int(self.discrete)
        square = [key for key, block in self.blocks.items() if len(block) == block.shape[1] > 1]
        if not self._roughly_sum_to(total):
            for keys in [*([key] for key in square), square]:
                transposed = self.blocks | {key: self.blocks[key].T for key in keys}
                if replace(self, blocks=transposed)._roughly_sum_to(total):
                    names = " and ".join(keys)
                    return f"; the sums would hold with {names} transposed: rows are the phases left"
        if self._has_negative_diagonal():
            return f"; {_RATES_IN_SLOTS}" if self.discrete and self._roughly_sum_to(0) else ""
        if self.discrete:
            return ""
        if self._roughly_sum_to(1) and not self._roughly_sum_to(0):
            return '; these look like probabilities: did you mean time = "discrete"?'
        return f"; {self.local} must include the diagonal, which is minus the total rate out of each phase"

    def _has_negative_diagonal(self) -> bool:
        return self.local in self.blocks and self.blocks[self.local].diagonal().min() < 0

    def _roughly_sum_to(self, total: float) -> bool:
        matrix = np.hstack(list(self.blocks.values()))
        miss = matrix.sum(axis=1) - total
        return bool(np.all((miss if self.exits else np.abs(miss)) <= _ROUGHLY * np.abs(matrix).sum(axis=1)))


def _scale_to_one(row: Array) -> None:
    row /= math.fsum(row)
    _make_up_sum(row, int(np.abs(row).argmax()), 1.0)


def _make_up_sum(row: Array, index: int, total: float) -> None:
    """Set one entry to what the others lack of `total`."""
    row[index] = 0
    row[index] = math.fsum([total, *-row])


def _repair(miss: float, *, scaled: bool) -> str:
    remedy = "it was scaled to sum to 1" if scaled else "its diagonal entry was moved by that much"
    return f"missed its sum by {abs(miss):.2g}, within the rounding of its digits; {remedy}"


def _rounding_hint(row: Array, miss: float) -> str:
    if shortened_digits_explain(row, miss):
        return "; if its entries were rounded, too few digits are left to mend that safely: give more digits"
    return ""
