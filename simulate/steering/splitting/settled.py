"""Splitting for the long run and for passage times, where the model is too large or has orbits.

Both wait until the ensemble has *settled*: every particle has been back to the heaviest band and kind within
the last stretch of time. A trap, a plateau or a slow phase holds particles for longer, and so is found out.
"""

from abc import abstractmethod
from typing import Any

import numpy as np

from ....scenarios import Array, Scenario, Start, questions
from ...engines.engine import CompiledEngine
from ...engines.trace import ANY, BEGUN, STEP
from ...experiments.mixing import long_run_starts, wells
from ...experiments.ratios import StationaryRatios, point_numbers
from ...kernels import Integers
from ...observers.tallies import TIME, WAITED
from ..experiment import Audit, Design, Survey
from ..screening import Screening, screen_long_run
from .experiment import FEWEST_PER_GROUP, Parts, SplittingExperiment, course_of
from .population import Population, Replicates
from .workspace import ENDED, Course

_FIRST_STEPS = 64
_TRIAL_REPLICATES = 3
"""Each has a start of its own. Only those starts are used, since only they are known to be forgotten."""
_BARRIERS = 4
"""In each stretch, so that the particles' clocks stay near one another."""


class _Settling(SplittingExperiment):
    """The course is two stretches of warm-up, in row 0, and then two that are observed, in row 1.

    A trial watches the second stretch. So it is only by the end of that one that all are known to come home.
    """

    _engine: CompiledEngine
    _discrete: bool
    _wells: list[int]
    """The wells that paths could get to."""

    def survey(self, most_events: int, rng: np.random.Generator) -> Survey:
        trace = next(self._engine.run(self.starts[0], _FIRST_STEPS, rng, False))
        design = {"stretch": float(trace.clock[_FIRST_STEPS])}
        if self._ending().get("stationary"):
            design["steps"] = 4.0 * _FIRST_STEPS  # of the whole course
        spent, doubt = 0, None
        while True:
            trial = self._course(design, stretches=1)
            arguments = _TRIAL_REPLICATES, FEWEST_PER_GROUP, 1, (most_events - spent) / 4
            found, events = self.population.run(trial, self.starts, *arguments, rng)
            spent += events
            if found is None:
                break
            if (doubt := self.population.stragglers(found)) is None:
                if doubt := self._unreached_well(found):
                    break
                # So small a trial can pass by luck, or before anything has reached the slow states.
                found, events = self.survey_run(design, most_events - spent, rng)
                spent += events
                if found is None or (doubt := self.population.stragglers(found)) is None:
                    return self.survey_from(design, found, spent, most_events, rng)
            design = {key: 2 * value for key, value in design.items()}
        audits = [(np.arange(len(self.points)), Audit.unbounded(len(self.points), doubt))] if doubt else []
        return Survey(None, None, audits, spent)

    def course(self, design: Design) -> Course:
        return self._course(design, stretches=2)

    def _unreached_well(self, found: Replicates) -> str | None:
        beyond = [level for level in self._wells if level and not self.population.reaches(found, level)]
        return f"the well at level {beyond[0]}, which even splitting does not reach" if beyond else None

    def _course(self, design: Design, stretches: int) -> Course:
        """So many `stretches` of warm-up, and as many that are observed."""
        steps = np.arange(1, 2 * stretches * _BARRIERS + 1)
        barriers = design["stretch"] * steps / _BARRIERS
        barriers = np.ceil(barriers) if self._discrete else barriers
        warm_up = stretches * _BARRIERS
        return course_of(barriers, steps > warm_up, home_barrier=warm_up - 1, **self._ending())

    @abstractmethod
    def _ending(self) -> dict[str, Any]:
        """The fields of the course that say whether and when a particle ends."""


