"""A scenario: one model, its starts, and the measures asked of it."""

import hashlib
import json
from itertools import product
from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field

from .arrays import Array, Number, Vector
from .base import Record
from .measures import BaseMeasure, Level, MeanLevel, Measure, Tolerance, VectorLevel, X
from .models import Model, MultiQBD, Queue


class Start(Record):
    """The state at time 0.

    Block models take `phase`, which may be left out where the level has one phase. Queues take the rest.
    `service_phase` is drawn independently for each customer in service, and is also where frozen MAP or
    RAP service stands. The server is off at level 0 whatever `server` says.
    """

    name: str = Field(min_length=1)
    level: Level | VectorLevel
    phase: Vector | None = None
    arrival_phase: Vector | None = None
    service_phase: Vector | None = None
    server: Literal["on", "off"] = "on"

    def block_phase(self) -> Array:
        """The phase vector of a block model."""
        return np.ones(1) if self.phase is None else self.phase

    def queue_phases(self, queue: Queue) -> tuple[Array, Array]:
        """The arrival and service phase vectors, with their defaults filled in."""
        arrival, service = self.arrival_phase, self.service_phase
        return (
            queue.arrival.initial(queue.discrete) if arrival is None else arrival,
            queue.service.initial(queue.discrete) if service is None else service,
        )

    @property
    def serving(self) -> bool:
        """Whether a queue's servers are on at time 0."""
        return self.server == "on" and self.level != 0


class Point(NamedTuple):
    """One number that both sides estimate. A column that does not apply is None."""

    scenario: str
    measure: str
    start: str | None
    at: float | None
    x: X


class Sweep(Record):
    """Where a scenario stands in a parameter sweep: the sweep's `name`, and its own `parameters`."""

    name: str
    parameters: dict[str, Number]


class Scenario(Record):
    """A model and what is asked of it.

    `atol` and `rtol` are the defaults of its measures, and `budget` caps its simulated events. `expect`
    names further solvers to run, each with the verdict that it must get.
    """

    format: Literal[1] = 1
    name: str = Field(default="scenario", min_length=1)
    description: str = ""
    source: str = ""
    tags: tuple[str, ...] = ()
    model: Model
    starts: tuple[Start, ...] = Field(default=(), validation_alias="start", serialization_alias="start")
    measures: tuple[Measure, ...] = Field(
        min_length=1, validation_alias="measure", serialization_alias="measure"
    )
    atol: Tolerance | None = None
    rtol: Tolerance | None = None
    budget: int | None = Field(default=None, ge=1)
    expect: dict[str, Literal["agree", "disagree"]] = Field(default_factory=dict)
    swept: Sweep | None = None

    @property
    def repairs(self) -> tuple[str, ...]:
        """One sentence for each row whose sum was mended for the rounding of its printed digits."""
        return ()

    def axes(
        self, measure: BaseMeasure
    ) -> tuple[tuple[str | None, ...], tuple[float | None, ...], tuple[X, ...]]:
        """The columns `start`, `at` and `x` of a measure's grid."""
        starts = tuple(start.name for start in self.starts) if measure.from_starts else (None,)
        if isinstance(measure, MeanLevel) and isinstance(self.model, MultiQBD):
            return starts, measure.ats, tuple(range(1, self.model.dimensions + 1))
        return starts, measure.ats, measure.xs

    def shape(self, measure: BaseMeasure) -> tuple[int, int, int]:
        """The size of a measure's grid: starts, ats, xs."""
        starts, ats, xs = self.axes(measure)
        return len(starts), len(ats), len(xs)

    def points(self, measure: BaseMeasure | None = None) -> list[Point]:
        """The points of one measure, in the order of its flattened grid, or of all measures in turn."""
        measures = self.measures if measure is None else (measure,)
        return [Point(self.name, one.name, *cell) for one in measures for cell in product(*self.axes(one))]

    def content_hash(self) -> str:
        """A digest of the model, starts and measures. The name, prose and tolerances do not count."""
        content = self.model_dump(
            mode="json",
            exclude_none=True,
            include={"model", "starts", "measures"},
            exclude={"measures": {"__all__": {"atol", "rtol"}}},
        )
        return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
