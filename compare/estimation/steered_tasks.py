"""The units of steered simulation: an inventory, a survey of one experiment, and chunks of its runs."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...simulate.experiments.preparation import steerable_engine
from ...simulate.experiments.scope import on_tables
from ...simulate.steering.bounds.inventory import bounded_audits, impossible_points
from ...simulate.steering.choice import needs_no_audit, steered_experiments
from ...simulate.steering.experiment import Design, Sample
from ...simulate.steering.hidden_modes import hidden_modes
from ...simulate.steering.screening import MOST_SCREENING_EVENTS
from ...simulate.steering.zeros import proved_zeros
from .tasks import Result, Task

_LEAST_SURVEY = 10_000
"""With fewer events, a survey would overrun them before it first looked."""
_STEERED_STREAMS = 100
"""Added to a look, it gives random streams that no plain run has."""


@dataclass(frozen=True, kw_only=True)
class Inventory(Task):
    """What the rules alone say: which experiments there are, which points are 0, and what may be hidden."""

    def _identity(self) -> list[Any]:
        return []

    def _run(self) -> Result:
        experiments = [
            {
                "name": one.name,
                "points": one.points.tolist(),
                "speed": one.nominal_speed,
                "handicap": one.handicap,
            }
            for one in steered_experiments(self.scenario)
        ]
        return {"experiments": experiments} | (
            self._of_tables() if on_tables(self.scenario) else self._of_bounds()
        )

    def _of_tables(self) -> Result:
        model, engine = self.scenario.model, steerable_engine(self.scenario)
        return {
            "zeros": np.flatnonzero(proved_zeros(self.scenario, engine)).tolist(),
            "needs no audit": needs_no_audit(model),
            "hidden modes": [list(mode) for mode in hidden_modes(model)] if model.signed else [],
            "audits": [],
            "events": 0,
        }

    def _of_bounds(self) -> Result:
        audits, events = bounded_audits(self.scenario, self._stream(_STEERED_STREAMS))
        return {
            "zeros": impossible_points(self.scenario),
            "needs no audit": False,
            "hidden modes": [],
            "audits": [
                one._asdict() | {"above": one.above.tolist(), "below": one.below.tolist(), "bound": True}
                for one in audits
            ],
            "events": events,
        }


@dataclass(frozen=True, kw_only=True)
class SurveyTask(Task):
    """The survey of one steered experiment. If only an audit is wanted, a screening may make it needless."""

    experiment: int
    most_events: int
    planned: int | None
    """If only an audit is wanted: the paths of the plain run, or the events of the long run."""

    def _identity(self) -> list[Any]:
        return [self.experiment, self.most_events, self.planned]

    def _run(self) -> Result:
        if self.most_events < _LEAST_SURVEY:
            return {"screened": False, "design": None, "audits": [], "events": 0}
        experiment = steered_experiments(self.scenario)[self.experiment]
        rng, screening = self._stream(_STEERED_STREAMS, self.experiment, self.planned is not None), 0
        if self.planned is not None and self.most_events >= 2 * MOST_SCREENING_EVENTS:
            passed, screening = experiment.screen(self.planned, rng)
            if passed:
                return {"screened": True, "events": screening}
        survey = experiment.survey(self.most_events - screening, rng)
        audits = [
            {
                "places": places.tolist(),
                "above": one.above.tolist(),
                "below": one.below.tolist(),
                "parts": one.parts,
            }
            for places, one in survey.audits
            if on_tables(self.scenario)  # elsewhere the bounds stand, which allow for the controls too
        ]
        sample = survey.sample and _as_data(survey.sample)
        found = {"design": survey.design, "sample": sample, "audits": audits}
        return found | {"screened": False, "events": screening + survey.events}


@dataclass(frozen=True, kw_only=True)
class SteeredChunk(Task):
    """An independent run of a steered experiment, whose size is `events`."""

    experiment: int
    look: int
    index: int
    design: Design = field(repr=False)
    speed: float

    @property
    def seconds(self) -> float:
        return self.events / self.speed

    def _identity(self) -> list[Any]:
        return [self.experiment, self.look, self.index, self.design]

    def _run(self) -> Result:
        rng = self._stream(_STEERED_STREAMS + 1 + self.look, self.experiment, self.index)
        return _as_data(
            steered_experiments(self.scenario)[self.experiment].run(self.design, self.events, rng)
        )


def _as_data(sample: Sample) -> Result:
    return {name: np.asarray(part).tolist() for name, part in sample._asdict().items()}
