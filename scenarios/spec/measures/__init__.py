"""Measures: what is asked of a model."""

from typing import Annotated

from ...fields.kinds import OneOf
from . import abandonment, loss, reward, state, statistics, targets, throughput, waiting
from .measure import BaseMeasure

_Listed = (
    state.LevelDistribution
    | state.PhaseDistribution
    | state.MeanLevel
    | state.Expectation
    | loss.LossProbability
    | waiting.WaitingTime
    | waiting.MeanWaitingTime
    | reward.Reward
    | targets.Deviation
    | targets.FirstPassage
    | statistics.Mean
    | statistics.Variance
    | statistics.Moment
    | statistics.Distribution
    | statistics.Tail
    | statistics.Quantile
    | throughput.Throughput
    | abandonment.AbandonmentProbability
)
"""The measures that a file may name."""

Measure = Annotated[_Listed, OneOf(BaseMeasure, _Listed)]
"""The type of a scenario's `measures`."""
