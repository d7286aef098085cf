"""A scenario: one model, its starts, and the measures asked of it."""

import hashlib
import json
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import product
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BeforeValidator, Field

from . import limits
from .display import notebook_html
from .errors import ScenarioError
from .fields.arrays import Name, Number, Positive, between, form
from .fields.messages import within
from .fields.record import DIGESTS, Record, one_or_more, require_distinct
from .fields.text import quoted
from .spec.measures import Measure
from .spec.measures.finiteness import require_finite
from .spec.measures.measure import BaseMeasure, X
from .spec.measures.requirements import require_class
from .spec.models import Model
from .spec.starts import Starts


class Point(NamedTuple):
    """One number that both sides estimate. A column that does not apply is None.

    Attributes:
        scenario: The scenario's name.
        measure: The measure's name.
        start: The start's name.
        at: A time, or the number of a customer or marking.
        x: The level, phase or time that the measure is evaluated for.
    """

    scenario: str
    measure: str
    start: str | None
    at: float | None
    x: X


class Sweep(Record):
    """Where a scenario stands in a parameter sweep: the sweep's `name`, and its own `parameters`.

    Args:
        name: The name of the whole sweep.
        parameters: This scenario's value of each parameter.
    """

    name: str
    parameters: dict[str, Number]


class Scenario(Record):
    """A model and what is asked of it.

    `atol` and `rtol` are the defaults of its measures, and `budget` caps its simulated events. `expect`
    names further solvers to run, each with the verdict that it must get.

    Args:
        name: Unique within a run.
        description: Shown in reports.
        source: Where the model comes from.
        tags: Words to select it by.
        model: A `Queue`, a `BlockModel`, a `Banded` chain, a `MultiQBD` or a `Fluid` queue.
        starts: The states at time 0, which transient measures need.
        measures: What is asked.
        atol: The absolute tolerance of probabilities.
        rtol: The relative tolerance of other quantities.
        budget: The most events to simulate.
        expect: "agree" or "disagree", by the name of a solver.
        swept: Its place in a sweep, if it comes from one.

    Raises:
        ScenarioError: A part is malformed, or a start or measure does not fit the model.

    >>> from qbdlab.scenarios import Exponential, LevelDistribution, Poisson, Queue
    >>> queue = Queue(arrival=Poisson(rate=1), service=Exponential(rate=2))
    >>> mm1 = Scenario(name="mm1", model=queue, measures=[LevelDistribution(name="length", levels=[0, 1])])
    >>> mm1.points()[1]
    Point(scenario='mm1', measure='length', start=None, at=None, x=1)
    """

    format: Literal[1] = 1
    name: Name = "scenario"
    description: str = ""
    source: str = ""
    tags: tuple[Name, ...] = ()
    model: Model
    starts: Starts = Field(default=(), validation_alias="start", serialization_alias="start")
    measures: Annotated[tuple[Measure, ...], BeforeValidator(one_or_more)] = Field(
        min_length=1, validation_alias="measure", serialization_alias="measure"
    )
    atol: Positive | None = None
    rtol: Positive | None = None
    budget: Annotated[int, between(1, limits.EVENTS), form("whole")] | None = None
    expect: dict[str, Literal["agree", "disagree"]] = Field(default_factory=dict)
    swept: Sweep | None = None

    @classmethod
    def _expand(cls, fields: dict[str, Any]) -> dict[str, Any]:
        if isinstance(fields.get("tags"), str):
            fields["tags"] = (fields["tags"],)
        if isinstance(expect := fields.get("expect"), Mapping):
            fields["expect"] = {str(name).strip(): str(word).strip().lower() for name, word in expect.items()}
        if isinstance(measures := fields.get("measure"), list | tuple) and len(measures) > limits.MEASURES:
            raise ScenarioError(f"measure: there are more than the limit of {limits.MEASURES:,}")
        return fields

    def _check(self) -> None:
        for key, records in (("start", self.starts), ("measure", self.measures)):
            with within(key):
                require_distinct((record.name for record in records), "the name")
        starts, measures = [], []
        for start in self.starts:
            with within(f"start[{quoted(start.name)}]"):
                starts.append(start.in_model(self.model))
        for measure in self.measures:
            with within(f"measure[{quoted(measure.name)}]"):
                require_class(self.model, measure)
                self.model.require_question(measure.question)
                measures.append(measure.in_model(self.model))
                if measure.from_starts and not starts:
                    raise ScenarioError("is reported for every start, and there is none: add a [[start]]")
                require_finite(self.model, measure, starts)
        self._amend(starts=tuple(starts), measures=tuple(measures))
        points = sum(math.prod(self.shape(measure)) for measure in measures)
        if points > limits.POINTS:
            raise ScenarioError(f"measure: asks for {points:,} points, above the limit of {limits.POINTS:,}")
        self._require_single_long_run()
        self._require_default_phases()

    def _require_single_long_run(self) -> None:
        """Refuse several closed classes if a measure needs the stationary distribution."""
        if measure := next((measure for measure in self.measures if measure.long_run), None):
            with _fault_of_model(f"the long-run measure {quoted(measure.name)} needs a single class"):
                self.model.require_one_class()

    def _require_default_phases(self) -> None:
        """Refuse a start that leaves out a phase vector for which the model has no single default."""
        checked = set()
        for start in self.starts:
            for key, vector in self.model.start_vectors(start.level).items():
                if vector.default and key not in checked and getattr(start, key) is None:
                    checked.add(key)
                    with _fault_of_model(f"give the start {quoted(start.name)} its own {key}"):
                        vector.default()

    def axes(
        self, measure: BaseMeasure
    ) -> tuple[tuple[str | None, ...], tuple[float | None, ...], tuple[X, ...]]:
        """The axes of a measure's grid.

        Args:
            measure: One of the scenario's measures.

        Returns:
            The entries of the columns `start`, `at` and `x`. An axis that does not apply holds just None.
        """
        starts = tuple(start.name for start in self.starts) if measure.from_starts else (None,)
        return starts, measure.ats, measure.xs_in(self.model)

    def shape(self, measure: BaseMeasure) -> tuple[int, int, int]:
        """The length of each of the `axes` of `measure`."""
        starts, ats, xs = self.axes(measure)
        return len(starts), len(ats), len(xs)

    def points(self, measure: BaseMeasure | None = None) -> list[Point]:
        """The numbers that the scenario asks for.

        Args:
            measure: One of its measures. By default all are taken in turn.

        Returns:
            The points, in the order of the measure's flattened grid.
        """
        measures = self.measures if measure is None else (measure,)
        return [Point(self.name, one.name, *cell) for one in measures for cell in product(*self.axes(one))]

    def content_hash(self) -> str:
        """A digest of the model, starts and measures. The name, prose and tolerances do not count."""
        content = self.model_dump(
            mode="json",
            exclude_none=True,
            context=DIGESTS,
            include={"model", "starts", "measures"},
            exclude={"measures": {"__all__": {"atol", "rtol"}}},
        )
        return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()

    def _repr_html_(self) -> str:
        return notebook_html("scenario_html", self)


@contextmanager
def _fault_of_model(remedy: str) -> Iterator[None]:
    """Report a fault inside the block under the key `model`, followed by `remedy`."""
    try:
        with within("model"):
            yield
    except ScenarioError as error:
        raise ScenarioError(f"{error}; {remedy}") from None
