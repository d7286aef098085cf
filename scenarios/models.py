"""Queues and block models."""

from typing import Annotated, Literal

from pydantic import Field

from .arrays import Matrix
from .base import Record
from .processes import Process


class _Model(Record):
    time: Literal["continuous", "discrete"] = "continuous"

    @property
    def discrete(self) -> bool:
        return self.time == "discrete"

    @property
    def signed(self) -> bool:
        """Whether phases are orbit vectors, and not states of a Markov chain."""
        return False


class Queue(_Model):
    """A first come, first served queue. The level is the number of customers in the system.

    Renewal service starts afresh for each customer; MAP and RAP service is frozen while the server is idle
    or off. Under `n_policy = N` all servers go off when the system empties, and on when it holds N. In a
    slot departures come first, and an arrival is served from the next slot on.
    """

    kind: Literal["queue"] = "queue"
    arrival: Process
    service: Process
    servers: int = Field(default=1, ge=1)
    capacity: int | None = Field(default=None, ge=1)
    n_policy: int = Field(default=1, ge=1)

    @property
    def signed(self) -> bool:
        return self.arrival.signed or self.service.signed

    @property
    def top(self) -> int | None:
        """The highest level, or None if there is none."""
        return self.capacity

    def phases(self, level: int) -> int:
        """How many phases a measure can tell apart. For a queue these are the arrival phases."""
        return len(self.arrival.matrices(self.discrete)[0])


class Marked(Record):
    """The parts of an entry's blocks whose transitions mark the epoch that they leave."""

    down: Matrix | None = None
    local: Matrix | None = None
    up: Matrix | None = None


class Levels(Record):
    """The blocks out of each level from `first` (`from` in a file) up to the next entry's.

    `local` includes the diagonal, and a block that is left out is zero. The blocks are totals: `marked`
    says which part of them is marked.
    """

    first: int = Field(ge=0, validation_alias="from", serialization_alias="from")
    down: Matrix | None = None
    local: Matrix
    up: Matrix | None = None
    marked: Marked | None = None


class BlockModel(_Model):
    """A piecewise homogeneous QBD. It is finite if its last entry has no `up`."""

    levels: tuple[Levels, ...] = Field(min_length=1)

    @property
    def top(self) -> int | None:
        """The highest level, or None if there is none."""
        last = self.levels[-1]
        return last.first if last.up is None else None

    def entry(self, level: int) -> Levels:
        """The entry that holds at `level`."""
        return next(entry for entry in reversed(self.levels) if entry.first <= level)

    def phases(self, level: int) -> int:
        """The number of phases at `level`."""
        return len(self.entry(level).local)


class QBD(BlockModel):
    """A Markov chain on levels and phases, given by its blocks."""

    kind: Literal["qbd"] = "qbd"


class MarkedQBD(BlockModel):
    """A QBD with marked time epochs: some entry has a `marked` part. Measures may count `markings`."""

    kind: Literal["marked-qbd"] = "marked-qbd"


class RapQBD(BlockModel):
    """A QBD with RAP components: signed blocks, whose state is a level and an orbit vector."""

    kind: Literal["rap-qbd"] = "rap-qbd"

    @property
    def signed(self) -> bool:
        return True


class Step(Record):
    """The block of transitions that add `move`, a vector over {-1, 0, 1}, to the level."""

    move: tuple[Annotated[int, Field(ge=-1, le=1)], ...] = Field(min_length=1)
    block: Matrix


class Face(Record):
    """The steps that hold where exactly the coordinates in `empty`, counted from 1, are 0."""

    empty: tuple[Annotated[int, Field(ge=1)], ...] = Field(min_length=1)
    steps: tuple[Step, ...] = Field(min_length=1)


class MultiQBD(_Model):
    """A QBD whose level is a vector. The block of the zero move includes the diagonal.

    On a face that is not listed, a step that would go below 0 leaves the state, phase included, unchanged.
    """

    kind: Literal["multi-qbd"] = "multi-qbd"
    steps: tuple[Step, ...] = Field(min_length=1)
    faces: tuple[Face, ...] = ()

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


Model = Annotated[Queue | QBD | MarkedQBD | RapQBD | MultiQBD, Field(discriminator="kind")]
