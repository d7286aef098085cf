"""Quasi-birth-death processes (QBDs) that are given by their blocks."""

from bisect import bisect_right
from itertools import pairwise
from typing import ClassVar, Literal

from pydantic import Field

from ...checks.closed_classes import Regime, has_several_classes
from ...errors import InputError, ScenarioError
from ...fields.arrays import Array, size
from ...fields.messages import within
from ..features import Feature
from .entries import Levels, by_move
from .model import SEVERAL_CLASSES, LevelModel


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
        self._require_rising_entries()
        if not self._takes_marks and any(entry.marked is not None for entry in self.levels):
            raise ScenarioError('kind: an entry has a marked part; did you mean "marked-qbd"?')
        if self._takes_marks and not any(entry.has_marks for entry in self.levels):
            raise ScenarioError("levels: no entry has a marked part that is not zero")
        entries = []
        for index, entry in enumerate(self.levels):
            with within(f"levels[{index + 1}]"):
                self._require_fit(index)
                entries.append(
                    entry._mended(self.discrete, signed=self.signed, suggested_kind=self._kind_for_negatives)
                )
        self._amend(levels=tuple(entries))

    def _require_rising_entries(self) -> None:
        if self.levels[0].first != 0:
            raise ScenarioError(f"levels[1].from: must be 0, but is {self.levels[0].first}")
        for number, (below, entry) in enumerate(pairwise(self.levels), 2):
            if entry.first <= below.first:
                raise ScenarioError(
                    f"levels[{number}].from: must be above {below.first}, but is {entry.first}"
                )

    def _require_fit(self, index: int) -> None:
        """Refuse a block whose columns are not as many as the phases of a level that it leads to."""
        entry = self.levels[index]
        last = self.levels[index + 1].first - 1 if index + 1 < len(self.levels) else entry.first + 1
        for key, block, move in (("down", entry.down, -1), ("up", entry.up, 1)):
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
        return last.first if last.up is None else None

    def entry(self, level: int) -> Levels:
        """The entry that holds at `level`."""
        return self.levels[bisect_right(self.levels, level, key=lambda entry: entry.first) - 1]

    def phases(self, level: int) -> int:
        """The number of phases at `level`."""
        return len(self.entry(level).local)

    def _first_levels(self) -> list[int]:
        return [entry.first for entry in self.levels]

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
        return by_move(self._entry_within(level))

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
        for entry in self.levels:
            possible = {move: block != 0 for move, block in self.blocks(entry.first).items()}
            regimes.append(Regime(entry.first, possible.get(-1), possible[0], possible.get(1)))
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
        return {Feature.BLOCKS: True}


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
