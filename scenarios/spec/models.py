"""Queues and block models."""

import math
from abc import abstractmethod
from bisect import bisect_right
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field

from .. import limits
from ..errors import ScenarioError
from ..fields.arrays import Count, Matrix, between, form, size
from ..fields.lists import Counts, Move
from ..fields.messages import within
from ..fields.record import Record, by_kind, require_distinct
from ..fields.row_sums import conserving, require_square
from .entries import Levels
from .features import Feature
from .processes import Process, Renewal


class _Model(Record):
    time: Literal["continuous", "discrete"] = "continuous"

    @property
    def discrete(self) -> bool:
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
        }
        return frozenset(feature for feature, has in (present | self._own_features()).items() if has)

    @abstractmethod
    def _own_features(self) -> dict[Feature, bool]:
        """The features that this kind of model can have, and whether it has them."""


class Queue(_Model):
    """A first come, first served queue. The level is the number of customers in the system.

    Renewal service starts afresh for each customer; MAP and RAP service is frozen while the server is idle
    or off. Under `n_policy = N` all servers go off when the system empties, and on when it holds N. In a
    slot departures come first, and an arrival is served from the next slot on.
    """

    kind: Literal["queue"] = "queue"
    arrival: Process
    service: Process
    servers: Annotated[int, between(1, limits.SERVERS), form("whole")] = 1
    capacity: Count | None = None
    n_policy: Count = 1

    @classmethod
    def _expand(cls, fields: dict[str, Any]) -> dict[str, Any]:
        unbounded = str(fields.get("capacity")).strip().lower() in ("inf", "infinite", "none")
        return fields | {"capacity": None} if unbounded else fields

    def _check(self) -> None:
        for key in ("arrival", "service"):
            with within(key):
                self._amend(**{key: getattr(self, key).in_time(self.discrete)})
        if self.servers > 1 and (self.service.signed or not isinstance(self.service, Renewal)):
            raise ScenarioError(
                f'servers: several servers need phase-type service, not "{self.service.kind}"'
            )
        if self.n_policy > (self.capacity or math.inf):
            raise ScenarioError(
                f"n_policy: is {self.n_policy}, above the capacity of {self.capacity}, so none is served"
            )

    @property
    def signed(self) -> bool:
        return self.arrival.signed or self.service.signed

    def _own_features(self) -> dict[Feature, bool]:
        return {
            Feature.QUEUE: True,
            Feature.SEVERAL_SERVERS: self.servers > 1,
            Feature.CAPACITY: self.capacity is not None,
            Feature.N_POLICY: self.n_policy > 1,
            Feature.CORRELATED_ARRIVALS: not isinstance(self.arrival, Renewal),
            Feature.CORRELATED_SERVICE: not isinstance(self.service, Renewal),
        }

    @property
    def top(self) -> int | None:
        """The highest level, or None if there is none."""
        return self.capacity

    def phases(self, level: int) -> int:
        """How many phases a measure can tell apart. For a queue these are the arrival phases."""
        return len(self.arrival.matrices(self.discrete)[0])


class BlockModel(_Model):
    """A piecewise homogeneous QBD. It is finite if its last entry has no `up`."""

    levels: tuple[Levels, ...] = Field(min_length=1)

    _takes_marks: ClassVar[bool] = False

    def _check(self) -> None:
        if self.levels[0].first != 0:
            raise ScenarioError(f"levels[1].from: must be 0, but is {self.levels[0].first}")
        for number, (below, entry) in enumerate(pairwise(self.levels), 2):
            if entry.first <= below.first:
                raise ScenarioError(
                    f"levels[{number}].from: must be above {below.first}, but is {entry.first}"
                )
        marks = any(entry.marked is not None for entry in self.levels)
        if marks and not self._takes_marks:
            raise ScenarioError('kind: an entry has a marked part; did you mean "marked-qbd"?')
        if self._takes_marks and not any(entry.has_marks for entry in self.levels):
            raise ScenarioError("levels: no entry has a marked part that is not zero")
        signed_kind = None if self.signed else "" if self._takes_marks else "rap-qbd"
        entries = []
        for index, entry in enumerate(self.levels):
            with within(f"levels[{index + 1}]"):
                self._require_fit(index)
                entries.append(entry.in_time(self.discrete, signed_kind))
        self._amend(levels=tuple(entries))

    def _own_features(self) -> dict[Feature, bool]:
        return {Feature.BLOCKS: True, Feature.MARKS: self._takes_marks}

    def _require_fit(self, index: int) -> None:
        """Refuse a block with other columns than a level that it leads to has phases."""
        entry = self.levels[index]
        last = self.levels[index + 1].first - 1 if index + 1 < len(self.levels) else entry.first + 1
        for key, block, change in (("down", entry.down, -1), ("up", entry.up, 1)):
            targets = {
                level: self.phases(level) for level in (entry.first + change, last + change) if level >= 0
            }
            for level, phases in targets.items():
                if block is not None and block.shape[1] != phases:
                    hint = ""
                    if len(set(targets.values())) > 1:
                        hint = f"; give level {entry.first if change < 0 else last} an entry of its own"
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


