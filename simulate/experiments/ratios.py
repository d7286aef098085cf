"""Each stationary measure as ratios of two sums over a run. Every estimator of the long run shares these."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...scenarios import Array, Model, Question, Queue, Reward, Scenario, questions
from ..kernels import Integers
from ..observers.series import Series, Summand
from ..observers.state_cells import Terms, function_terms, largest_step, measure_terms
from ..observers.tallies import ARRIVALS, LOSSES, SERVED, TIME, WAITED
from .mixing import slowest_time
from .scope import SERIES_QUESTIONS, WAIT_TAIL, reads_series
from .statistics import longest_wait, plausible_change, summands


def point_numbers(scenario: Scenario) -> list[Integers]:
    """For each measure, the place in `scenario.points()` of each cell of its grid."""
    shapes = [scenario.shape(measure) for measure in scenario.measures]
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    return [
        np.arange(end - math.prod(shape), end).reshape(shape) for shape, end in zip(shapes, ends, strict=True)
    ]


def reward_terms(reward: Reward) -> Terms:
    """What accrues per unit of time."""
    return [term for function in reward.rates() for term in function_terms(function)]


def largest_lump_sum(model: Model, reward: Reward) -> float:
    """The most that one event can earn or cost."""
    return max(abs(reward.per_arrival), abs(reward.per_loss) * (model.top is not None))


class Ratio(NamedTuple):
    """The integral of `terms`, plus some of the tallies with these factors, over the tally `denominator`."""

    terms: Terms
    tallies: dict[int, float]
    denominator: int = TIME
    max_unseen_effect: float = 0.0
    """How much the ratio could plausibly differ in a stretch of the run unlike any that was seen."""
    unseen_effect_per_step: float = 0.0
    """What each step of such a stretch could add to the numerator."""
    summand: Summand | None = None
    """What the numerator sums, if it is a statistic of a series."""


class StationaryRatios:
    """The ratios of a scenario's long-run measures. For a deviation the ratio is π(x)."""

    def __init__(self, scenario: Scenario) -> None:
        self.model = scenario.model
        self.series: list[Series] = []
        """Those that ratios sum over. Their weights are the denominators after `SERVED`."""
        self.ratios: list[Ratio] = []
        self.ratio_of: dict[int, int] = {}
        """The ratio of each point, by its place in `scenario.points()`."""
        self.wait_limits: list[float] = []
        """The waits that the tallies after `WAITED` count customers up to."""
        for measure, grid in zip(scenario.measures, point_numbers(scenario), strict=True):
            if measure.long_run:
                make = (
                    StationaryRatios.of_series
                    if reads_series(scenario, measure)
                    else _RATIOS[measure.question]
                )
                for ratio, points in zip(make(self, measure), grid.T, strict=True):
                    self.ratio_of |= dict.fromkeys(points.ravel().tolist(), len(self.ratios))
                    self.ratios.append(ratio)

    def tally_factors(self) -> Array:
        """Shape (tallies, ratios): what each tally adds to each numerator."""
        factors = np.zeros((WAITED + 1 + len(self.wait_limits), len(self.ratios)))
        for index, ratio in enumerate(self.ratios):
            factors[list(ratio.tallies), index] = list(ratio.tallies.values())
        return factors

    def denominators(self) -> Integers:
        """The tally under each ratio."""
        return np.array([ratio.denominator for ratio in self.ratios], np.int64)

    def of_the_state(self, measure: Any) -> list[Ratio]:
        return [Ratio(terms, {}, TIME, largest_step(terms)) for terms in measure_terms(self.model, measure)]

    def of_reward(self, reward: Reward) -> list[Ratio]:
        tallies = {ARRIVALS: reward.per_arrival, LOSSES: reward.per_loss - reward.per_arrival}
        terms = reward_terms(reward)
        return [Ratio(terms, tallies, TIME, largest_step(terms), largest_lump_sum(self.model, reward))]

    def of_loss(self, _: Any) -> list[Ratio]:
        return [Ratio([], {LOSSES: 1.0}, ARRIVALS, float(self.model.top is not None))]

    def of_mean_wait(self, _: Any) -> list[Ratio]:
        return [Ratio([], {WAITED: 1.0}, SERVED, slowest_time(self.model) * self._can_wait())]

    def of_wait_distribution(self, measure: Any) -> list[Ratio]:
        first = WAITED + 1 + len(self.wait_limits)
        self.wait_limits += measure.x
        return [Ratio([], {first + k: 1.0}, SERVED, float(self._can_wait())) for k in range(len(measure.x))]

    def of_wait_tail(self, measure: Any) -> list[Ratio]:
        """All who are served, less those whose wait was within x."""
        ratios = self.of_wait_distribution(measure)
        return [one._replace(tallies={SERVED: 1.0} | dict.fromkeys(one.tallies, -1.0)) for one in ratios]

    def of_series(self, measure: Any) -> list[Ratio]:
        return [self.of_summand(one) for one in summands(self.model, measure)]

    def of_summand(self, summand: Summand) -> Ratio:
        series = summand.series
        if series not in self.series:
            self.series.append(series)
        denominator = TIME if series.per_time else SERVED + 1 + self.series.index(series)
        return Ratio([], {}, denominator, plausible_change(self.model, summand), summand=summand)

    def _can_wait(self) -> bool:
        assert isinstance(self.model, Queue)
        return longest_wait(self.model) > 0


_RATIOS: dict[Question | None, Callable[[StationaryRatios, Any], list[Ratio]]] = {
    **dict.fromkeys(questions.OF_THE_STATE, StationaryRatios.of_the_state),
    questions.LEVEL_DEVIATION: StationaryRatios.of_the_state,
    questions.MEAN_REWARD: StationaryRatios.of_reward,
    questions.LOSS_PROBABILITY: StationaryRatios.of_loss,
    questions.MEAN_WAIT: StationaryRatios.of_mean_wait,
    questions.WAIT_DISTRIBUTION: StationaryRatios.of_wait_distribution,
    WAIT_TAIL: StationaryRatios.of_wait_tail,
}
LONG_RUN_QUESTIONS = frozenset(_RATIOS) | SERIES_QUESTIONS
