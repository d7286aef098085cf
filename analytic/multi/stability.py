"""Whether a multi-dimensional QBD is positive recurrent.

Let some coordinates be far from 0. The phase and the other coordinates then form a chain of their own, the
induced chain. If that is positive recurrent, the large coordinates move at a mean velocity. These
velocities decide stability in one and two dimensions unless the interior one is 0 (Fayolle, Malyshev and
Menshikov; with phases, Ozawa), and often in more.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property, lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ...scenarios import Array, DeclinedError, MultiQBD, Scenario, UnstableModelError
from ..drift import phase_classes
from .growth import Trial, stationary_occupancy
from .survey import SeveralClassesError, survey
from .systems import Direct
from .walk import Walk

ADVICE = "lower the load, or ask only for measures with `at`"
MOST_FREE = 2
"""Induced chains of more dimensions take too long for a check."""
INDUCED_MEMORY = 3e7
INDUCED_ACCURACY = 1e-11
RESOLUTION = 1e-10
"""A velocity is taken for 0 only if it is known to be less than this share of the rate of steps."""


class Drift(NamedTuple):
    """The mean velocity of the `large` coordinates, or None if it is not known."""

    large: list[int]
    velocity: Array | None


class Drifts:
    """The drift conditions of one walk."""

    def __init__(self, walk: Walk) -> None:
        self.walk, self.survey = walk, survey(walk)

    @cached_property
    def known(self) -> list[Drift]:
        """One entry for each set of large coordinates that might hold the walk, up to the first outward one."""
        drifts = []
        for drift in self._each():
            drifts.append(drift)
            if _standing(drift) in (0, 1):
                break
        return drifts

    @property
    def instability(self) -> str | None:
        """Why the walk is not positive recurrent, if the drifts show that."""
        for drift in self.known:
            if _standing(drift) in (0, 1):
                assert drift.velocity is not None
                names = ", ".join(str(m + 1) for m in drift.large)
                speeds = ", ".join(f"{speed:+.4g}" for speed in drift.velocity)
                if len(drift.large) == 1:
                    return f"while coordinate {names} is large, its mean drift is {speeds}, which is not negative"
                return f"while coordinates {names} are large, none has a negative mean drift ({speeds})"
        return None

    @cached_property
    def prove_stability(self) -> bool:
        """Whether some positive weighted sum of the coordinates falls under every drift."""
        from scipy.optimize import linprog

        falls = np.zeros((len(self.known), self.walk.dimensions))
        for row, (large, velocity) in zip(falls, self.known, strict=True):
            if velocity is None or not velocity.any():
                return False
            row[large] = velocity / np.abs(velocity).max()
        return linprog(np.ones(falls.shape[1]), falls, -np.ones(len(falls)), bounds=(1, None)).success

    def check_edge(self, trials: list[Trial]) -> None:
        """Raise `UnstableModelError` if ever larger boxes show mass that will not leave their edge."""
        if len(trials) < 3:
            return
        first, second, last = trials[-3:]
        # Under heavy load the chance of escape keeps falling. Here it levels off above 0.
        levels_off = (
            (max(last.shape) >= 400 or math.prod(last.shape) >= 2e5)
            and last.escape > max(0.9 * second.escape, 1e-9)
            and second.escape - last.escape < 0.6 * (first.escape - second.escape) + 1e-6 * last.escape
        )
        # Without any drift the walk may return for certain, and yet take for ever to do so.
        endless = min(second.duration / first.duration, last.duration / second.duration) > 1.8 and any(
            _standing(drift) is not None for drift in self.known
        )
        if (levels_off or endless) and not self.prove_stability:
            raise UnstableModelError(
                "the model appears to be unstable: the drift conditions do not decide, and mass stays at the"
                f" edge as the box grows to {' x '.join(map(str, last.shape))} levels; {ADVICE}"
            )

    def _each(self) -> Iterator[Drift]:
        coordinates = range(self.walk.dimensions)
        for count in coordinates:
            for free in map(list, combinations(coordinates, count)):
                large = [m for m in coordinates if m not in free]
                if count > MOST_FREE or not self.survey.reaches_far_along(large):
                    yield Drift(large, None)
                elif drift := self._drift(large, free):
                    yield drift

    def _drift(self, large: list[int], free: list[int]) -> Drift | None:
        """None if the induced chain is unstable, so that the walk does not stay where `free` are small."""
        try:
            shares, error = self._shares(free)
        except UnstableModelError:
            return None
        except (DeclinedError, SeveralClassesError):
            return Drift(large, None)
        faces, moves = self.walk.faces_over(free), self.walk.moves[:, large]
        flows = np.einsum("fi,fkij->k", shares, self.walk.blocks[faces])
        velocity, traffic = flows @ moves, flows @ np.abs(moves)
        doubt = error * np.einsum("fkij,km->fim", self.walk.blocks[faces], np.abs(moves)).max(axis=(0, 1))
        vanishing = np.abs(velocity) <= doubt
        if (vanishing & (doubt > RESOLUTION * traffic)).any():
            return Drift(large, None)
        return Drift(large, np.where(vanishing, 0, velocity))

    def _shares(self, free: list[int]) -> tuple[Array, float]:
        """The stationary probability of each face and phase of an induced chain, and its error."""
        if not free:
            process = self.walk.blocks[0].sum(axis=0)
            one, *others = phase_classes(down=0 * process, local=process, up=0 * process)
            if others:
                raise SeveralClassesError
            return one.stationary[None], 1e-14
        induced = self.walk.induced(free)
        Drifts(induced).check()
        box, probabilities, error = stationary_occupancy(
            induced, accuracy=INDUCED_ACCURACY, memory=INDUCED_MEMORY, choose=lambda box: Direct
        )
        shares = np.zeros((2 ** len(free), induced.phases))
        np.add.at(shares, box.faces, probabilities)
        return shares, error

    def check(self) -> None:
        """Raise `UnstableModelError` if the drifts show that the walk is not positive recurrent."""
        if self.instability:
            raise UnstableModelError(f"the model is unstable: {self.instability}; {ADVICE}")


def _standing(drift: Drift) -> int | None:
    """How many of the large coordinates stand still, provided that none falls.

    With at most one, the walk does not come back in finite mean time. Two can be held by their faces.
    """
    if drift.velocity is None or (drift.velocity < 0).any():
        return None
    return int(np.count_nonzero(drift.velocity == 0))


@lru_cache(maxsize=8)
def drifts_of(model: MultiQBD) -> Drifts:
    """The drift conditions of `model`, which the check and all solvers share."""
    return Drifts(Walk.of(model))


def check_multi_stability(scenario: Scenario) -> None:
    """Raise `UnstableModelError` if a long-run measure is asked of a `multi-qbd` that drifts away.

    Passing does not prove stability: where the drifts do not decide, the solvers watch the edge of the box.
    """
    model = scenario.model
    if isinstance(model, MultiQBD) and any(measure.long_run for measure in scenario.measures):
        with suppress(DeclinedError):  # the solvers say why
            drifts_of(model).check()