class QBD(BlockModel):
    """A Markov chain on levels and phases, given by its blocks."""

    kind: Literal["qbd"] = "qbd"


class MarkedQBD(BlockModel):
    """A QBD with marked time epochs: some entry has a `marked` part. Measures may count `markings`."""

    kind: Literal["marked-qbd"] = "marked-qbd"

    _takes_marks = True


class RapQBD(BlockModel):
    """A QBD with RAP components: signed blocks, whose state is a level and an orbit vector."""

    kind: Literal["rap-qbd"] = "rap-qbd"

    @property
    def signed(self) -> bool:
        return True


class Step(Record):
    """The block of transitions that add `move`, a vector over {-1, 0, 1}, to the level."""

    move: Move
    block: Matrix

    def _check(self) -> None:
        require_square("block", self.block)
        if len(self.move) > limits.DIMENSIONS:
            raise ScenarioError(
                f"move: has {len(self.move)} coordinates, above the limit of {limits.DIMENSIONS}"
            )


class Face(Record):
    """The steps that hold where exactly the coordinates in `empty`, counted from 1, are 0."""

    empty: Counts
    steps: tuple[Step, ...] = Field(min_length=1)


class MultiQBD(_Model):
    """A QBD whose level is a vector. The block of the zero move includes the diagonal.

    On a face that is not listed, a step that would go below 0 leaves the state, phase included, unchanged.
    """

    kind: Literal["multi-qbd"] = "multi-qbd"
    steps: tuple[Step, ...] = Field(min_length=1)
    faces: tuple[Face, ...] = ()

    def _check(self) -> None:
        self._amend_steps(self, ())
        with within("faces"):
            require_distinct((tuple(sorted(face.empty)) for face in self.faces), "the face with empty =")
        faces = tuple(face._amended() for face in self.faces)
        for number, face in enumerate(faces, 1):
            with within(f"faces[{number}]"):
                if max(face.empty) > self.dimensions:
                    raise ScenarioError(f"empty: names coordinate {max(face.empty)} of {self.dimensions}")
                self._amend_steps(face, face.empty)
        self._amend(faces=faces)

    def _amend_steps(self, owner: "MultiQBD | Face", empty: tuple[int, ...]) -> None:
        steps = {}
        for number, step in enumerate(owner.steps, 1):
            key = f"steps[{number}]"
            if len(step.move) != self.dimensions:
                raise ScenarioError(f"{key}.move: has {len(step.move)} coordinates, not {self.dimensions}")
            if len(step.block) != self.phases():
                raise ScenarioError(
                    f"{key}.block: is {size(step.block)}, but the model has {self.phases()} phases"
                )
            below = [coordinate for coordinate in empty if step.move[coordinate - 1] < 0]
            if below and step.block.any():
                raise ScenarioError(f"{key}.move: would take coordinate {below[0]}, which is empty, below 0")
            if not below:
                steps[key] = step
        with within("steps"):
            require_distinct((step.move for step in owner.steps), "the move")
            if not steps:
                raise ScenarioError("has no move that stays at or above 0")
        home = next((key for key, step in steps.items() if not any(step.move)), "a step with the zero move")
        blocks = {key: step.block for key, step in steps.items()}
        blocks, repairs = conserving(blocks, home, discrete=self.discrete, signed_kind="")
        owner._amend(repairs, steps=tuple(step._amended(block=blocks[key]) for key, step in steps.items()))

    def _own_features(self) -> dict[Feature, bool]:
        return {Feature.VECTOR_LEVEL: True}

    @property
    def dimensions(self) -> int:
        return len(self.steps[0].move)

    @property
    def top(self) -> None:
        """No coordinate has a highest level."""
        return None

    def phases(self, level: object = None) -> int:
        """The number of phases, the same at every level."""
        return len(self.steps[0].block)


_AnyModel = Queue | QBD | MarkedQBD | RapQBD | MultiQBD
Model = Annotated[_AnyModel, Field(discriminator="kind"), by_kind(_AnyModel)]
