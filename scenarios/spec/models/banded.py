"""Banded chains, whose level may jump: those of M/G/1 and GI/M/1 type, and those with jumps both ways."""

from bisect import bisect_right
from itertools import accumulate
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from ... import limits
from ...checks.closed_classes import Regime, has_several_classes
from ...checks.row_sums import conserving, require_square
from ...errors import InputError, ScenarioError
from ...fields.arrays import Array, Level, Matrix, between, form, size
from ...fields.messages import within
from ...fields.record import Record, require_distinct
from ..features import Feature
from .entries import require_rising
from .model import SEVERAL_CLASSES, LevelModel

_MOST_SEARCHED = 256
"""The search for closed classes is cubic in the states of a group of levels. Solvers check larger models."""


class Jump(Record):
    """The transitions that add `move` to the level.

    Args:
        move: Any whole number, up to 1000 either way. A step below level 0 ends at 0.
        block: The rates or probabilities, from each phase to each phase of the level that it leads to.
    """

    move: Annotated[int, between(-limits.JUMP, limits.JUMP), form("move")]
    block: Matrix


class Band(Record):
    """The steps out of each level from `first` (`from` in a file) up to the next entry's.

    Args:
        first: The lowest level at which the entry holds.
        steps: A `Jump` for each move that can happen. That of move 0 includes the diagonal.
    """

    first: Level = Field(validation_alias="from", serialization_alias="from")
    steps: tuple[Jump, ...] = Field(min_length=1)

    def _check(self) -> None:
        with within("steps"):
            require_distinct((step.move for step in self.steps), "the move")
        for number, step in enumerate(self.steps, 1):
            if step.move == 0:
                require_square(f"steps[{number}].block", step.block)
            if len(step.block) != self.phases:
                raise ScenarioError(
                    f"steps[{number}].block: is {size(step.block)}, but needs {self.phases} rows, "
                    "as the first has"
                )

    @property
    def phases(self) -> int:
        """How many each of its levels has."""
        return len(self.steps[0].block)

    def _mended(self, discrete: bool) -> "Band":
        named = {f"move {step.move}": step.block for step in self.steps}
        blocks, repairs = conserving(named, "move 0", discrete=discrete)
        steps = (step._amended(block=block) for step, block in zip(self.steps, blocks.values(), strict=True))
        return self._amended(repairs, steps=tuple(steps))


