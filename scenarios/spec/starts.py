"""Starts: the state of a model at time 0."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, PlainSerializer, WrapValidator

from .. import limits
from ..checks.row_sums import distribution
from ..errors import InputError, ScenarioError
from ..fields.arrays import Array, Name, Vector, form, is_list, to_number, to_whole
from ..fields.lists import AnyLevel, is_range, level_label, list_of, read_list, to_level
from ..fields.messages import within
from ..fields.record import Record, one_or_more
from ..fields.text import plain_key
from .models.model import LevelModel, StartVector
from .models.queue import Queue

_VECTORS_FOR = {
    "phase": "is for block models; a queue takes arrival_phase and service_phase",
    "arrival_phase": "is for queues; a block model takes phase",
    "service_phase": "is for queues; a block model takes phase",
}
"""The phase vectors of a start, and what to say if the model does not take one."""


def _whole_or_not(value: Any, read_whole: Any) -> Any:
    """The level of a fluid queue may be any amount. Other models refuse that."""
    with suppress(InputError):
        if (number := to_number(value)) > 0 and not number.is_integer():
            return number
    return read_whole(value)


_StartLevel = Annotated[
    AnyLevel,
    WrapValidator(_whole_or_not),
    PlainSerializer(lambda level: list(level) if isinstance(level, tuple) else level, when_used="json"),
]


class Start(Record):
    """The state at time 0.

    Block models take `phase`, which may be left out where the level has one phase. Queues take the rest.
    `service_phase` is drawn independently for each customer in service, and is also where frozen MAP or
    RAP service stands. The server is off at level 0 whatever `server` says.

    Args:
        name: Unique within the scenario.
        level: A number, or a list of them if the model's level is a vector. Only a fluid's need not be whole.
        phase: The probability of each phase of that level, or an orbit vector.
        arrival_phase: The same for the arrival process. By default it is the law's `initial` vector.
        service_phase: The same for service.
        server: "off" is allowed below the queue's `n_policy`, and with a `vacation` at any level.
        classes: How many customers are of each of the queue's classes. By default all are of the first.
    """

    name: Name
    level: _StartLevel
    phase: Vector | None = None
    arrival_phase: Vector | None = None
    service_phase: Vector | None = None
    server: Literal["on", "off"] = "on"
    classes: Annotated[tuple[int, ...], list_of(to_whole, distinct=False), form("list")] | None = None

    def block_phase(self) -> Array:
        """The phase vector of a block model."""
        return np.ones(1) if self.phase is None else self.phase

    def queue_phases(self, queue: Queue) -> tuple[Array, Array]:
        """The arrival and service phase vectors in `queue`, with their defaults filled in."""
        arrival, service = self.arrival_phase, self.service_phase
        return (
            queue.arrival.initial(queue.discrete) if arrival is None else arrival,
            queue.service.initial(queue.discrete) if service is None else service,
        )

    def class_levels(self, queue: Queue) -> tuple[int, ...]:
        """The number of customers of each class of `queue`. A queue without classes counts as having one."""
        return self.classes or (int(np.sum(self.level)), *[0] * (len(queue.services) - 1))

    @property
    def serving(self) -> bool:
        """Whether a queue's servers are on at time 0."""
        return self.server == "on" and self.level != 0

    def in_model(self, model: LevelModel) -> Self:
        """The start as a scenario holds it.

        Args:
            model: The scenario's model.

        Returns:
            The start, checked, and with rounded vectors mended.

        Raises:
            ScenarioError: The model has no such level, or a vector does not fit its phases.
        """
        with within("level"):
            level = model.as_level(self.level)
            if model.top is not None and np.max(level) > model.top:
                raise ScenarioError(f"{level} lies outside the model, whose highest level is {model.top}")
        vectors = model.start_vectors(level)
        for key, misplaced in _VECTORS_FOR.items():
            if key not in vectors and getattr(self, key) is not None:
                raise ScenarioError(f"{key}: {_why_not_in_queue(model, key) or misplaced}")
        if self.classes is not None:
            with within("classes"):
                _require_one_for_each_class(self.classes, level, model)
        if self.server == "off":
            with within("server"):
                model.require_server_may_be_off(level)
        start = self._amended(level=level)
        for key, wanted in vectors.items():
            start._mend_vector(key, wanted)
        return start

    def _mend_vector(self, key: str, wanted: StartVector) -> None:
        vector, has = getattr(self, key), f"{wanted.owner} has {wanted.phases} phases"
        if vector is None:
            if wanted.default is None and wanted.phases > 1:
                raise ScenarioError(f"{key}: is missing, and {has}")
            return
        if len(vector) != wanted.phases:
            hint = "; it is a vector of probabilities, not the number of a phase" if len(vector) == 1 else ""
            raise ScenarioError(f"{key}: has {len(vector)} entries, but {has}{hint}")
        blocks, repairs = distribution(key, vector, signed=wanted.signed)
        self._amend(repairs, **blocks)


def _why_not_in_queue(model: LevelModel, key: str) -> str | None:
    """Why a queue does not take a vector that other queues do."""
    if not isinstance(model, Queue) or key == "phase":
        return None
    cause = "classes" if model.classes else f'discipline = "{model.discipline}"'
    return f"has no meaning with {cause}, where that law begins afresh at time 0"


def _require_one_for_each_class(counts: tuple[int, ...], level: Any, model: LevelModel) -> None:
    if not (isinstance(model, Queue) and model.classes):
        raise ScenarioError("is for a queue with classes")
    if len(counts) != len(model.classes):
        raise ScenarioError(f"has {len(counts)} entries, but the queue has {len(model.classes)} classes")
    if sum(counts) != level:
        raise ScenarioError(f"adds up to {sum(counts)}, but level is {level}")


def _expanded(entries: Any) -> Any:
    """The starts of a scenario, with each entry that has `levels` replaced by one for each level."""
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
