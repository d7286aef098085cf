"""All that is known of a scenario's points, from plain runs, steered runs and reachability."""

from typing import NamedTuple

import numpy as np

from ...scenarios import Array, Scenario
from ...simulate.experiments.preparation import speed_of
from ...simulate.experiments.ratios import point_numbers
from ...simulate.kernels import Booleans, Integers
from ...simulate.steering.hidden_modes import HiddenMode
from ..settings import Settings
from .audits import Audits
from .intervals import Estimates
from .plain_runs import PlainRuns
from .steered_runs import SteeredRuns
from .tasks import Result

ALPHA_SHARES = (0.8, 0.1, 0.05, 0.05)
"""The share of alpha that each look spends. Pilots and surveys are look 0, and give no interval."""
PLAIN_SHARE, STEERED_SHARE = 0.9, 0.1
"""Each kind of run has its own share, so both intervals of a point hold, and the narrower may be taken."""

PLAIN, REACHABILITY = "plain", "reachability"
_VISIBLE_BURSTS = 1e-3
"""Splitting on the level cannot be relied on to find bursts that are rarer than this, for each event."""


class Intervals(NamedTuple):
    """An entry for each point."""

    value: Array
    low: Array
    high: Array
    estimator: np.ndarray
    conflicting: Booleans
    """Whether the plain and the steered interval miss each other. The interval then spans both."""