class Banded(LevelModel):
    """A Markov chain on levels and phases, whose level may change by any whole number.

    It is finite if its last entry has no step up. Its top is then the highest level that a step leads to.

    Args:
        levels: The entries, by rising first level, from level 0 on.
        time: "continuous" or "discrete".

    Raises:
        ScenarioError: The sizes of the blocks do not fit, or a row has a wrong sign or sum.

    >>> steps = [Jump(move=-2, block=3), Jump(move=0, block=-4), Jump(move=1, block=1)]
    >>> {move: block.item() for move, block in Banded(levels=[Band(first=0, steps=steps)]).blocks(1).items()}
    {0: -4.0, -1: 3.0, 1: 1.0}
    """

    kind: Literal["banded"] = "banded"
    levels: tuple[Band, ...] = Field(min_length=1)

    def _check(self) -> None:
        require_rising([entry.first for entry in self.levels])
        entries = []
        for index, entry in enumerate(self.levels):
            with within(f"levels[{index + 1}]"):
                self._require_fit(index)
                entries.append(entry._mended(self.discrete))
        self._amend(levels=tuple(entries))

    def _require_fit(self, index: int) -> None:
        """Refuse a block whose columns are not as many as the phases of a level that it leads to."""
        entry, firsts = self.levels[index], self._first_levels()
        last = firsts[index + 1] - 1 if index + 1 < len(firsts) else entry.first + limits.JUMP
        for number, step in enumerate(entry.steps, 1):
            low, high = max(entry.first + step.move, 0), max(last + step.move, 0)
            for level in (low, *firsts[bisect_right(firsts, low) : bisect_right(firsts, high)]):
                if step.block.shape[1] != self.phases(level):
                    raise ScenarioError(
                        f"steps[{number}].block: is {size(step.block)}, but level {level}, where it leads, "
                        f"has {self.phases(level)} phases"
                    )

    def _own_features(self) -> dict[Feature, bool]:
        return {Feature.BANDED: True}

    @property
    def top(self) -> int | None:
        """The highest level, or None if there is none."""
        rises = [max(step.move for step in entry.steps) for entry in self.levels]
        if rises[-1] > 0:
            return None
        reached = (
            following.first - 1 + rise for following, rise in zip(self.levels[1:], rises, strict=False)
        )
        return max([self.levels[-1].first, *reached])

    @property
    def width(self) -> int:
        """The longest move, either way, and at least 1."""
        return max(1, *(abs(step.move) for entry in self.levels for step in entry.steps))

    def entry(self, level: int) -> Band:
        """The entry that holds at `level`."""
        return self.levels[bisect_right(self.levels, level, key=lambda entry: entry.first) - 1]

    def phases(self, level: int) -> int:
        """The number of phases at `level`."""
        return self.entry(level).phases

    def _first_levels(self) -> list[int]:
        return [entry.first for entry in self.levels]

    def thresholds(self) -> list[int]:
        """The levels at which `blocks` changes: the entries' own, and those with a step that ends at 0."""
        ends = [*self._first_levels()[1:], np.inf if (top := self.top) is None else top + 1]
        levels = set(self._first_levels())
        for entry, end in zip(self.levels, ends, strict=True):
            levels.update(range(entry.first, int(min(1 - min(step.move for step in entry.steps), end))))
        return sorted(levels)

    def blocks(self, level: int) -> dict[int, Array]:
        """The transitions out of a level.

        Args:
            level: A level of the model.

        Returns:
            For move 0 and each other that can happen, the matrix from the phases of `level` to those of
            `level + move`. Steps that would pass level 0 are added to the one that leads there.

        Raises:
            InputError: The level is negative.
        """
        if level < 0:
            raise InputError(f"level {level} lies outside the model")
        found: dict[int, Array] = {0: np.zeros((self.phases(level),) * 2)}
        for step in self.entry(level).steps:
            move = max(step.move, -level)
            found[move] = found[move] + step.block if move in found else step.block
        return found

    def marked_blocks(self, level: int) -> dict[int, Array]:
        """None, at any `level`: a banded chain has no marks."""
        return {}

    def group(self, number: int) -> dict[int, int]:
        """The levels of one group of `width` of them, each with the place of its first phase in the group."""
        width, top = self.width, self.top
        levels = range(
            max(number, 0) * width, int(min((number + 1) * width, np.inf if top is None else top + 1))
        )
        return dict(zip(levels, accumulate(map(self.phases, levels), initial=0), strict=False))

    def grouped_blocks(self) -> dict[int, tuple[Array, Array, Array]]:
        """The chain as a QBD on those groups: `down`, `local` and `up` from each group where they change."""
        width, top = self.width, self.top
        near = {level // width + step for level in (*self._first_levels(), top or 0) for step in range(-1, 3)}
        numbers = sorted(number for number in near if number >= 0 and (top is None or number <= top // width))
        return {number: self._blocks_of_group(number) for number in numbers}

    def _blocks_of_group(self, number: int) -> tuple[Array, Array, Array]:
        groups, width = [self.group(number + step) for step in (-1, 0, 1)], self.width
        sizes = [sum(map(self.phases, group)) for group in groups]
        down, local, up = matrices = [np.zeros((sizes[1], columns)) for columns in sizes]
        for level, row in groups[1].items():
            for move, block in self.blocks(level).items():
                side = (level + move) // width - number + 1
                column = groups[side][level + move]
                matrices[side][row : row + len(block), column : column + block.shape[1]] = block
        return down, local, up

    def require_one_class(self) -> None:
        """Raise a `ScenarioError` if the chain has several closed classes."""
        if self.width * self.most_phases() <= _MOST_SEARCHED:
            regimes = [
                Regime(number, down != 0 if down.size else None, local != 0, up != 0 if up.size else None)
                for number, (down, local, up) in self.grouped_blocks().items()
            ]
            if has_several_classes(regimes, None if self.top is None else self.top // self.width):
                raise ScenarioError(SEVERAL_CLASSES)
