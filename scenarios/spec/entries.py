"""The entries of a block model: the blocks out of a run of levels."""

from typing import Any, Self

import numpy as np
from pydantic import Field

from ..errors import ScenarioError
from ..fields.arrays import Array, Level, Matrix, frozen, size, to_rows
from ..fields.messages import within
from ..fields.record import Record
from ..fields.row_sums import conserving, nonnegative, require_square

_KEYS = ("down", "local", "up")


class Marked(Record):
    """The parts of an entry's blocks whose transitions mark the epoch that they leave."""

    down: Matrix | None = None
    local: Matrix | None = None
    up: Matrix | None = None


class Levels(Record):
    """The blocks out of each level from `first` (`from` in a file) up to the next entry's.

    `local` includes the diagonal, and a block that is left out is zero. The blocks are totals: `marked`
    says which part of them is marked. In their place `unmarked` may give the other part, in the same form.
    """

    first: Level = Field(validation_alias="from", serialization_alias="from")
    down: Matrix | None = None
    local: Matrix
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
            if any(key in fields for key in _KEYS):
                raise ScenarioError("takes the total blocks or their unmarked parts, not both")
            fields |= _totals(marked=fields.get("marked", {}), unmarked=fields.pop("unmarked"))
        if "local" not in fields and (key := next((key for key in _KEYS if key in fields), None)):
            with within(key):
                fields["local"] = np.zeros((len(to_rows(fields[key])),) * 2)
        return fields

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
            self._amend(marked=self.marked._amended(**{key: self._marked_part(key) for key in _KEYS}))

    def _marked_part(self, key: str) -> Array | None:
        total, part = getattr(self, key), getattr(self.marked, key)
        if part is None or (total is None and not part.any()):
            return None
        if total is None or total.shape != part.shape:
            found = "missing" if total is None else size(total)
            raise ScenarioError(f"marked.{key}: is {size(part)}, but the total, {key}, is {found}")
        return nonnegative(f"marked.{key}", part, "")

    def in_time(self, discrete: bool, signed_kind: str | None) -> Self:
        """The entry as a model holds it: checked, and with rounded rows mended. See `rows.conserving`."""
        blocks, repairs = conserving(_blocks(self), "local", discrete=discrete, signed_kind=signed_kind)
        parts = {}
        for key, part in _blocks(self.marked).items():
            # In continuous time a transition back to the same state is no part of the total, at any rate.
            free = np.eye(*part.shape, dtype=bool) & (key == "local" and not discrete)
            total, mended = (np.where(free, part, block) for block in (getattr(self, key), blocks[key]))
            if (excess := part > total * (1 + 1e-12) + 1e-15 * part.max()).any():
                row, column = np.argwhere(excess)[0]
                raise ScenarioError(
                    f"marked.{key}: row {row + 1}, column {column + 1} is {part[row, column]:g}, "
                    f"more than the total, {total[row, column]:g}; {key} includes its marked part"
                )
            scale = np.divide(mended, total, out=np.ones_like(part), where=total > 0)
            parts[key] = frozen(np.where(part >= total, mended, np.minimum(part * scale, mended)))
        return self._amended(repairs, **blocks, marked=self.marked and self.marked._amended(**parts))


def _blocks(record: Levels | Marked | None) -> dict[str, Array]:
    return {key: block for key in _KEYS if (block := getattr(record, key, None)) is not None}


def _totals(**parts: Any) -> dict[str, Array]:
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
