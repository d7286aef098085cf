"""Quasi-birth-death processes (QBDs) that are given by their blocks."""

from bisect import bisect_right
from collections.abc import Callable, Iterator, Mapping
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from ... import limits
from ...checks.closed_classes import Regime, has_several_classes
from ...errors import InputError, ScenarioError
from ...fields.arrays import Array, size
from ...fields.messages import within
from ..features import Feature
from .entries import MOVES, Levels, by_move, require_rising
from .model import SEVERAL_CLASSES, LevelModel

MOST_SLOPED_LEVELS = 2000
"""Of an entry with `per_level` in slots, where each level is held on its own."""


class BlockModel(LevelModel):
    """A piecewise homogeneous QBD. It is finite if its last entry has no `up`.

    Args:
        levels: The entries, by rising first level, from level 0 on.
        time: "continuous" or "discrete".

    Raises:
        ScenarioError: The sizes of the blocks do not fit, or a row has a wrong sign or sum.
    """

    levels: tuple[Levels, ...] = Field(min_length=1)

    _takes_marks: ClassVar[bool] = False
    _kind_for_negatives: ClassVar[str | None] = None
    """The kind of model to suggest if an entry is negative."""

    def _check(self) -> None:
        require_rising(self._first_levels())
        if not self._takes_marks and any(entry.marked is not None for entry in self.levels):
            raise ScenarioError('kind: an entry has a marked part; did you mean "marked-qbd"?')
        if self._takes_marks and not any(entry.has_marks for entry in self.levels):
            raise ScenarioError("levels: no entry has a marked part that is not zero")
        if self.discrete and self._own_features().get(Feature.PER_LEVEL):
            self._amend(levels=tuple(self._level_by_level()))
        entries = []
        for index in range(len(self.levels)):
            with within(f"levels[{index + 1}]"):
                self._require_fit(index)
                entries.append(self._mended(index))
        self._amend(levels=tuple(entries))

    def _level_by_level(self) -> Iterator[Levels]:
        """In slots `per_level` can hold on finitely many levels only. Each then gets an entry of its own."""
        ends = [*self._first_levels()[1:], None if self.top is None else self.top + 1]
        for number, (entry, end) in enumerate(zip(self.levels, ends, strict=True), 1):
            if entry.per_level is None:
                yield entry
                continue
            with within(f"levels[{number}]"):
                if end is None:
                    raise ScenarioError(
                        "per_level: in slots some probability would leave the range from 0 to 1 in the end; "
                        "give the level from which the blocks stay the same an entry of its own"
                    )
                if end - entry.first > MOST_SLOPED_LEVELS:
                    raise ScenarioError(f"per_level: in slots it may span {MOST_SLOPED_LEVELS:,} levels")
                self._require_fit(number - 1)
                mended = entry._mended_with_slopes(end - 1, discrete=True)
            for level in range(entry.first, end):
                blocks = mended.at(level)
                yield mended._amended(
                    first=level, per_level=None, **{key: blocks.get(move) for key, move in MOVES.items()}
                )

    def _mended(self, index: int) -> Levels:
        entry, following = self.levels[index], self.levels[index + 1 : index + 2]
        if entry.per_level is None:
            return entry._mended(self.discrete, signed=self.signed, suggested_kind=self._kind_for_negatives)
        if Feature.PER_LEVEL not in self._own_features():
            raise ScenarioError(f"per_level: is for a qbd, and this model is a {self.kind}")
        return entry._mended_with_slopes(following[0].first - 1 if following else self.top, discrete=False)

    def _require_fit(self, index: int) -> None:
        """Refuse a block whose columns are not as many as the phases of a level that it leads to."""
        entry, following = self.levels[index], self.levels[index + 1 : index + 2]
        # Of an entry that never ends, two levels stand for all.
        last = following[0].first - 1 if following else entry.first + (self.top is None)
        blocks = entry.at(last)
        for key, block, move in (("down", blocks.get(-1), -1), ("up", blocks.get(1), 1)):
            targets = {level: self.phases(level) for level in (entry.first + move, last + move) if level >= 0}
            for level, phases in targets.items():
                if block is not None and block.shape[1] != phases:
                    hint = ""
                    if len(set(targets.values())) > 1:
                        hint = f"; give level {entry.first if move < 0 else last} an entry of its own"
                    raise ScenarioError(
                        f"{key}: is {size(block)}, but level {level}, where it leads, "
                        f"has {phases} phases{hint}"
                    )

    @property
    def top(self) -> int | None:
        """The highest level, or None if there is none."""
        last = self.levels[-1]
        return None if last.up is not None or 1 in by_move(last.per_level) else last.first

    def entry(self, level: int) -> Levels:
        """The entry that holds at `level`."""
        return self.levels[bisect_right(self.levels, level, key=lambda entry: entry.first) - 1]

    def phases(self, level: int) -> int:
        """The number of phases at `level`."""
        return len(self.entry(level).local)

    def _first_levels(self) -> list[int]:
        return [entry.first for entry in self.levels]

    def thresholds(self) -> list[int]:
        """The levels at which the possible transitions change. A `per_level` rate can be 0 only at an end."""
        levels, ends = set(self._first_levels()), [*self._first_levels()[1:], None]
        for entry, end in zip(self.levels, ends, strict=True):
            if entry.per_level:
                levels |= {entry.first + 1, (end or entry.first + 1) - 1}
        return sorted(level for level in levels if self.top is None or level <= self.top)

    def blocks(self, level: int) -> dict[int, Array]:
        """The transitions out of a level.

        Args:
            level: A level of the model.

        Returns:
            For each move, which is the change of level, the matrix from the phases of `level` to those of
            `level + move`. A QBD has the moves -1, 0 and 1. One that is left out cannot happen.

        Raises:
            InputError: The model has no such level.

        >>> walk = QBD(levels=[Levels(first=0, local=-1, up=1), Levels(first=1, down=2, local=-3, up=1)])
        >>> {move: block.item() for move, block in walk.blocks(7).items()}
        {-1: 2.0, 0: -3.0, 1: 1.0}
        """
        return self._entry_within(level).at(level)

    def marked_blocks(self, level: int) -> dict[int, Array]:
        """The parts of `blocks(level)` that are marked, in the same form. Without marks there are none."""
        return by_move(self._entry_within(level).marked)

    def _entry_within(self, level: int) -> Levels:
        if level < 0 or (self.top is not None and level > self.top):
            raise InputError(f"level {level} lies outside the model")
        return self.entry(level)

    def require_one_class(self) -> None:
        """Raise a `ScenarioError` if the chain has several closed classes."""
        regimes = []
        for level in self.thresholds():
            possible = {move: block != 0 for move, block in self.blocks(level).items()}
            regimes.append(Regime(level, possible.get(-1), possible[0], possible.get(1)))
        if has_several_classes(regimes, self.top):
            raise ScenarioError(SEVERAL_CLASSES)


