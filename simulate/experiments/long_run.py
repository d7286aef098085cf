"""Stationary measures, observed on long runs that are cut into segments."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...scenarios import Array, Scenario, questions
from ..engines.engine import Engine
from ..engines.tables.engine import TabulatedEngine
from ..engines.trace import Trace
from ..kernels import Integers
from ..observers.census import RUNS_ABREAST, Census, takes_census
from ..observers.series import BUSY_AGE, Series, SeriesSums, Summand
from ..observers.state_cells import CellTable, constant_term, coordinate_term
from ..observers.tallies import ARRIVALS, SERVED, Tallies
from .mixing import long_run_starts, slowest_time
from .ratios import Ratio, StationaryRatios, point_numbers
from .regeneration import Regeneration

WARM_UP = 2
SEGMENTS = 16
"""A run is `WARM_UP` segments, which enter no estimate, and then `SEGMENTS` that do."""


class Observations(NamedTuple):
    """Sums over each segment of several runs."""

    numerators: Array
    """Shape (runs, segments, ratios)."""
    denominators: Array
    """Shape (runs, segments, tallies)."""
    surprises: Array
    """Shape (runs, segments, controls): sums whose mean is known to be 0."""


class LongRun(StationaryRatios):
    """An experiment: independent long runs, from starts that are spread over the model.

    A deviation to infinity adds *aged* ratios, which weight time by the time since the last regeneration.
    """

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.starts, self.slowest = long_run_starts(scenario), slowest_time(self.model)
        self.aged_ratio_of: dict[int, int] = {}
        """For each point of a deviation to infinity, the ratio of its indicator times the age."""
        for measure, grid in zip(scenario.measures, point_numbers(scenario), strict=True):
            if measure.question == questions.LEVEL_DEVIATION and measure.ats == (None,):
                for points in grid.T.reshape(grid.shape[-1], -1).tolist():
                    self.aged_ratio_of |= dict.fromkeys(
                        points, self._add(self.ratios[self.ratio_of[points[0]]])
                    )
        self.mean_age = self._add(Ratio([constant_term(1)], {})) if self.aged_ratio_of else None
        # The level is watched whatever is asked, since it is what mixes slowly in a heavy load.
        self.mean_level = len(self.ratios)
        for coordinate in range(self.model.dimensions):
            self._add(Ratio([coordinate_term(self.model.dimensions, coordinate)], {}))
        if (
            Series(questions.BUSY_PERIOD) in self.series
        ):  # or else one that outlasts the run would go unnoticed
            self._add(self.of_summand(Summand(Series(BUSY_AGE))))

    def _add(self, ratio: Ratio) -> int:
        self.ratios.append(ratio)
        return len(self.ratios) - 1

    def run(
        self,
        engine: Engine,
        runs: range,
        length: int,
        regeneration: Regeneration | None,
        rng: np.random.Generator,
    ) -> Observations:
        """Observe the runs with these numbers, in segments of `length` steps."""
        if isinstance(engine, TabulatedEngine) and takes_census(engine) and not (regeneration or self.series):
            return self._run_abreast(engine, runs, length, rng)
        table, observed = self.cell_table(engine), []
        sampled = bool(regeneration) or any(one.denominator >= SERVED for one in self.ratios)
        for number in runs:
            # A warm-up of random length keeps a periodic chain's runs from all ending alike.
            edges = length * np.arange(WARM_UP + SEGMENTS + 1)
            edges[1:] -= rng.integers(length // 2 + 1)
            traces = engine.run(self.starts[number % len(self.starts)], int(edges[-1]), rng, sampled)
            observed.append(self.observe(engine, table, traces, edges, regeneration))
        return Observations(*map(np.array, zip(*observed, strict=True)))

    def _run_abreast(
        self, engine: TabulatedEngine, runs: range, length: int, rng: np.random.Generator
    ) -> Observations:
        table, sums = self.cell_table(engine), []
        limits = self.wait_limits if any(one.denominator == SERVED for one in self.ratios) else None
        for first in range(0, len(runs), RUNS_ABREAST):
            numbers = rng.permutation(runs[first:][:RUNS_ABREAST])
            census = Census(engine, [self.starts[n % len(self.starts)] for n in numbers], table, limits, rng)
            first_segments = length - np.sort(rng.integers(length // 2 + 1, size=len(numbers)))
            sums.append(census.observe(first_segments, WARM_UP + SEGMENTS, length))
        counts, integrals = map(np.concatenate, zip(*sums, strict=True))
        return Observations(
            integrals + counts @ self.tally_factors(), counts[:, :, : SERVED + 1], counts[:, :, :0]
        )

    def cell_table(self, engine: Engine) -> CellTable:
        """The functions of the state that the ratios integrate."""
        return CellTable(self.model, engine.phase_of, [ratio.terms for ratio in self.ratios])

    def observe(
        self,
        engine: Engine,
        table: CellTable,
        traces: Iterable[Trace],
        edges: Integers,
        regeneration: Regeneration | None = None,
    ) -> Observations:
        """The sums of one run, whose segments begin at the steps `edges`."""
        used = {tally for ratio in self.ratios for tally in (*ratio.tallies, ratio.denominator)}
        age_from = None
        if regeneration:
            hit = engine.hit(regeneration.mask, regeneration.level, state=regeneration.state)
            age_from = hit, regeneration.hits
        tallies = Tallies(
            table, edges, ARRIVALS in used, self.wait_limits if SERVED in used else None, age_from
        )
        summed = {place: ratio.summand for place, ratio in enumerate(self.ratios) if ratio.summand}
        sums = SeriesSums(self.series, list(summed.values()), edges, engine.controls)
        for trace in traces:
            tallies.add(trace.bare())
            sums.add(trace)
        counts, integrals = tallies.counts(), tallies.integrals()
        if age_from:
            aged = [*self.aged_ratio_of.values(), self.mean_age]
            integrals[:, aged] = tallies.integrals(aged=True)[:, aged]
        integrals[:, list(summed)] = sums.totals()
        denominators = np.hstack([counts[:, : SERVED + 1], sums.weights()])
        return Observations(integrals + counts @ self.tally_factors(), denominators, sums.surprises)
