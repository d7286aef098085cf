"""What the splitting experiments share: how a survey, an audit and a run follow from a course."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ....scenarios import Array, Start
from ...engines.trace import Hit
from ..experiment import RARITIES, Audit, Design, Sample, SteeredExperiment, Survey, jackknife
from .population import AUDIT_CLASSES, Population, Replicates
from .workspace import Course

FEWEST_PER_GROUP = 4
_MOST_PER_GROUP = 64
"""Beyond this, more replicates do as well as larger ones, and take less memory."""
_SURVEY_PER_GROUP = 8
_CROWDED, _CROWDED_EVENTS = 64, 3_000_000
"""The particles for each group, and the most events, of a second survey where the first was too thin."""
_FEWEST_REPLICATES, _REPLICATES = 32, 64
_SURVEY_REPLICATES = 4, 16
_SURVEY_EVENTS = 400_000
"""A survey has the fewer replicates if the more would take over so many events."""
_OVERRUN = 5
"""A run fails that takes so many times the events planned."""
_ROUNDING = 1e-9
_SECONDS_AN_EVENT = 6e-8

Parts = tuple[Array, Array]
"""The sums of the functions and of the tallies. A rare part has a first axis for rarity."""


def course_of(barriers: ArrayLike, integral_rows: ArrayLike, hit: Hit, **changes: Any) -> Course:
    """A course with no snapshots, no home and no hits, but for `changes`."""
    rows = np.array(integral_rows, np.int64)
    plain = Course(np.array(barriers, float), rows, np.full(len(rows), -1), -1, hit, 0, 1.0, False, False)
    return plain._replace(**changes)


class SplittingExperiment(SteeredExperiment):
    """Points that are ratios of two weighted sums over an ensemble."""

    name = "splitting"
    handicap = (
        4.0  # it seldom helps an ordinary mean, and a survey's few replicates may well say that it does
    )
    population: Population
    starts: Sequence[Start]

    @property
    def nominal_speed(self) -> float:  # pyright: ignore[reportIncompatibleVariableOverride]
        """Each event costs the engine's time, and the ensemble's own."""
        return 1 / (1 / self.population.engine.nominal_speed + _SECONDS_AN_EVENT)

    @abstractmethod
    def course(self, design: Design) -> Course:
        """Where the particles go."""

    @abstractmethod
    def sums(self, design: Design, functions: Array, counts: Array) -> tuple[Array, Array]:
        """Each point's numerator and denominator, which are linear in these sums of shape (..., rows, k)."""

    def survey(self, most_events: int, rng: np.random.Generator) -> Survey:
        return self.survey_from({}, *self.survey_run({}, most_events, rng), most_events, rng)

    def survey_from(
        self, design: Design, found: Replicates | None, spent: int, most_events: int, rng: np.random.Generator
    ) -> Survey:
        """Complete a survey of the course of `design`, from what `survey_run` has `found` and `spent`."""
        if found is None:
            return Survey(None, None, [], spent)
        per_group, fewest = _SURVEY_PER_GROUP, FEWEST_PER_GROUP
        # With no rare jumps to fork, a group dies out unless one of its particles takes an unlikely step.
        if self.population.engine.jump_tables is None and self._is_thin(design, found):
            crowded, events = self.survey_run(
                design, min(most_events - spent, _CROWDED_EVENTS), rng, _CROWDED
            )
            spent += events
            if crowded:
                found, per_group, fewest = crowded, _CROWDED, _CROWDED
        unit = found.events / (len(found.counts) * per_group)
        sizes = {"unit": unit, "per group": fewest, "overhead": 0}
        sizes["least size"] = int(unit * fewest * _FEWEST_REPLICATES)
        sample = self._sample(design, found, found.events)
        audits = [(np.arange(len(self.points)), self._audit(design, found))]
        return Survey(design | sizes, sample, audits, spent)

    def survey_run(
        self, design: Design, most_events: int, rng: np.random.Generator, per_group: int = _SURVEY_PER_GROUP
    ) -> tuple[Replicates | None, int]:
        """A few replicates, or more if they are cheap, and the events spent."""
        (fewer, more), run = (
            _SURVEY_REPLICATES,
            partial(self.population.run, self.course(design), self.starts),
        )
        found, spent = run(fewer, per_group, AUDIT_CLASSES, most_events, rng)
        if found and spent * more / fewer <= min(most_events - spent, _SURVEY_EVENTS):
            larger, events = run(more, per_group, AUDIT_CLASSES, most_events - spent, rng)
            return larger or found, spent + events
        return found, spent

    def _is_thin(self, design: Design, found: Replicates) -> bool:
        """Whether some point owes all to a quarter of the replicates or fewer."""
        with np.errstate(all="ignore"):
            numerators, _ = self.sums(design, found.functions.sum(axis=2), found.counts.sum(axis=2))
        return bool(((numerators != 0).mean(axis=0) <= 1 / 4).any())

    def run(self, design: Design, size: int, rng: np.random.Generator) -> Sample:
        units = size / design["unit"]
        per_group = int(np.clip(units // _REPLICATES, design["per group"], _MOST_PER_GROUP))
        replicates = max(round(units / per_group), _FEWEST_REPLICATES)
        course, most_events = self.course(design), _OVERRUN * size + _SURVEY_EVENTS
        found, spent = self.population.run(course, self.starts, replicates, per_group, 1, most_events, rng)
        return self._sample(design, found, size) if found else Sample.failed(len(self.points), size, spent)

    def values(self, design: Design, functions: Array, counts: Array) -> Array:
        """The value at each point, from sums of shape (..., rows, k) that are means over replicates."""
        numerators, denominators = self.sums(design, functions, counts)
        return numerators / denominators

    def audit_of(self, design: Design, whole: Parts, rare: Parts) -> tuple[Array, Array]:
        """How far the `rare` part of the `whole` sums raises each value, and how far it lowers it."""
        numerators, denominators = self.sums(design, *whole)
        rare_numerators, rare_denominators = self.sums(design, *rare)
        effects = (rare_numerators - numerators / denominators * rare_denominators) / denominators
        return effects.clip(min=0), (-effects).clip(min=0)

    def _sample(self, design: Design, found: Replicates, size: int) -> Sample:
        sums = found.functions.sum(axis=2), found.counts.sum(axis=2)
        with np.errstate(all="ignore"):
            whole = self.values(design, *(part.mean(axis=0) for part in sums))
            others = ((part.sum(axis=0) - part) / (len(part) - 1) for part in sums)
            values = jackknife(whole, self.values(design, *others))
        values[:, whole == 0] = np.nan  # only reachability proves a zero
        unseen, rounding = np.zeros(len(whole)), _ROUNDING * np.abs(whole)
        return Sample(values, unseen, rounding, size, found.events, len(self.starts))

    def _audit(self, design: Design, found: Replicates) -> Audit:
        by_class = [part.mean(axis=0).swapaxes(0, 1) for part in (found.functions, found.counts)]
        functions, counts = (np.cumsum(part[::-1], axis=0)[::-1] for part in by_class)  # class k and rarer
        classes = np.minimum(np.arange(1, len(RARITIES) + 1), AUDIT_CLASSES - 1)
        with np.errstate(all="ignore"):
            sides = self.audit_of(design, (functions[0], counts[0]), (functions[classes], counts[classes]))
        per_unit = found.entries / design.get("steps", 1)
        above, below = np.nan_to_num(sides, nan=np.inf, posinf=np.inf)
        return Audit(above, below, [self.population.describe_rare(per_unit, one) for one in RARITIES])