class QBD(BlockModel):
    """A Markov chain on levels and phases, given by its blocks.

    Args:
        levels: The entries, by rising first level, from level 0 on.
        time: "continuous" or "discrete".
    """

    kind: Literal["qbd"] = "qbd"

    _kind_for_negatives = "rap-qbd"

    def _own_features(self) -> dict[Feature, bool]:
        return {Feature.BLOCKS: True, Feature.PER_LEVEL: any(entry.per_level for entry in self.levels)}

    @classmethod
    def from_function(
        cls, blocks: Callable[[int], Mapping[str, Any]], top: int, time: str = "continuous"
    ) -> "QBD":
        """A finite chain whose blocks depend on the level in any way.

        Args:
            blocks: Gives the `down`, `local` and `up` of a level by these keys. Level 0 has no `down`, and
                `top` no `up`.
            top: The highest level, up to 100,000.
            time: "continuous" or "discrete".

        Returns:
            The QBD with an entry for each level.

        Raises:
            ScenarioError: The blocks of some level are at fault. Its entry's number is the level plus 1.

        >>> def repairs(n):
        ...     return {"down": min(n, 1), "local": -min(n, 1) - (3 - n) ** 2, "up": (3 - n) ** 2}
        >>> QBD.from_function(repairs, top=3).blocks(1)[1].item()
        4.0
        """
        if not 0 <= top <= limits.ITEMS:
            raise ScenarioError(f"top: must be from 0 to {limits.ITEMS:,}, but is {top}")
        entries = [{"from": level, **blocks(level)} for level in range(top + 1)]
        if np.any(entries[-1].pop("up", 0)):
            raise ScenarioError(f"level {top} is the highest, so its up must be zero or left out")
        fields: dict[str, Any] = {"levels": entries, "time": time}
        return cls(**fields)


class MarkedQBD(BlockModel):
    """A QBD with marked time epochs: some entry has a `marked` part. Measures may count `markings`.

    Args:
        levels: The entries, by rising first level, from level 0 on.
        time: "continuous" or "discrete".
    """

    kind: Literal["marked-qbd"] = "marked-qbd"

    _takes_marks = True

    def _own_features(self) -> dict[Feature, bool]:
        return {Feature.BLOCKS: True, Feature.MARKS: True}


class RapQBD(BlockModel):
    """A QBD with RAP components: signed blocks, whose state is a level and an orbit vector.

    Args:
        levels: The entries, by rising first level, from level 0 on. Their blocks may have any sign.
        time: "continuous" or "discrete".
    """

    kind: Literal["rap-qbd"] = "rap-qbd"

    @property
    def signed(self) -> bool:
        """True: the phase is an orbit vector."""
        return True

    def _own_features(self) -> dict[Feature, bool]:
        return {Feature.BLOCKS: True}
