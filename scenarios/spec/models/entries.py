"""The entries of a block model: the blocks out of a run of levels."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from pydantic import Field

from ...checks.row_sums import conserving, nonnegative, require_square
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
    """

    first: Level = Field(validation_alias="from", serialization_alias="from")
    down: Matrix | None = None
    local: SquareMatrix
    up: Matrix | None = None
    marked: Marked | None = None

    _shorthands = ("unmarked",)

    @property
    def has_marks(self) -> bool:
        """Whether any transition is marked."""
        return any(block.any() for block in _blocks(self.marked).values())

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
        if self.first == 0 and self.down is not None:
            if self.down.any():
                raise ScenarioError(
                    "down: level 0 has no level below it; give it an entry of its own, without down"
                )
            self._amend(down=None)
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


def by_move(record: Levels | Marked | None) -> dict[int, Array]:
    """The blocks that are given, by their change of level."""
    return {MOVES[key]: block for key, block in _blocks(record).items()}


def _blocks(record: Levels | Marked | None) -> dict[str, Array]:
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
