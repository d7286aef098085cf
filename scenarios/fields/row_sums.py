"""Check the signs and sums of rows, mend what rounding explains, and name the likely cause of the rest."""

import math
from typing import NamedTuple

import numpy as np

from ..errors import ScenarioError
from .arrays import Array, frozen, size
from .rounding import rounding_allowance

ULPS = 2 * np.finfo(float).eps
"""A sum that misses by no more than this share of its terms' magnitudes is as good as floats allow."""

_NOISE = 1e-13


class Mended(NamedTuple):
    """Blocks whose rows add up, and a sentence for each row that needed more than its last bits changed."""

    blocks: dict[str, Array]
    repairs: list[str]


def require_square(key: str, matrix: Array) -> None:
    if matrix.shape[0] != matrix.shape[1]:
        raise ScenarioError(f"{key}: must be square, but is {size(matrix)}")


def nonnegative(key: str, array: Array, hint: str, *, but_diagonal: bool = False) -> Array:
    """`array` without the negative noise of arithmetic. A really negative entry is refused, with `hint`."""
    negative = array < 0
    if but_diagonal:
        np.fill_diagonal(negative, False)
    if not negative.any():
        return array
    real = negative & (array < -4 * ULPS * np.abs(array).max(axis=-1, keepdims=True))
    if real.any():
        place = np.argwhere(real)[0]
        where = "row {}, column {}" if array.ndim == 2 else "entry {}"
        raise ScenarioError(f"{key}: {where.format(*place + 1)} is negative, {array[*place]:g}{hint}")
    return frozen(np.where(negative, 0.0, array))


def distribution(key: str, vector: Array, *, signed: bool, hint: str = "") -> Mended:
    """A phase vector that sums to 1. Only a `signed` one may have negative entries."""
    row = (vector if signed else nonnegative(key, vector, hint)).copy()
    miss = math.fsum(row) - 1
    if abs(miss) <= ULPS * np.abs(row).sum():
        return Mended({key: frozen(row)}, [])
    noise = abs(miss) <= _NOISE * np.abs(row).sum()
    if not noise and abs(miss) > rounding_allowance(row):
        raise ScenarioError(f"{key}: sums to {1 + miss:.12g}, not 1")
    _mend(row, None)
    return Mended({key: frozen(row)}, [] if noise else [f"{key}: {_repair(miss, True)}"])


def conserving(
    blocks: dict[str, Array], home: str, *, discrete: bool, signed_kind: str | None, leaky: bool = False
) -> Mended:
    """Blocks, side by side, whose rows sum to 0, or to 1 in discrete time; if `leaky`, to at most that.

    `home` names the block with the diagonal. Other entries may not be negative, unless `signed_kind` is None;
    it is the kind to suggest where they are.
    """
    if signed_kind is not None:
        _require_right_time(blocks, home, discrete, leaky)
        hint = f'; did you mean kind = "{signed_kind}"?' if signed_kind else ""
        blocks = {
            key: nonnegative(key, block, hint, but_diagonal=key == home and not discrete)
            for key, block in blocks.items()
        }
    edges = dict(zip(blocks, np.cumsum([block.shape[1] for block in blocks.values()]), strict=True))
    matrix, repairs = np.hstack(list(blocks.values())), []
    for index, row in enumerate(matrix):
        miss, magnitude = math.fsum(row.tolist()) - discrete, np.abs(row).sum()
        if (miss if leaky else abs(miss)) <= ULPS * magnitude:
            continue
        subject = f"row {index + 1} of {' + '.join(blocks)}"
        if abs(miss) > _NOISE * magnitude:
            if abs(miss) > rounding_allowance(row) or not (discrete or home in blocks):
                raise ScenarioError(
                    f"{subject} sums to {miss + discrete:.12g}, {'above' if leaky else 'not'} {discrete:d}"
                    + _likely_cause(blocks, home, discrete, leaky)
                )
            repairs.append(f"{subject} {_repair(miss, discrete)}")
        _mend(row, None if discrete else edges[home] - len(matrix) + index)
    parts = np.hsplit(matrix, list(edges.values())[:-1])
    return Mended({key: frozen(part.copy()) for key, part in zip(blocks, parts, strict=True)}, repairs)


def _mend(row: Array, diagonal: int | None) -> None:
    """Rates are kept and their diagonal follows them. Probabilities are scaled."""
    total = float(diagonal is None)
    if diagonal is None:
        row /= math.fsum(row)
        diagonal = int(np.abs(row).argmax())
    row[diagonal] = 0
    row[diagonal] = math.fsum([total, *-row])


def _repair(miss: float, scaled: bool) -> str:
    remedy = "it was scaled to sum to 1" if scaled else "its diagonal entry was moved by that much"
    return f"missed its sum by {abs(miss):.2g}, within the rounding of its digits; {remedy}"


def _fits(blocks: dict[str, Array], total: float, leaky: bool) -> bool:
    matrix = np.hstack(list(blocks.values()))
    miss = matrix.sum(axis=1) - total
    return bool(np.all((miss if leaky else np.abs(miss)) <= 1e-3 * np.abs(matrix).sum(axis=1)))


def _time_hint(blocks: dict[str, Array], home: str, discrete: bool, leaky: bool) -> str:
    negative_diagonal = home in blocks and blocks[home].diagonal().min() < 0
    if discrete and negative_diagonal and _fits(blocks, 0, leaky):
        return 'these look like rates, but time = "discrete" takes probabilities'
    if not discrete and not negative_diagonal and _fits(blocks, 1, leaky) and not _fits(blocks, 0, leaky):
        return 'these look like probabilities: did you mean time = "discrete"?'
    return ""


def _require_right_time(blocks: dict[str, Array], home: str, discrete: bool, leaky: bool) -> None:
    # Rates in a slotted model must not be reported as negative probabilities.
    if discrete and (hint := _time_hint(blocks, home, discrete, leaky)):
        row = int(blocks[home].diagonal().argmin())
        raise ScenarioError(
            f"{home}: row {row + 1} has the negative entry {blocks[home][row, row]:g}; {hint}"
        )


def _likely_cause(blocks: dict[str, Array], home: str, discrete: bool, leaky: bool) -> str:
    square = [key for key, block in blocks.items() if len(block) == block.shape[1] > 1]
    if not _fits(blocks, discrete, leaky):
        for keys in [*([key] for key in square), square]:
            if _fits(blocks | {key: blocks[key].T for key in keys}, discrete, leaky):
                return f"; the sums would hold with {' and '.join(keys)} transposed: rows are the phases left"
    if hint := _time_hint(blocks, home, discrete, leaky):
        return f"; {hint}"
    if not discrete and (home not in blocks or blocks[home].diagonal().min() >= 0):
        return f"; {home} must include the diagonal, which is minus the total rate out of each phase"
    return ""
