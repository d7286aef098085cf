"""What a measure may require of the model that it is asked of. Each function raises a `ScenarioError`."""

import math
from collections.abc import Iterable
from itertools import zip_longest

from ...errors import ScenarioError
from ...fields.text import quoted, suggestion
from .. import questions
from ..features import Feature
from ..functions import Function
from ..models.model import LevelModel
from ..models.queue import Queue
from .measure import BaseMeasure


def require_scalar_level(model: LevelModel) -> None:
    """Refuse a model whose level is a vector."""
    if Feature.VECTOR_LEVEL in model.features:
        raise ScenarioError(
            f"kind: a {model.kind} takes only level_distribution, phase_distribution and mean_level"
        )


def require_customers(model: LevelModel) -> None:
    """Refuse a model that is not a queue."""
    require_scalar_level(model)
    if Feature.QUEUE not in model.features:
        raise ScenarioError(f"kind: waits and losses are for queues, and a {model.kind} has no customers")


def require_patience(model: LevelModel) -> None:
    """Refuse a model in which nobody can abandon."""
    require_customers(model)
    if Feature.PATIENCE not in model.features:
        raise ScenarioError("kind: an abandonment_probability needs a queue with patience")


def require_class(model: LevelModel, measure: BaseMeasure) -> None:
    """Refuse a `class` that the model does not have, or that means nothing for the measure."""
    if (name := measure.customer_class) is None:
        return
    if not (isinstance(model, Queue) and model.classes):
        raise ScenarioError("class: is for a queue with classes")
    if name not in (names := [one.name for one in model.classes]):
        hint = suggestion(name, names) or f"; the classes are {', '.join(names)}"
        raise ScenarioError(f"class: {quoted(name)} is unknown{hint}")
    quantity = measure.question and measure.question.quantity
    if quantity == questions.PHASE:
        raise ScenarioError(
            "class: has no meaning for a phase_distribution, since all classes share the phase"
        )
    if quantity == questions.BUSY_SERVERS and model.discipline == "sharing":
        raise ScenarioError('class: has no meaning for busy_servers with discipline = "sharing"')


def require_whole_slots(model: LevelModel, times: Iterable[float] | None) -> None:
    """Refuse a time between two slots."""
    for time in times or ():
        if model.discrete and time % 1:
            raise ScenarioError(f"at: counts slots in discrete time, so {time:g} must be a whole number")


def require_phase(model: LevelModel, phase: int | None) -> None:
    """Refuse a `phase`, counted from 1, that the model has at no level."""
    if phase is not None:
        _require_markov_phases(model)
        if phase > (most := model.most_phases()):
            raise ScenarioError(f"names phase {phase}, but {model.phase_owner} has {most}")


def require_function_fits(model: LevelModel, function: Function) -> None:
    """Refuse a function that names a phase that is not there, or has too few or too many coefficients."""
    require_phase(model, max((piece.phase for piece in function if piece.phase), default=None))
    if not any(piece.widths for piece in function):
        return
    _require_markov_phases(model)
    ranges = model.level_ranges()
    for number, (piece, next_piece) in enumerate(zip_longest(function, function[1:]), 1):
        piece_end = next_piece.first if next_piece else math.inf
        for first, end, phases in ranges:
            level = max(first, piece.first)
            if level < min(end, piece_end) and (wrong := piece.widths - {phases}):
                raise ScenarioError(
                    f"function[{number}]: has {wrong.pop()} coefficients, "
                    f"but {model.phase_owner} has {phases} phases at level {level}"
                )


def _require_markov_phases(model: LevelModel) -> None:
    if isinstance(model, Queue) and "arrival" not in model.laws:
        raise ScenarioError("depends on the phase, but classes with arrivals of their own have no common one")
    if model.signed:
        raise ScenarioError(
            "depends on the phase, but a model with RAP or ME parts has an orbit and no phases"
        )