class LongRunSplitting(_Settling):
    """The stationary ratios. Deviations and the waits' distribution get an audit, but no estimate."""

    def __init__(self, scenario: Scenario, engine: CompiledEngine) -> None:
        self._ratios = ratios = StationaryRatios(scenario)
        self._engine, self._discrete, self._wells = engine, scenario.model.discrete, wells(scenario.model)
        starts = long_run_starts(scenario)
        self.starts, self.points = starts[:_TRIAL_REPLICATES], np.array(sorted(ratios.ratio_of))
        self._asked = [ratios.ratio_of[point] for point in self.points]
        self._factors = ratios.tally_factors()[: WAITED + 1, self._asked]
        self._of_wait = ratios.tally_factors()[WAITED + 1 :, self._asked].any(axis=0)
        times = np.full(len(scenario.points()), np.nan)
        for measure, grid in zip(scenario.measures, point_numbers(scenario), strict=True):
            if measure.question == questions.LEVEL_DEVIATION:
                times[grid] = np.array([np.inf if at is None else at for at in measure.ats])[:, None]
        self._deviation_times = times[self.points]
        self._of_deviation = ~np.isnan(self._deviation_times)
        levels = np.array([np.atleast_1d(start.level) for start in starts])
        columns = [ratio.terms for ratio in ratios.ratios]
        self.population = Population(scenario.model, engine, columns, levels, stationary=True)

    def screen(self, planned: float, rng: np.random.Generator) -> Screening:
        return screen_long_run(self._engine, self.starts[0], planned, rng)

    def _ending(self) -> dict[str, Any]:
        return {"hit": self._engine.hit(0), "stationary": True}

    def sums(self, design: Design, functions: Array, counts: Array) -> tuple[Array, Array]:
        numerators = functions[..., 1, self._asked] + counts[..., 1, : WAITED + 1] @ self._factors
        return numerators, counts[..., 1, self._ratios.denominators()[self._asked]]

    def values(self, design: Design, functions: Array, counts: Array) -> Array:
        return np.where(self._of_wait | self._of_deviation, np.nan, super().values(design, functions, counts))

    def audit_of(self, design: Design, whole: Parts, rare: Parts) -> tuple[Array, Array]:
        above, below = super().audit_of(design, whole, rare)
        # The customers who come in a rare state may have any wait.
        either = np.where(
            self._of_wait, self.sums(design, *rare)[1] / self.sums(design, *whole)[1], above + below
        )
        # A deviation takes off π(x) for its whole time, or for as long as the model takes to settle.
        times = np.where(np.isinf(self._deviation_times), design["stretch"], self._deviation_times)
        either = either * np.where(self._of_deviation, times, 1)
        both_ways = self._of_wait | self._of_deviation
        return np.where(both_ways, either, above), np.where(both_ways, either, below)


class PassageSplitting(_Settling):
    """One mean passage time: the time spent on the course, plus the survivors over their hazard."""

    def __init__(
        self,
        scenario: Scenario,
        engine: CompiledEngine,
        start: Start,
        level: int,
        phase: int | None,
        point: Integers,
    ) -> None:
        self._engine, self._discrete, self.starts, self.points = (
            engine,
            scenario.model.discrete,
            [start],
            point,
        )
        assert isinstance(start.level, int)
        self._wells = [one for one in wells(scenario.model) if level < min(one, start.level)]
        self._hit = engine.hit(BEGUN | STEP, level, phase=ANY if phase is None else phase - 1)
        self.population = Population(
            scenario.model, engine, [], np.array([[start.level], [level]]), stationary=True
        )

    def _ending(self) -> dict[str, Any]:
        return {"hit": self._hit, "hits": 1}

    def sums(self, design: Design, functions: Array, counts: Array) -> tuple[Array, Array]:
        """The time, and the weight that ends, in the stretches that are observed."""
        return counts[..., 1, [TIME]], counts[..., 1, [ENDED]]

    def values(self, design: Design, functions: Array, counts: Array) -> Array:
        return counts[..., TIME].sum(axis=-1, keepdims=True) + self._time_to_come(design, functions, counts)

    def audit_of(self, design: Design, whole: Parts, rare: Parts) -> tuple[Array, Array]:
        late_share = np.nan_to_num(self.sums(design, *rare)[0] / self.sums(design, *whole)[0])
        above = rare[1][..., TIME].sum(axis=-1, keepdims=True) + late_share * self._time_to_come(
            design, *whole
        )
        return above, np.zeros_like(above)

    def _time_to_come(self, design: Design, functions: Array, counts: Array) -> Array:
        """Once settled, the survivors end at a constant rate."""
        time, ended = self.sums(design, functions, counts)
        survivors = counts[..., 2, [TIME]]
        return np.where(survivors > 0, survivors * time / ended, 0.0)

    def course(self, design: Design) -> Course:
        course = super().course(design)
        course.snapshot_rows[-1] = 2
        return course