class Evidence:
    """The experiments of one scenario, and the intervals that they give together."""

    def __init__(self, scenario: Scenario, settings: Settings, pilot: Result, inventory: Result) -> None:
        self.scenario, self.settings = scenario, settings
        self.measures = list(zip(scenario.measures, point_numbers(scenario), strict=True))
        self.count = sum(grid.size for _, grid in self.measures)
        self.probability, self.long_run, self._nonnegative = np.zeros((3, self.count), bool)
        for measure, grid in self.measures:
            self.probability[grid], self.long_run[grid] = measure.probability, measure.long_run
            self._nonnegative[grid] = measure.question is not None and measure.question.nonnegative
        self._nonnegative |= self.probability

        self.audits = Audits(self.count)
        self.audits.hidden_modes = [HiddenMode(*mode) for mode in inventory["hidden modes"]]
        if inventory["needs no audit"]:
            self.audits.clear(np.arange(self.count))
        for point, audit in enumerate(inventory["audits"]):
            self.audits.record(np.array([point]), audit)
        self.plain = PlainRuns(scenario, pilot, self.audits, not settings.plain)
        plain_speed = 0 if settings.budget or scenario.budget else speed_of(scenario, settings.engine)
        self.steered = [
            SteeredRuns(
                one["name"],
                np.array(one["points"]),
                one["speed"],
                one["handicap"],
                max(plain_speed / one["speed"], 1),
            )
            for one in inventory["experiments"]
        ]
        self.steering_handicaps = np.ones(self.count)
        """For each point, the handicap of its first choice among the steered experiments."""
        for experiment in reversed(self.steered):
            self.steering_handicaps[experiment.points] = experiment.handicap
        self._unreachable = np.isin(np.arange(self.count), inventory["zeros"])
        self.may_resolve = settings.engine == "compiled"
        """Whether runs are quick enough to spend any on resolving small probabilities."""
        bursts_show = all(mode.rate >= _VISIBLE_BURSTS for mode in self.audits.hidden_modes)
        self.may_steer = self.may_resolve and not settings.plain and bursts_show
        """Whether steered runs may give estimates. They audit in any case."""
        self._await_audits()

    def record_survey(self, number: int, result: Result) -> None:
        """Take the survey of a steered experiment."""
        experiment = self.steered[number]
        if result["screened"]:
            self.audits.clear(experiment.points)
        else:
            experiment.surveyed = True
            for audit in result["audits"]:
                self.audits.record(experiment.points[audit["places"]], audit)
            if result["design"] and self.may_steer:
                experiment.design = result["design"]
                experiment.record(0, [result["sample"]])
        self._await_audits()

    def _await_audits(self) -> None:
        coming = [point for one in self.steered if not one.surveyed for point in one.points]
        self.audits.awaited = np.isin(np.arange(self.count), coming) & ~self.audits.done

    def unaudited(self) -> Booleans:
        """The points whose plain runs need an audit that they do not have."""
        needed = np.zeros(self.count, bool)
        for number, (points, _) in self.plain.parts().items():
            needed[points] |= self.plain.needs_audit(number)
        return needed & ~self.audits.done & ~self.zero

    def alphas(self, looks: Integers | int, share: float) -> Array:
        """The chance with which one point's interval may miss at these looks."""
        return share * self.settings.alpha / self.count * np.array(ALPHA_SHARES)[np.maximum(looks, 1) - 1]

    @property
    def zero(self) -> Booleans:
        """The points that are 0 by reachability, unless a user's own model has shown otherwise."""
        return self._unreachable & ~(np.abs(self.plain.estimates()[0].value) > 0)

    @property
    def too_large(self) -> Booleans:
        """The points that a steered run has found to be beyond all intervals."""
        return np.isin(np.arange(self.count), [p for one in self.steered for p in one.points[one.too_large]])

    @property
    def unsteered(self) -> Booleans:
        """The points that no steered experiment has an estimate of."""
        return self.steered_estimates()[2] < 0

    def steered_estimates(self) -> tuple[Estimates, Integers, np.ndarray]:
        """Each point's steered estimate, its look, and its experiment, which is -1 if it has none."""
        estimates = Estimates.unknown(np.full(self.count, np.nan))
        looks, numbers = np.zeros(self.count, int), np.full(self.count, -1)
        for number, experiment in enumerate(self.steered):
            taken = np.isfinite(experiment.estimates.variance) & (numbers[experiment.points] < 0)
            points = experiment.points[taken]
            estimates = estimates.put(points, experiment.estimates.take(taken))
            looks[points], numbers[points] = experiment.look, number
        return estimates, looks, numbers

    def intervals(self, alpha: float | None = None) -> Intervals:
        """Intervals that hold together, or the same estimators' at `alpha` each."""
        (plain, plain_looks), (steered, steered_looks, numbers) = (
            self.plain.estimates(),
            self.steered_estimates(),
        )

        def bounds(given: float | None) -> tuple[Array, Array]:
            of_plain = self._bounds(plain, plain_looks, given or self.alphas(plain_looks, PLAIN_SHARE))
            of_steered = self._bounds(
                steered, steered_looks, given or self.alphas(steered_looks, STEERED_SHARE)
            )
            return of_plain, self._stretched(steered.value, of_steered)

        of_plain, of_steered = bounds(None)
        conflicting = (of_plain[0] > of_steered[1]) | (of_steered[0] > of_plain[1])
        use_steered = np.ptp(of_steered, axis=0) < np.ptp(of_plain, axis=0)
        use_steered |= (steered_looks > 0) & (plain_looks == 0)
        if alpha:
            of_plain, of_steered = bounds(alpha)
        both = np.minimum(of_plain[0], of_steered[0]), np.maximum(of_plain[1], of_steered[1])
        low, high = np.where(conflicting, both, np.where(use_steered, of_steered, of_plain))

        names, zero = np.array([*(one.name for one in self.steered), PLAIN], object), self.zero
        estimator = np.where(zero, REACHABILITY, names[np.where(use_steered, numbers, -1)])
        value = np.where(use_steered, steered.value.clip(low, high), plain.value)
        value, low, high = np.where(zero, 0.0, [value, low, high])
        return Intervals(value, low, high, estimator, conflicting)

    def rough_values(self) -> tuple[Array, Array]:
        """The best guess at each point, pilots and surveys included, and its standard error."""
        plain, steered = self.plain.estimates()[0], self.steered_estimates()[0]
        errors = [
            np.sqrt(
                one.variance
                + np.maximum(one.above, one.below) ** 2
                + one.missed_above**2
                + one.missed_below**2
            )
            for one in (plain, steered)
        ]
        for experiment in self.plain.experiments.values():
            errors[0][experiment.points[experiment.points >= 0]] += 0 if experiment.mixed else np.inf
        use_steered = np.isfinite(errors[1]) & ~(errors[0] <= errors[1])
        own_error = np.sqrt(plain.variance + np.maximum(plain.above, plain.below) ** 2)
        value, error = np.where(use_steered, (steered.value, errors[1]), (plain.value, own_error))
        return np.where(self.zero, 0.0, value), np.where(self.zero, 0.0, error)

    def tolerances(self, magnitudes: Array) -> Array:
        """Each point's tolerance, if the values had these magnitudes."""
        magnitudes, tolerances = np.nan_to_num(magnitudes), np.empty(self.count)
        for measure, grid in self.measures:
            for points in grid:
                sizes = magnitudes[points] if self.settings.relative else magnitudes[points].max()
                tolerances[points] = self.settings.tolerance(self.scenario, measure, sizes)
        return tolerances

    def too_wide(self) -> Booleans:
        """An interval that is no wider than its tolerance cannot leave a verdict inconclusive."""
        _, low, high, *_ = self.intervals()
        return high - low > self.tolerances(np.maximum(low, -high).clip(min=0))

    def _bounds(self, estimates: Estimates, looks: Integers, alpha: Array | float) -> Array:
        """Shape (2, points), cut to the values that a measure can take."""
        bounds = np.where(looks > 0, estimates.bounds(alpha), [[-np.inf], [np.inf]])
        return bounds.clip(np.where(self._nonnegative, 0, -np.inf), np.where(self.probability, 1, np.inf))

    def _stretched(self, value: Array, bounds: Array) -> Array:
        """A steered estimate is a product of many factors, so its upper bound is taken on the log scale."""
        with np.errstate(all="ignore"):
            stretched = value * np.exp(np.minimum((bounds[1] - value) / value, 1))
        high = np.where(self._nonnegative & (stretched > bounds[1]), stretched, bounds[1])
        return np.array([bounds[0], np.where(self.probability, np.minimum(high, 1), high)])
