"""Whether a measure can be asked of a model."""

import math
from itertools import zip_longest
from typing import TypeVar

from ..errors import ScenarioError
from ..fields.messages import within
from ..spec.functions import Function
from ..spec.measures import (
    BaseMeasure,
    FirstPassage,
    LevelDistribution,
    LossProbability,
    MeanLevel,
    PhaseDistribution,
    Reward,
    StateMeasure,
    WaitMeasure,
)
from ..spec.models import BlockModel, MarkedQBD, Model, MultiQBD, Queue
from ..spec.starts import level_in

AnyMeasure = TypeVar("AnyMeasure", bound=BaseMeasure)


def measure_in(model: Model, measure: AnyMeasure) -> AnyMeasure:
    """The measure as a scenario of `model` holds it: checked, and with its levels in the model's form."""
    _check_kind(model, measure)
    _check_epochs(model, measure)
    _check_phases(model, measure)
    if isinstance(measure, FirstPassage):
        _check_targets(model, measure)
    if isinstance(measure, LevelDistribution):
        with within("levels"):
            return measure._amended(levels=tuple(level_in(model, level) for level in measure.levels))
    return measure


def phase_counts(model: Model) -> list[tuple[int, float, int]]:
    """For each run of levels: its first, the one after its last, and its number of phases."""
    firsts = [entry.first for entry in model.levels] if isinstance(model, BlockModel) else [0]
    ends = [*firsts[1:], math.inf if model.top is None else model.top + 1]
    return [(first, end, model.phases(first)) for first, end in zip(firsts, ends, strict=True)]


def _check_kind(model: Model, measure: BaseMeasure) -> None:
    if isinstance(model, MultiQBD) and not isinstance(
        measure, LevelDistribution | PhaseDistribution | MeanLevel
    ):
        raise ScenarioError(
            "kind: a multi-qbd takes only level_distribution, phase_distribution and mean_level"
        )
    if not isinstance(model, Queue):
        if isinstance(measure, WaitMeasure | LossProbability):
            raise ScenarioError(f"kind: waits and losses are for queues, and a {model.kind} has no customers")
        if isinstance(measure, Reward) and measure.per_loss:
            raise ScenarioError(f"per_loss: is for queues, and a {model.kind} loses no customers")


def _check_epochs(model: Model, measure: BaseMeasure) -> None:
    if model.discrete and (broken := [time for time in getattr(measure, "at", None) or () if time % 1]):
        raise ScenarioError(f"at: counts slots in discrete time, so {broken[0]:g} must be a whole number")
    if isinstance(measure, StateMeasure):
        if measure.markings and not isinstance(model, MarkedQBD):
            raise ScenarioError(f"markings: are for a marked-qbd, and this model is a {model.kind}")
        if measure.stages and measure.at and not model.discrete:
            raise ScenarioError("stages: needs markings, or at in discrete time")


def _check_phases(model: Model, measure: BaseMeasure) -> None:
    function: Function = getattr(measure, "function", ())
    named = [
        getattr(measure, "phase", None),
        *getattr(measure, "phases", ()),
        *(piece.phase for piece in function),
    ]
    highest = max(filter(None, named), default=0)
    if not highest and not any(piece.widths for piece in function):
        return
    if model.signed:
        raise ScenarioError(
            "depends on the phase, but a model with RAP or ME parts has an orbit and no phases"
        )
    counts = phase_counts(model)
    most = max(phases for _, _, phases in counts)
    owner = "the arrival process" if isinstance(model, Queue) else "the model"
    if highest > most:
        raise ScenarioError(f"names phase {highest}, but {owner} has {most}")
    for number, (piece, above) in enumerate(zip_longest(function, function[1:]), 1):
        for first, end, phases in counts:
            level = max(first, piece.first)
            if level < min(end, above.first if above else math.inf) and (wrong := piece.widths - {phases}):
                raise ScenarioError(
                    f"function[{number}]: has {wrong.pop()} coefficients, "
                    f"but {owner} has {phases} phases at level {level}"
                )


def _check_targets(model: Model, measure: FirstPassage) -> None:
    for level in measure.levels:
        if model.top is not None and level > model.top:
            raise ScenarioError(f"levels: {level} is never reached, since the highest level is {model.top}")
        if measure.phase and measure.phase > model.phases(level):
            raise ScenarioError(f"phase: level {level} has only {model.phases(level)} phases")
