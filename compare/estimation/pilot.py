"""The pilot: small plain runs that show how the model mixes and how much its observations vary.

No interval uses them.
"""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from ...simulate.engines.engine import LONGEST_PATH, Engine
from ...simulate.experiments.crowds import crowd_cost
from ...simulate.experiments.long_run import LongRun
from ...simulate.experiments.preparation import engine_for, speed_of
from ...simulate.experiments.regeneration import Ending, find_regeneration
from ...simulate.experiments.replications import Replications
from ...simulate.steering.bounds.horizons import horizons
from .estimators import FEWEST_PATHS, RatioEstimator
from .tasks import RUNS, Result, Task, long_run_of, long_run_result, replications_of, run_steps

_RUNS = RUNS // 2
_SHORTEST_SEGMENT = 64
_MOST_SCOUTING = 2**19
"""The steps spent on choosing a regeneration state."""
_FIRST_PATHS, _ENOUGH_PATHS, _GROWTH = 16, 4096, 16
_BRIEF_SECONDS = 0.05
_SHARE_OF_BUDGET = 4
"""The pilot of the long run, and those of the paths together, each take at most 1 in so many events."""


@dataclass(frozen=True, kw_only=True)
class Pilot(Task):
    """The pilot of all of a scenario's plain experiments."""

    budget: int
    patience: int
    """The budget as far as any one experiment is concerned. It is less where steering can take over."""

    def _identity(self) -> list[Any]:
        return [self.budget, self.patience]

    def _run(self) -> Result:
        engine, rng = engine_for(self.scenario, self.engine), self._stream(0)
        long_run, ending, events = None, None, 0
        if long_run_of(self.scenario).ratio_of:
            long_run, ending, events = self._pilot_long_run(engine, long_run_of(self.scenario), rng)
        experiments = replications_of(self.scenario, ending)
        allowance = min((self.budget - events) // (len(experiments) or 1), self.patience) // _SHARE_OF_BUDGET
        paths = [self._pilot_paths(engine, one, allowance, rng) for one in experiments]
        return {
            "long_run": long_run,
            "ending": ending and asdict(ending),
            "paths": paths,
            "events": events + sum(result["spent"] for result in paths),
        }

    def _pilot_long_run(
        self, engine: Engine, experiment: LongRun, rng: np.random.Generator
    ) -> tuple[Result | None, Ending | None, int]:
        """Lengthen segments until they are nearly independent, or a run of such segments is too dear."""
        longest = min(self.budget, self.patience) // run_steps(_SHARE_OF_BUDGET * _RUNS, 1)
        length, events, regeneration = min(_SHORTEST_SEGMENT, 2 * longest), 0, None
        if length == 0:
            return None, None, 0
        while True:
            if experiment.aged_ratio_of:
                scouting = min(run_steps(_RUNS // 4, length), _MOST_SCOUTING)
                regeneration = find_regeneration(
                    experiment.model, engine, experiment.starts[0], scouting, rng
                )
                events += scouting
            observed = experiment.run(engine, range(_RUNS), length, regeneration, rng)
            events += run_steps(_RUNS, length)
            ratios = RatioEstimator(experiment, observed, length)
            mixed = length >= _SHORTEST_SEGMENT and ratios.mixed()
            longer = min(max(4 * length, int(1.5 * ratios.shortest_length())), longest)
            if mixed or longer < max(2 * length, ratios.shortest_length()):
                break
            length = longer
        result = long_run_result(observed, length) | {"mixed": mixed}
        if not (mixed and experiment.aged_ratio_of):
            return result, None, events
        shares = np.zeros(max(experiment.aged_ratio_of) + 1)
        for point in experiment.aged_ratio_of:
            shares[point] = ratios.values[experiment.ratio_of[point]]
        ending = Ending(length * ratios.step_time, tuple(shares.tolist()), regeneration)
        if regeneration:
            return result, ending, events
        times, scouting = horizons(self.scenario, length, ending.mixing_time, rng)
        return result, replace(ending, horizons=times) if times else None, events + scouting

    def _pilot_paths(
        self, engine: Engine, experiment: Replications, allowance: int, rng: np.random.Generator
    ) -> Result:
        """Draw more and more paths, until there are enough to judge their spread and cost."""
        brief = _BRIEF_SECONDS * speed_of(self.scenario, self.engine)
        result: Result = {"summary": None, "events": 0, "size": 0}
        paths, spent, streamed, too_long = _FIRST_PATHS, 0, False, False
        while True:
            left = max(allowance - spent, 0)
            summary, events = (experiment.run_streamed if streamed else experiment.run)(
                engine, paths, left, rng
            )
            spent += events
            if summary is None:
                too_long = not streamed and events <= left and left > LONGEST_PATH
                if not (too_long and experiment.can_be_streamed):
                    break
                streamed, too_long = True, False
                continue
            result = {"summary": summary.tolist(), "events": events, "size": paths}
            enough = paths >= _ENOUGH_PATHS or (paths >= FEWEST_PATHS and _GROWTH * events > brief)
            if enough or spent + 1.25 * _GROWTH * events > allowance:
                break
            paths *= _GROWTH
        crowd, scouting = crowd_cost(experiment, engine, rng) if result["size"] >= FEWEST_PATHS else (None, 0)
        return result | {
            "spent": spent + scouting,
            "streamed": streamed,
            "too long": too_long,
            "crowd": crowd,
        }
