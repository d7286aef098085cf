"""What the latest run of each plain experiment says about a scenario's points."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from ...scenarios import Array, Scenario, questions
from ...simulate.experiments.long_run import Observations
from ...simulate.experiments.ratios import point_numbers
from ...simulate.experiments.regeneration import Ending
from ...simulate.experiments.replications import PATH_LENGTH, TAPERED_MEAN
from ...simulate.experiments.scope import on_tables
from ...simulate.kernels import Booleans, Integers
from ...simulate.observers import moments
from .audits import Audits
from .estimators import FEWEST_PATHS, RatioEstimator, path_estimates
from .intervals import Estimates
from .tasks import LONG_RUN, RUNS, Result, long_run_of, replications_of


@dataclass
class PlainExperiment:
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
    streamed: bool = False
    too_long: bool = False
    """Whether a path did not fit in memory."""
    crowd_cost: float | None = None
    """The events that take as long as a crowd of any size, if one can stand in for its paths."""


class PlainRuns:
    """Begins with the pilot's result. Each later look at an experiment replaces the one before."""

    def __init__(self, scenario: Scenario, pilot: Result, audits: Audits, controlled: bool) -> None:
        self._scenario, self._audits, self._controlled = scenario, audits, controlled
        self._measures = list(zip(scenario.measures, point_numbers(scenario), strict=True))
        self.count = sum(grid.size for _, grid in self._measures)
        self.ending: Ending | None = pilot["ending"] and Ending.from_data(pilot["ending"])
        self.mixing_length = 0
        """The steps after which the model has nearly forgotten its state."""
        self.experiments: dict[int, PlainExperiment] = {}
        self._parts: dict[int, tuple[Integers, Estimates]] | None = None
        self._durations: dict[int, float] = {}

        for number, paths in enumerate(replications_of(scenario, self.ending)):
            result = pilot["paths"][number]
            self.experiments[number] = PlainExperiment(
                paths.points,
                streamed=result["streamed"],
                too_long=result["too long"],
                crowd_cost=result["crowd"],
            )
            self.record(number, 0, [result])
        self._long_run_points = np.array(list(long_run_of(scenario).ratio_of), np.int64)
        if len(self._long_run_points):
            experiment = PlainExperiment(self._long_run_points, mixed=False, hopeless=True)
            self.experiments[LONG_RUN] = experiment
            if long_run := pilot["long_run"]:
                self.record(LONG_RUN, 0, [long_run])
                self.mixing_length = long_run["size"]
                experiment.mixed, experiment.hopeless = long_run["mixed"], not long_run["mixed"]

    def record(self, number: int, look: int, chunks: list[Result]) -> None:
        """Take the results of all chunks of one experiment, in their order."""
        experiment, events = self.experiments[number], sum(chunk["events"] for chunk in chunks)
        self._parts = None
        if number == LONG_RUN:
            sums = (np.concatenate([chunk[part] for chunk in chunks]) for part in Observations._fields)
            observed, length = Observations(*sums), chunks[0]["size"]
            observed = observed._replace(surprises=observed.surprises * self._controlled)
            experiment.data = RatioEstimator(long_run_of(self._scenario), observed, length)
            experiment.size, experiment.mixed = length * len(observed.numerators), experiment.data.mixed()
            if not experiment.mixed:  # the pilot was too short to see the slowest of the model's clocks
                self.mixing_length = 2 * length
        elif any(chunk["summary"] is None for chunk in chunks):
            experiment.hopeless = True
            return
        else:
            summary = reduce(moments.merge, (np.array(chunk["summary"]) for chunk in chunks))
            paths = replications_of(self._scenario, self.ending)[number]
            experiment.size = sum(chunk["size"] for chunk in chunks)
            per_step = paths.per_column("unseen_effect_per_step")
            unseen = paths.per_column("max_unseen_effect") + per_step * events / experiment.size
            experiment.data = path_estimates(summary, unseen, paths.per_column("binary"))
        experiment.cost, experiment.look = events / experiment.size, look

    def least_size(self, number: int) -> int:
        """The size below which a run is not worth making."""
        return 2 * RUNS * self.mixing_length if number == LONG_RUN else 5 * FEWEST_PATHS

    def parts(self) -> dict[int, tuple[Integers, Estimates]]:
        """What each experiment adds to which points. A deviation is the sum of two experiments' parts."""
        if self._parts is None:
            self._parts, self._durations = {}, self._fixed_durations()
            for number, experiment in self.experiments.items():  # the long run comes last
                points, data = experiment.points, experiment.data
                if isinstance(data, RatioEstimator):
                    data = data.point_estimates(self._durations, self.ending, self.mixing_length)
                elif data is None:
                    data = Estimates.unknown(np.full(len(points), np.nan))
                elif (points == PATH_LENGTH).any():
                    length = float(data.value[points == PATH_LENGTH][0])
                    self._durations |= dict.fromkeys(points.tolist(), length)
                self._parts[number] = points[points != PATH_LENGTH], data.take(points != PATH_LENGTH)
        return self._parts

    def audited(self, number: int, growth: Array | float = 1.0) -> Estimates:
        """An experiment's part, as so many times its size would give it, with what that run would not see."""
        (points, part), (units, events) = self.parts()[number], self.extent(number)
        above, below = self._audits.effects(points, units * growth, events * growth)
        above, below = (side * self._audit_scales(points) for side in (above, below))
        audited = self.needs_audit(number)
        if not np.isscalar(growth):  # a forecast, which expects the audits to come to find nothing
            part, audited = part.grown(growth), audited & ~self._audits.awaited[points]
        return replace(
            part, missed_above=np.where(audited, above, 0), missed_below=np.where(audited, below, 0)
        )

    def extent(self, number: int) -> tuple[float, float]:
        """The paths of an experiment or the events of a long run, and its events."""
        experiment = self.experiments[number]
        events = experiment.size * experiment.cost
        return events if number == LONG_RUN else experiment.size, events

    def needs_audit(self, number: int) -> Booleans:
        """For each point of an experiment's part. A binomial interval allows for all that is unseen."""
        points, part = self.parts()[number]
        certain = (part.variance == 0) & (part.above == 0) & (part.below == 0)
        audited_with_long_run = np.isin(points, self._long_run_points) & (number != LONG_RUN)
        return ~(certain | (part.trials > 0) | audited_with_long_run)

    def estimates(self) -> tuple[Estimates, Integers]:
        """Each point's estimate, and the look that its interval belongs to: 0 if it has no interval."""
        total = Estimates.exact(np.zeros(self.count))
        latest, usable = np.zeros(self.count, int), np.ones(self.count, bool)
        for number, (points, _) in self.parts().items():
            experiment = self.experiments[number]
            total = total.add_at(points, self.audited(number))
            latest[points] = np.maximum(latest[points], experiment.look)
            usable[points] &= experiment.look > 0 and experiment.mixed
        return total, latest * (usable & np.isfinite(total.value))

    def _fixed_durations(self) -> dict[int, float]:
        """For each point of a deviation, the mean length of its paths, or 0 until they have shown it."""
        durations = {}
        for measure, grid in self._measures:
            if measure.question == questions.LEVEL_DEVIATION:
                for (start, place, _), point in np.ndenumerate(grid):
                    at = measure.ats[place]
                    durations[int(point)] = self._tapered_duration(start) if at is None else at
        return durations

    def _tapered_duration(self, start: int) -> float:
        return TAPERED_MEAN * self.ending.horizons[start] if self.ending and self.ending.horizons else 0.0

    def _audit_scales(self, points: Integers) -> Array:
        """The audit of a queue does not know how long the paths of a deviation to infinity last.

        So it is for one unit of time.
        """
        if self.ending is None or on_tables(self._scenario):
            return np.ones(len(points))
        endless, least = long_run_of(self._scenario).aged_ratio_of, self.ending.mixing_time
        return np.array([max(self._durations[point], least) if point in endless else 1.0 for point in points])
