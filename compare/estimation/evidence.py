"""What the latest run of each experiment says about a scenario's points."""

from collections import defaultdict
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from ...scenarios import Array, Deviation, FirstPassage, MeanLevel, Scenario, WaitMeasure
from ...simulate.experiments.long_run import Observations
from ...simulate.experiments.ratios import point_numbers
from ...simulate.experiments.regeneration import Regeneration
from ...simulate.kernels import Integers
from ...simulate.observers import moments
from ..settings import Settings
from .estimators import RatioEstimator, path_estimates
from .intervals import Estimates
from .tasks import LONG_RUN, Result, long_run_of, replications_of

ALPHA_SHARES = (0.8, 0.1, 0.05, 0.05)
"""The share of alpha that each look spends. The pilot is look 0, and gives no interval."""


@dataclass
class Experiment:
    """The latest look at one experiment. `size` counts paths, or runs times the steps in a segment."""

    points: Integers
    size: int = 0
    cost: float = 0.0
    """Events for each unit of size."""
    look: int = 0
    data: RatioEstimator | Estimates | None = None
    mixed: bool = True
    hopeless: bool = False
    """Whether no run within the budget can give an interval."""


class Evidence:
    """Begins with the pilot's result. Each later look at an experiment replaces the one before."""

    def __init__(self, scenario: Scenario, settings: Settings, pilot: Result) -> None:
        self._scenario, self._settings = scenario, settings
        grids = point_numbers(scenario)
        self._measures = list(zip(scenario.measures, grids, strict=True))
        self.count = sum(grid.size for grid in grids)
        regeneration = pilot["regeneration"]
        self.regeneration = (
            Regeneration(**(regeneration | {"rough_shares": tuple(regeneration["rough_shares"])}))
            if regeneration
            else None
        )
        self.mixing_length = 0
        """The steps after which the model has nearly forgotten its state."""
        self.experiments: dict[int, Experiment] = {}

        for number, paths in enumerate(replications_of(scenario, self.regeneration)):
            self.experiments[number] = Experiment(paths.points)
            self.record(number, 0, [pilot["paths"][number]])
        if points := list(long_run_of(scenario).ratio_of):
            experiment = self.experiments[LONG_RUN] = Experiment(np.array(points), mixed=False, hopeless=True)
            if long_run := pilot["long_run"]:
                self.record(LONG_RUN, 0, [long_run])
                self.mixing_length = long_run["size"]
                experiment.mixed, experiment.hopeless = long_run["mixed"], not long_run["mixed"]

    def record(self, number: int, look: int, chunks: list[Result]) -> None:
        """Take the results of all chunks of one experiment, in their order."""
        experiment, events = self.experiments[number], sum(chunk["events"] for chunk in chunks)
        if number == LONG_RUN:
            sums = (np.concatenate([chunk[part] for chunk in chunks]) for part in Observations._fields)
            observed, length = Observations(*sums), chunks[0]["size"]
            experiment.data = RatioEstimator(long_run_of(self._scenario), observed, length)
            experiment.size, experiment.mixed = length * len(observed.numerators), experiment.data.mixed()
            if not experiment.mixed:  # the pilot was too short to see the slowest of the model's clocks
                self.mixing_length = 2 * length
        elif any(chunk["summary"] is None for chunk in chunks):
            experiment.hopeless = True
            return
        else:
            summary = reduce(moments.merge, (np.array(chunk["summary"]) for chunk in chunks))
            paths = replications_of(self._scenario, self.regeneration)[number]
            experiment.size = sum(chunk["size"] for chunk in chunks)
            max_unseen_effect = (
                paths.per_column("max_unseen_effect")
                + paths.per_column("unseen_effect_per_step") * events / experiment.size
            )
            experiment.data = path_estimates(summary, max_unseen_effect, paths.per_column("binary"))
        experiment.cost, experiment.look = events / experiment.size, look

    def parts(self) -> dict[int, tuple[Integers, Estimates]]:
        """What each experiment adds to which points. A deviation is the sum of two experiments' parts."""
        parts: dict[int, tuple[Integers, Estimates]] = {}
        durations = {
            int(point): at or 0.0
            for measure, grid in self._measures
            if isinstance(measure, Deviation)
            for at, points in zip(measure.ats, grid.swapaxes(0, 1), strict=True)
            for point in points.flat
        }
        for number, experiment in self.experiments.items():  # the long run comes last
            points, data = experiment.points, experiment.data
            if isinstance(data, RatioEstimator):
                rough_shares = np.array(self.regeneration.rough_shares if self.regeneration else ())
                rough_shares = np.pad(rough_shares, (0, self.count - len(rough_shares)))
                data = data.point_estimates(durations, rough_shares, self.mixing_length)
                if not self.regeneration:
                    data.value[np.isin(points, list(long_run_of(self._scenario).aged_ratio_of))] = np.nan
            elif data is None:
                data = Estimates.unknown(np.full(len(points), np.nan))
            elif (points < 0).any():
                durations |= dict.fromkeys(points.tolist(), float(data.value[points < 0][0]))
            parts[number] = points[points >= 0], data.take(points >= 0)
        return parts

    def estimates(self) -> tuple[Estimates, Integers]:
        """Each point's estimate, and the look that its interval belongs to: 0 if it has no interval."""
        total = Estimates.exact(np.zeros(self.count))
        latest, usable = np.zeros(self.count, int), np.ones(self.count, bool)
        for number, (points, part) in self.parts().items():
            experiment = self.experiments[number]
            total = total.add_at(points, part)
            latest[points] = np.maximum(latest[points], experiment.look)
            usable[points] &= experiment.look > 0 and experiment.mixed
        return total, latest * (usable & np.isfinite(total.value))

    def alphas(self, looks: Integers | int) -> Array:
        """The chance with which one point's interval may miss at these looks."""
        return self._settings.alpha / self.count * np.array(ALPHA_SHARES)[np.maximum(looks, 1) - 1]

    def intervals(self, alpha: float | None = None) -> tuple[Array, Array]:
        """Intervals that hold together, or each at `alpha`, cut to the values that a measure can take."""
        estimates, looks = self.estimates()
        low, high = estimates.bounds(alpha or self.alphas(looks))
        low[looks == 0], high[looks == 0] = -np.inf, np.inf
        for measure, grid in self._measures:
            if measure.probability or isinstance(measure, MeanLevel | WaitMeasure | FirstPassage):
                ends = 0.0, 1.0 if measure.probability else np.inf
                low[grid], high[grid] = low[grid].clip(*ends), high[grid].clip(*ends)
        return low, high

    def tolerances(self, magnitudes: Array) -> Array:
        """Each point's tolerance, if the values had these magnitudes."""
        tolerances = np.empty(self.count)
        for measure, grid in self._measures:
            for points in grid:
                largest = float(np.nan_to_num(magnitudes[points]).max())
                tolerances[points] = self._settings.tolerance(self._scenario, measure, largest)
        return tolerances

    def too_wide(self) -> NDArray[np.bool_]:
        """An interval that is no wider than its tolerance cannot leave a verdict inconclusive."""
        low, high = self.intervals()
        return high - low > self.tolerances(np.maximum(low, -high).clip(min=0))

    def shortfalls(self) -> dict[str, list[str]]:
        """The measures with an interval that is too wide, by what is wrong with the budget."""
        wide, causes = self.too_wide(), defaultdict(list)
        for measure, grid in self._measures:
            behind = [one for one in self.experiments.values() if np.isin(one.points, grid[wide[grid]]).any()]
            if not all(
                one.mixed and (one.look or not isinstance(one.data, RatioEstimator)) for one in behind
            ):
                causes["is too short for the time that the model takes to mix; raise it"].append(measure.name)
            elif any(one.hopeless for one in behind):
                causes["does not max_unseen_effect the end of enough paths; raise it"].append(measure.name)
            elif behind:
                causes["leaves intervals too wide; raise it, or state a wider tolerance"].append(measure.name)
        return causes
