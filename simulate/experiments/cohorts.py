"""Read paths off cohorts: each is moved from one checkpoint to the next, and its readers look at it there."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...scenarios import Model, Start
from ..engines.engine import Engine
from ..engines.tables.cohort import Cohort
from ..engines.trace import BEGUN, Stop
from ..observers.accruals import Accruals
from ..observers.path_readers import PathReader

_GROWTH, _MOST_PATHS = 8, 2**13
_STEPS_A_COHORT = 2**23
"""Cohorts begin with one path, and grow up to about so many steps. So Ctrl-C and the budget are heeded."""


class Cohorts:
    """Shows paths from one start to some `readers`, each at its `checkpoints`.

    If those are `random`, each reader has just one, which is where the path's stopping rule ends it.
    """

    def __init__(
        self,
        model: Model,
        engine: Engine,
        start: Start,
        readers: Sequence[PathReader],
        checkpoints: Sequence[Sequence[float]],
        random: bool,
    ) -> None:
        self._engine, self._start, self._readers, self._random = engine, start, readers, random
        self._due: dict[float, list[tuple[int, int]]] = {at: [] for at in sorted(set().union(*checkpoints))}
        """For each checkpoint, the readers that have it, and its place among their own."""
        for number, own in enumerate(checkpoints):
            for place, at in enumerate(own):
                self._due[at].append((number, place))
        accruals = [one for reader in readers for one in reader.accruals]
        self._accruals = Accruals(model, engine.phase_of, accruals) if accruals else None
        self._first_accrual = np.cumsum([0, *(len(reader.accruals) for reader in readers)])
        self._size = 1

    def observe(self, stop: Stop, rng: np.random.Generator, longest: int) -> Iterator[int]:
        """Observe one path for each entry of `stop`, and yield the steps of each cohort."""
        while len(stop.hits):
            paths = min(self._size, len(stop.hits))
            cohort = self._engine.cohort(self._start, paths, longest, rng)
            self._follow(cohort, stop, paths)
            yield (steps := max(cohort.steps, paths))
            stop = stop.after(paths)
            affordable = max(_STEPS_A_COHORT * paths // steps, _GROWTH)
            self._size = min(_GROWTH * self._size, affordable, _MOST_PATHS)

    def _follow(self, cohort: Cohort, stop: Stop, paths: int) -> None:
        totals, previous = np.zeros((paths, self._first_accrual[-1])), 0.0
        for at, due in self._due.items():
            if stop.hit.mask & BEGUN:
                cohort.pass_to(stop.hit)
            elif stop.hit.mask:
                cohort.advance_by(stop.hits[:paths] if self._random else at - previous, stop.hit.mask)
            elif self._accruals:
                self._accruals.advance_for(cohort, at - previous, totals)
            else:
                cohort.advance_for(stop.horizon[:paths] if self._random else at - previous)
            for number, place in due:
                own_totals = totals[:, self._first_accrual[number] : self._first_accrual[number + 1]]
                self._readers[number].observe_cohort(cohort, place, own_totals)
            previous = at
