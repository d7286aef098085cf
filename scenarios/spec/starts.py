"""Starts: the state of a model at time 0."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator

from .. import limits
from ..errors import ScenarioError
from ..fields.arrays import Array, Name, Vector, is_list
from ..fields.lists import AnyLevel, VectorLevel, is_range, read_list, to_level
from ..fields.messages import within
from ..fields.record import Record, one_or_more
from ..fields.row_sums import distribution
from ..fields.text import plain_key
from .measures import level_label
from .models import Model, MultiQBD, Queue


class Start(Record):
    """The state at time 0.

    Block models take `phase`, which may be left out where the level has one phase. Queues take the rest.
    `service_phase` is drawn independently for each customer in service, and is also where frozen MAP or
    RAP service stands. The server is off at level 0 whatever `server` says.
    """

    name: Name
    level: AnyLevel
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

    def in_model(self, model: Model) -> Self:
        """The start as a scenario of `model` holds it: checked, and with rounded vectors mended."""
        with within("level"):
            level = level_in(model, self.level)
            if isinstance(level, int) and model.top is not None and level > model.top:
                raise ScenarioError(f"{level} lies outside the model, whose highest level is {model.top}")
        start = self._amended(level=level)
        if isinstance(model, Queue):
            start._fit_queue(model)
            return start
        for key in ("arrival_phase", "service_phase"):
            if getattr(self, key) is not None:
                raise ScenarioError(f"{key}: is for queues; a block model takes phase")
        if self.server == "off":
            raise ScenarioError("server: is for queues")
        phases = model.phases(level if isinstance(level, int) else 0)
        if self.phase is None and phases > 1:
            raise ScenarioError(f"phase: is missing, and level {level_label(level)} has {phases} phases")
        start._fit_vector("phase", phases, model.signed, f"level {level_label(level)}")
        return start

    def _fit_queue(self, queue: Queue) -> None:
        if self.phase is not None:
            raise ScenarioError("phase: is for block models; a queue takes arrival_phase and service_phase")
        if self.server == "off" and isinstance(self.level, int) and self.level >= queue.n_policy:
            raise ScenarioError(
                f"server: can be off only below n_policy = {queue.n_policy}, not at level {self.level}"
            )
        for name, process in (("arrival", queue.arrival), ("service", queue.service)):
            phases = len(process.matrices(queue.discrete)[0])
            self._fit_vector(f"{name}_phase", phases, process.signed, f"the {name} process")

    def _fit_vector(self, key: str, phases: int, signed: bool, owner: str) -> None:
        vector = getattr(self, key)
        if vector is None:
            return
        if len(vector) != phases:
            hint = "; it is a vector of probabilities, not the number of a phase" if len(vector) == 1 else ""
            raise ScenarioError(f"{key}: has {len(vector)} entries, but {owner} has {phases} phases{hint}")
        blocks, repairs = distribution(key, vector, signed=signed)
        self._amend(repairs, **blocks)


def level_in(model: Model, level: int | VectorLevel) -> int | VectorLevel:
    """`level` as `model` has it: a tuple for a multi-qbd, even of one dimension, and otherwise an integer."""
    vector = level if isinstance(level, tuple) else (level,)
    dimensions = model.dimensions if isinstance(model, MultiQBD) else 1
    if len(vector) != dimensions:
        wanted = "one number" if dimensions == 1 else f"a list of {dimensions} numbers"
        raise ScenarioError(
            f"a level of this model is {wanted}, not {list(vector) if vector is level else level}"
        )
    return vector if isinstance(model, MultiQBD) else vector[0]


def _expanded(entries: Any) -> Any:
    entries = one_or_more(entries)
    if not is_list(entries):
        return entries
    starts = []
    for number, entry in enumerate(entries, 1):
        with within(f"[{number}]"):
            starts += _starts(entry) if isinstance(entry, Mapping) else [entry]
        if len(starts) > limits.STARTS:
            raise ScenarioError(f"there are more starts than the limit of {limits.STARTS:,}")
    return starts


def _starts(entry: Mapping[Any, Any]) -> list[Start]:
    """One start, or one for each of its `levels`, named as in calm-10."""
    fields = {str(key): value for key, value in entry.items()}
    for key, value in fields.items():
        if plain_key(key) == "levels" or (plain_key(key) == "level" and is_range(value)):
            with within("levels"):
                levels = read_list(value, to_level, most=limits.STARTS)
            del fields[key]
            if "level" in fields:
                raise ScenarioError("takes level or levels, not both")
            first = Start(**fields, level=levels[0])
            return [
                first._amended(name=f"{first.name}-{level_label(level)}", level=level) for level in levels
            ]
    return [Start(**fields)]


Starts = Annotated[tuple[Start, ...], BeforeValidator(_expanded)]
