"""What every model tells the starts and measures that are asked of it."""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, Literal, NamedTuple

from ...errors import ScenarioError
from ...fields.arrays import Array
from ...fields.kinds import KindedRecord
from ...fields.lists import VectorLevel, level_label
from ..features import Feature
from ..questions import Question

SEVERAL_CLASSES = "has several closed classes, sets of states that never reach one another"


class LevelRange(NamedTuple):
    """The levels from `first` up to but not including `end`, which all have the same number of `phases`."""

    first: int
    end: float
    phases: int


class StartVector(NamedTuple):
    """A phase vector that a start of the model takes.

    Attributes:
        owner: How messages speak of what it belongs to.
        phases: Its length.
        signed: Whether it may have negative entries.
        default: Gives the vector where a start leaves it out. Without this, only one phase may be left out.
    """

    owner: str
    phases: int
    signed: bool
    default: Callable[[], Array] | None = None


class LevelModel(KindedRecord):
    """A process whose state is a level and a phase: the base of all models.

    Args:
        time: "continuous", where matrices hold rates, or "discrete", where they hold probabilities per slot.
    """

    time: Literal["continuous", "discrete"] = "continuous"

    phase_owner: ClassVar[str] = "the model"
    """How messages speak of what the `phases` belong to."""
    _states_features: ClassVar[bool] = True

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # A new kind must state its own features, or it would be solved as if it were its parent.
        if cls._is_new_kind():
            cls._states_features = "_own_features" in vars(cls)

    @property
    def discrete(self) -> bool:
        """Whether time is counted in slots."""
        return self.time == "discrete"

    @property
    def signed(self) -> bool:
        """Whether phases are orbit vectors, and not states of a Markov chain."""
        return False

    @property
    def features(self) -> frozenset[Feature]:
        """All that a solver or engine must declare to serve this model."""
        present = {
            Feature.SLOTS: self.discrete,
            Feature.CONTINUOUS_TIME: not self.discrete,
            Feature.SIGNED: self.signed,
            Feature.UNSTATED: not self._states_features,
        }
        return frozenset(feature for feature, has in (present | self._own_features()).items() if has)

    @abstractmethod
    def _own_features(self) -> dict[Feature, bool]:
        """The features that this kind of model can have, and whether it has them."""

    @property
    def dimensions(self) -> int:
        """The number of coordinates of the level."""
        return 1

    @property
    @abstractmethod
    def top(self) -> int | None:
        """The highest level, or None if there is none."""

    @abstractmethod
    def phases(self, level: int) -> int:
        """The number of phases that a measure can tell apart at `level`."""

    def level_ranges(self) -> list[LevelRange]:
        """All levels, from 0 upwards, in ranges within which the number of phases does not change."""
        firsts = self._first_levels()
        ends = [*firsts[1:], math.inf if self.top is None else self.top + 1]
        return [LevelRange(first, end, self.phases(first)) for first, end in zip(firsts, ends, strict=True)]

    def _first_levels(self) -> list[int]:
        """Level 0, and each level at which the number of phases may change."""
        return [0]

    def most_phases(self) -> int:
        """The largest number of `phases` at any level."""
        return max(levels.phases for levels in self.level_ranges())

    def as_level(self, level: int | VectorLevel) -> int | VectorLevel:
        """A level in this model's form.

        Args:
            level: A number, or a tuple of coordinates.

        Returns:
            An integer; but a tuple if the model's level is a vector, even of one dimension.

        Raises:
            ScenarioError: `level` has the wrong number of coordinates.
        """
        return self._coordinates(level)[0]

    def _coordinates(self, level: int | VectorLevel) -> VectorLevel:
        if isinstance(level, float):
            raise ScenarioError(f"must be a whole number, but is {level}")
        coordinates = level if isinstance(level, tuple) else (level,)
        if len(coordinates) != self.dimensions:
            wanted = "one number" if self.dimensions == 1 else f"a list of {self.dimensions} numbers"
            given = list(level) if isinstance(level, tuple) else level
            raise ScenarioError(f"a level of this model is {wanted}, not {given}")
        return coordinates

    def start_vectors(self, level: int | VectorLevel) -> dict[str, StartVector]:
        """The phase vectors that a start at `level` takes, by their keys."""
        phases = self.phases(level if isinstance(level, int) else 0)
        return {"phase": StartVector(f"level {level_label(level)}", phases, self.signed)}

    def require_question(self, question: Question | None) -> None:
        """Raise a `ScenarioError` if the model takes no measure with this `question`. Most take any."""

    def require_server_may_be_off(self, level: int | VectorLevel) -> None:
        """Raise a `ScenarioError` unless a start at `level` may have its server off."""
        raise ScenarioError("is for queues")

    @abstractmethod
    def require_one_class(self) -> None:
        """Raise a `ScenarioError` if the model has several closed classes, and so no single long run."""
