"""The entries of a block model: the blocks out of a run of levels."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any, Self

import numpy as np
from pydantic import Field

from ...checks.row_sums import ARITHMETIC_NOISE, conserving, nonnegative, require_square
from ...errors import ScenarioError
from ...fields.arrays import Array, Level, Matrix, SquareMatrix, frozen, size, to_rows
from ...fields.messages import within
from ...fields.readers.shapes import SQUARE, Wanted
from ...fields.record import Record

MOVES = {"down": -1, "local": 0, "up": 1}
"""The change of level that each block makes."""

# A marked part that equals its total may exceed it by the rounding of the sums that made them.
_EXCESS_OF_TOTAL = 1e-12
_EXCESS_OF_LARGEST = 1e-15


class Marked(Record):
    """The parts of an entry's blocks whose transitions mark the epoch that they leave.

    Args:
        down: The marked part of the entry's `down`.
        local: That of its `local`. In continuous time the diagonal holds the markings that change nothing.
        up: That of its `up`.
    """

    down: Matrix | None = None
    local: SquareMatrix | None = None
    up: Matrix | None = None

    @classmethod
    def _expand(cls, fields: dict[str, Any]) -> dict[str, Any]:
        return _with_files_read(fields)


class PerLevel(Record):
    """What each level adds to an entry's blocks: at level n they are the entry's own plus n times these.

    Args:
        down: The slope of `down`.
        local: That of `local`, with the diagonal. The rows of the three sum to 0.
        up: That of `up`.
    """

    down: Matrix | None = None
    local: SquareMatrix | None = None
    up: Matrix | None = None


class Levels(Record):
    """The blocks out of each level from `first` (`from` in a file) up to the next entry's.

    `local` includes the diagonal, and a block that is left out is zero. The blocks are totals: `marked`
    says which part of them is marked. In their place `unmarked` may give the other part, in the same form.

    Args:
        first: The lowest level at which the entry holds.
        down: The transitions to the level below.
        local: Those within the level.
        up: Those to the level above.
        marked: The parts of these that are marked.
        per_level: What each level adds to them.
    """

    first: Level = Field(validation_alias="from", serialization_alias="from")
    down: Matrix | None = None
    local: SquareMatrix
    up: Matrix | None = None
    marked: Marked | None = None
    per_level: PerLevel | None = None

    _shorthands = ("unmarked",)

    @property
    def has_marks(self) -> bool:
        """Whether any transition is marked."""
        return any(block.any() for block in _blocks(self.marked).values())

    def at(self, level: int) -> dict[int, Array]:
        """The blocks that hold at one `level` of the entry, by their move."""
        blocks = by_move(self)
        for move, slope in by_move(self.per_level).items():
            blocks[move] = _sum_without_noise(blocks.get(move, 0 * slope), level * slope)
        return {move: block for move, block in blocks.items() if level + move >= 0}

    @classmethod
    def _expand(cls, fields: dict[str, Any]) -> dict[str, Any]:
        if "unmarked" in fields:
            if any(key in fields for key in MOVES):
                raise ScenarioError("takes the total blocks or their unmarked parts, not both")
            fields |= _totals(marked=fields.get("marked", {}), unmarked=fields.pop("unmarked"))
        if "local" not in fields and (key := next((key for key in MOVES if key in fields), None)):
            with within(key):
                fields[key] = to_rows(fields[key])
            fields["local"] = np.zeros((len(fields[key]),) * 2)
        return _with_files_read(fields)

    def _check(self) -> None:
        require_square("local", self.local)
        for key, block in _blocks(self).items():
            if len(block) != len(self.local):
                hint = "; is it transposed?" if block.shape[1] == len(self.local) else ""
                raise ScenarioError(
                    f"{key}: is {size(block)}, but needs {len(self.local)} rows, as local has{hint}"
                )
        for key, slope in _blocks(self.per_level).items():
            base = getattr(self, key)
            if len(slope) != len(self.local) or (base is not None and base.shape != slope.shape):
                other = "local" if base is None else key
                raise ScenarioError(
                    f"per_level.{key}: is {size(slope)}, but {other} is {size(getattr(self, other))}"
                )
        if self.first == 0 and self.down is not None:
            if self.down.any():
                raise ScenarioError(
                    "down: level 0 has no level below it; give it an entry of its own, without down"
                )
            self._amend(down=None)
        if not any(slope.any() for slope in _blocks(self.per_level).values()):
            self._amend(per_level=None)
        if self.marked is not None:
            self._amend(marked=self.marked._amended(**{key: self._marked_part(key) for key in MOVES}))

    def _marked_part(self, key: str) -> Array | None:
        """The marked part of a block, checked for its size and signs."""
        total, part = getattr(self, key), getattr(self.marked, key)
        if part is None or (total is None and not part.any()):
            return None
        if total is None or total.shape != part.shape:
            found = "missing" if total is None else size(total)
            raise ScenarioError(f"marked.{key}: is {size(part)}, but the total, {key}, is {found}")
        return nonnegative(f"marked.{key}", part, "")

    def in_time(self, discrete: bool, signed_kind: str | None) -> Self:
        """The entry as a model holds it.

        Args:
            discrete: Whether time is counted in slots.
            signed_kind: The kind of model to suggest for a negative entry, if any. None allows such entries.

        Returns:
            The entry, checked, and with rounded rows mended.

        Raises:
            ScenarioError: A row has a wrong sign or sum, or a marked part exceeds its total.
        """
        return self._mended(discrete, signed=signed_kind is None, suggested_kind=signed_kind)

    def _mended(self, discrete: bool, *, signed: bool, suggested_kind: str | None) -> Self:
        hint = f'; did you mean kind = "{suggested_kind}"?' if suggested_kind else ""
        totals, repairs = conserving(_blocks(self), "local", discrete=discrete, signed=signed, hint=hint)
        parts = {key: self._mended_part(key, totals[key], discrete) for key in _blocks(self.marked)}
        return self._amended(repairs, **totals, marked=self.marked and self.marked._amended(**parts))

    def _mended_with_slopes(self, last: int | None, *, discrete: bool) -> Self:
        """The parts may have any sign, as long as the rates at each level up to `last` have theirs."""
        totals, repairs = conserving(_blocks(self), "local", discrete=discrete, signed=True)
        slopes = {f"per_level.{key}": block for key, block in _blocks(self.per_level).items()}
        slopes, more = conserving(slopes, "per_level.local", discrete=False, signed=True)
        per_level = PerLevel.model_validate({key.partition(".")[2]: block for key, block in slopes.items()})
        entry = self._amended([*repairs, *more], **totals, per_level=per_level)
        names = {move: key for key, move in MOVES.items()}
        for level in (self.first, self.first if last is None else last):
            for move, block in entry.at(level).items():
                nonnegative(names[move], block, f", at level {level}", but_diagonal=not (move or discrete))
        for key, slope in slopes.items() if last is None else ():
            hint = ", so the rate falls below 0 in the end; give the highest level an entry of its own"
            nonnegative(key, slope, hint, but_diagonal=key == "per_level.local")
        return entry

    def _mended_part(self, key: str, mended: Array, discrete: bool) -> Array:
        """The marked part of a block, scaled as its total was when that was `mended`."""
        total, part = getattr(self, key), getattr(self.marked, key)
        if key == "local" and not discrete:
            # A transition back to the same state is no part of the total, and may have any rate.
            diagonal = np.eye(len(part), dtype=bool)
            total, mended = np.where(diagonal, part, total), np.where(diagonal, part, mended)
        excess = part > total * (1 + _EXCESS_OF_TOTAL) + _EXCESS_OF_LARGEST * part.max()
        if excess.any():
            row, column = np.argwhere(excess)[0]
            raise ScenarioError(
                f"marked.{key}: row {row + 1}, column {column + 1} is {part[row, column]:g}, "
                f"more than the total, {total[row, column]:g}; {key} includes its marked part"
            )
        scale = np.divide(mended, total, out=np.ones_like(part), where=total > 0)
        return frozen(np.where(part >= total, mended, np.minimum(part * scale, mended)))


def require_rising(firsts: list[int]) -> None:
    """Refuse entries whose first levels do not rise from 0."""
    if firsts[0] != 0:
        raise ScenarioError(f"levels[1].from: must be 0, but is {firsts[0]}")
    for number, (below, first) in enumerate(pairwise(firsts), 2):
        if first <= below:
            raise ScenarioError(f"levels[{number}].from: must be above {below}, but is {first}")


def _sum_without_noise(base: Array, growth: Array) -> Array:
    """A rate such as 0.3 - 3 × 0.1 is 0."""
    total = base + growth
    return np.where(np.abs(total) <= ARITHMETIC_NOISE * np.abs(base), 0.0, total)


def _with_files_read(fields: dict[str, Any]) -> dict[str, Any]:
    """Read the files of `down` and `up`, knowing from `local` how many of their rows are no header."""
    in_files = [key for key in ("down", "up") if isinstance(fields.get(key), Mapping)]
    if in_files and "local" in fields:
        with within("local"):
            fields["local"] = to_rows(fields["local"], SQUARE)
        for key in in_files:
            with within(key):
                fields[key] = to_rows(fields[key], Wanted(rows=len(fields["local"])))
    return fields


def by_move(record: Levels | Marked | PerLevel | None) -> dict[int, Array]:
    """The blocks that are given, by their change of level."""
    return {MOVES[key]: block for key, block in _blocks(record).items()}


def _blocks(record: Levels | Marked | PerLevel | None) -> dict[str, Array]:
    return {key: block for key in MOVES if (block := getattr(record, key, None)) is not None}


def _totals(**parts: Any) -> dict[str, Array]:
    """The sums of the marked and unmarked blocks."""
    totals: dict[str, Array] = {}
    for name, part in parts.items():
        with within(name):
            if not isinstance(part, Marked | dict):
                raise ScenarioError("must be a table of down, local and up")
            for key, block in _blocks(part if isinstance(part, Marked) else Marked(**part)).items():
                if key in totals and totals[key].shape != block.shape:
                    raise ScenarioError(
                        f"{key}: is {size(block)}, but its marked part is {size(totals[key])}"
                    )
                totals[key] = totals.get(key, 0) + block
    return totals
