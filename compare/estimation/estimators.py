"""From an experiment's observations to estimates of the scenario's points."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...scenarios import Array
from ...simulate.experiments.long_run import SEGMENTS, WARM_UP, LongRun, Observations
from ...simulate.experiments.regeneration import Ending
from ...simulate.observers.moments import COUNT, CUBES, GREATEST, LEAST, MEAN, SQUARES
from ...simulate.observers.tallies import TIME
from .controls import controlled
from .intervals import Estimates

FEWEST_PATHS = 200
"""Fewer observations than this say too little of their own spread to give an interval for a mean."""

_TAIL = 2.5
"""A sample whose mean is too low also has too low a maximum, so the extra observation lies further out."""

_CORRELATION = 0.15
"""Neighbouring segments that are more correlated than this, beyond the noise, are too short."""
_VARIANCE_RATIO = 2.5
"""Runs that differ more than so many times what their segments predict have not forgotten their starts."""
_ROUNDING = 1e-11


def path_estimates(summary: Array, max_unseen_effect: Array, binary: Array) -> Estimates:
    """The mean of each column over independent paths. `max_unseen_effect` is as for a `Reading`."""
    count = np.maximum(summary[COUNT], 1)
    enough = summary[COUNT] >= np.where(binary, 1, FEWEST_PATHS)
    return replace(
        Estimates.exact(np.where(summary[COUNT] > 0, summary[MEAN], np.nan)),
        variance=np.where(enough, summary[SQUARES] / (count * np.maximum(count - 1, 1)), np.inf),
        third=summary[CUBES] / count**3,
        above=_TAIL * np.maximum(summary[GREATEST] - summary[MEAN], max_unseen_effect) / count,
        below=_TAIL * np.maximum(summary[MEAN] - summary[LEAST], max_unseen_effect) / count,
        freedom=np.maximum(count - 1, 1),
        trials=summary[COUNT] * binary,
    )


class Influence(NamedTuple):
    """Estimates from long runs, linearised: the error of each is the sum of its shares over all segments."""

    value: Array
    shares: Array
    """Shape (runs, segments, estimates), the warm-up included."""
    unseen: Array
    """How far a stretch unlike any seen, as long as the model takes to mix, would move each estimate."""

    def estimates(self) -> Estimates:
        """The spread comes from whole runs, which are independent however correlated their segments are."""
        by_run = self.shares[:, WARM_UP:].sum(axis=1)
        runs = len(by_run)
        return replace(
            Estimates.exact(self.value),
            variance=np.where(np.isnan(self.value), np.inf, (by_run**2).sum(axis=0) * runs / (runs - 1)),
            third=(by_run**3).sum(axis=0),
            above=np.maximum(self.shares.max(axis=(0, 1)), self.unseen),
            below=np.maximum(-self.shares.min(axis=(0, 1)), self.unseen),
            freedom=np.full(len(self.value), runs - 1.0),
        )


class RatioEstimator:
    """The ratios of a long run, as ratios of sums over all runs. `length` is the steps in a segment."""

    def __init__(self, experiment: LongRun, observed: Observations, length: int) -> None:
        self._experiment, self._length = experiment, length
        denominators = observed.denominators[:, :, [column.denominator for column in experiment.ratios]]
        totals = denominators[:, WARM_UP:].sum(axis=(0, 1))
        self._totals = np.where(totals > 0, totals, np.nan)
        self.values = observed.numerators[:, WARM_UP:].sum(axis=(0, 1)) / self._totals
        self._shares = np.nan_to_num((observed.numerators - self.values * denominators) / self._totals)
        self._surprises = observed.surprises[:, WARM_UP:].sum(axis=1)
        self._steps = len(denominators) * SEGMENTS * length
        self.step_time = float(observed.denominators[:, WARM_UP:, TIME].sum() / self._steps)

    def shortest_length(self) -> float:
        """The fewest steps in a segment that the model's slowest phases allow."""
        return float(2 * self._experiment.slowest / self.step_time)

    def mixed(self) -> bool:
        """Whether segments are long enough to be nearly independent, in every column."""
        shares = self._shares[:, WARM_UP:]
        squares = (shares**2).sum(axis=(0, 1))
        varying = squares > (_ROUNDING * np.nan_to_num(self.values)) ** 2
        products = shares[:, 1:] * shares[:, :-1]
        # The allowance for noise comes from the products themselves, so one rare cluster raises no alarm.
        noise = 3 * np.sqrt((products**2).sum(axis=(0, 1)))
        correlated = products.sum(axis=(0, 1)) > _CORRELATION * squares + noise
        apart = (shares.sum(axis=1) ** 2).sum(axis=0) > _VARIANCE_RATIO * squares
        return self._length >= self.shortest_length() and not (varying & (correlated | apart)).any()

    def influence(self, numbers: list[int], mixing_length: int) -> Influence:
        """The ratios with these numbers."""
        ratios = [self._experiment.ratios[number] for number in numbers]
        # Where the denominator counts customers, a stretch could hold far more than its share of them.
        denominator_per_step = [self.step_time if ratio.denominator == TIME else 1.0 for ratio in ratios]
        per_step = np.multiply([ratio.max_unseen_effect for ratio in ratios], denominator_per_step)
        per_step += [ratio.unseen_effect_per_step for ratio in ratios]
        unseen = np.nan_to_num(mixing_length * per_step / self._totals[numbers])
        return Influence(self.values[numbers], self._shares[:, :, numbers], unseen)

    def point_estimates(
        self, durations: dict[int, float], ending: Ending | None, mixing_length: int
    ) -> Estimates:
        """What the long run adds to each point of `experiment.ratio_of`, in that order.

        That is all of a stationary point. A deviation's paths, of mean length `durations[point]`, measure the
        integral of 1{x} less its rough share, so the rest of π(x) is taken off here. Where the paths end
        at a regeneration, what a stationary start would gather until then is taken off too: the covariance of
        1{x} with the age.
        """
        experiment = self._experiment
        points = list(experiment.ratio_of)
        value, shares, unseen = self.influence(list(experiment.ratio_of.values()), mixing_length)
        share_of_time = value.copy()
        weights = np.array([-durations[point] if point in durations else 1.0 for point in points])
        rough_shares = dict(enumerate(ending.rough_shares if ending else ()))
        value = weights * (value - [rough_shares.get(point, 0.0) for point in points])
        aged = [index for index, point in enumerate(points) if point in experiment.aged_ratio_of]
        if ending is None:
            value[aged] = np.nan
        if experiment.mean_age is None or not (ending and ending.regeneration):
            found = Influence(value, shares * weights, unseen * np.abs(weights))
            errors = found.shares[:, WARM_UP:].sum(axis=1)
            return controlled(found.estimates(), errors, self._surprises, found.unseen)

        age = self.influence([experiment.mean_age], mixing_length)
        product = self.influence([experiment.aged_ratio_of[points[index]] for index in aged], mixing_length)
        value[aged] -= product.value - share_of_time[aged] * age.value
        unseen = unseen * np.abs(weights)
        unseen[aged] += product.unseen * age.value
        weights[aged] += age.value
        shares = shares * weights
        shares[:, :, aged] -= product.shares - share_of_time[aged] * age.shares
        return Influence(value, shares, unseen).estimates()
