"""Whether a multi-dimensional QBD is positive recurrent.

Let some coordinates be far from 0. The phase and the other coordinates then form a chain of their own, the
induced chain. If that is positive recurrent, the large coordinates move at a mean velocity. These
velocities decide stability in one and two dimensions unless the interior one is 0 (Fayolle, Malyshev and
Menshikov; with phases, Ozawa), and often in more.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property, lru_cache
from itertools import combinations, pairwise
from typing import NamedTuple, TypeVar, cast

import numpy as np

from ...scenarios import Array, DeclinedError, MultiQBD, UnstableModelError
from ..phase_process import markov_classes
from .growth import Trial, stationary_occupancy
from .survey import SeveralClassesError, survey
from .systems import Direct
from .walk import Walk

T = TypeVar("T")

ADVICE = "lower the load, or ask only for measures with `at`"
MOST_FREE = 2
"""Induced chains of more dimensions take too long for a check."""
INDUCED_MEMORY = 6e7
"""The bytes for an induced chain. A box of that size takes about a second."""
INDUCED_ACCURACIES = (1e-4, 1e-11)
"""A rough solution usually shows the sign of a drift. The fine one is for a drift near 0."""
PHASE_ROUNDING = 1e-14
"""The error in the stationary vector of the phases alone."""
DRIFTLESS_GROWTH = 1.8
"""Without drift, the length of a cycle grows with the side of the box, which doubles."""
LONG_SIDE, MANY_LEVELS = 400, 2e5
"""Only on a box that reaches one of these are escapes taken as a sign of instability."""
RESOLUTION = 1e-10
"""A velocity is taken for 0 only if it is known to be less than this share of the rate of steps."""


class Drift(NamedTuple):
    """The mean velocity of the `large` coordinates, or None if it is not known."""

    large: list[int]
    velocity: Array | None
    too_large: bool = False
    """Whether it is not known because the induced chain needs too large a box."""


class Drifts:
    """The drift conditions of one walk."""

    def __init__(self, walk: Walk) -> None:
        self.walk, self.survey = walk, survey(walk)

    @cached_property
    def known(self) -> list[Drift]:
        """An entry for each set of large coordinates that can hold the walk, up to the first outward one."""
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
                speeds = ", ".join(f"{speed:.4g}" for speed in drift.velocity)
                if len(drift.large) == 1:
                    return f"while coordinate {names} is large, its mean drift ({speeds}) is not negative"
                return f"while coordinates {names} are large, none has a negative mean drift ({speeds})"
        return None

    @cached_property
    def prove_stability(self) -> bool:
        """Whether some positive weighted sum of the coordinates falls under every drift."""
        from scipy.optimize import linprog

        falls = np.zeros((len(self.known), self.walk.dimensions))
        for row, (large, velocity, _) in zip(falls, self.known, strict=True):
            if velocity is None or not velocity.any():
                return False
            row[large] = velocity / np.abs(velocity).max()
        return linprog(np.ones(falls.shape[1]), falls, -np.ones(len(falls)), bounds=(1, None)).success

    def check_edge(self, trials: list[Trial]) -> None:
        """Raise `UnstableModelError` if ever larger boxes show mass that will not leave their edge."""
        # A stable induced chain that is too large to solve has long bursts, which look like escapes.
        bursty = any(drift.too_large for drift in self.known)
        levels_off = not bursty and _levels_off(trials[:-1]) and _levels_off(trials) and _is_large(trials[-1])
        # Without any drift the walk may return for certain, and yet take for ever to do so.
        driftless = any(_standing(drift) is not None for drift in self.known)
        growth = [after.duration / before.duration for before, after in pairwise(trials[-3:])]
        endless = driftless and len(growth) == 2 and min(growth) > DRIFTLESS_GROWTH
        if (levels_off or endless) and not self.prove_stability:
            raise UnstableModelError(
                "the model appears to be unstable: the drift conditions do not decide, and mass stays at the"
                f" edge as the box grows to {' x '.join(map(str, trials[-1].shape))} levels; {ADVICE}"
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
            for accuracy in INDUCED_ACCURACIES:
                if (velocity := self._velocity(large, free, accuracy)) is not None:
                    return Drift(large, velocity)
        except UnstableModelError:
            return None
        except (DeclinedError, SeveralClassesError) as cause:
            return Drift(large, None, too_large=isinstance(cause, DeclinedError))
        return Drift(large, None)

    def _velocity(self, large: list[int], free: list[int], accuracy: float) -> Array | None:
        """None if the error leaves a sign in doubt."""
        shares, error = self._shares(free, accuracy)
        faces, moves = self.walk.faces_over(free), self.walk.moves[:, large]
        flows = np.einsum("fi,fkij->k", shares, self.walk.blocks[faces])
        velocity, traffic = flows @ moves, flows @ np.abs(moves)
        doubt = error * np.einsum("fkij,km->fim", self.walk.blocks[faces], np.abs(moves)).max(axis=(0, 1))
        vanishing = np.abs(velocity) <= doubt
        if (vanishing & (doubt > RESOLUTION * traffic)).any():
            return None
        return np.where(vanishing, 0, velocity)

    def _shares(self, free: list[int], accuracy: float) -> tuple[Array, float]:
        """The stationary probability of each face and phase of an induced chain, and its error."""
        induced = self.walk.induced(free)
        if not free:
            vector, *others = markov_classes(induced.blocks[0, 0])
            if others:
                raise SeveralClassesError
            return vector[None], PHASE_ROUNDING
        Drifts(induced).check()
        box, probabilities, error = stationary_occupancy(
            induced, accuracy=accuracy, memory=INDUCED_MEMORY, choose=lambda box: Direct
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


def _levels_off(trials: list[Trial]) -> bool:
    """Whether the chance of escape converges to more than 0. Under heavy load it keeps falling."""
    if len(trials) < 3:
        return False
    first, second, last = (trial.escape for trial in trials[-3:])
    # It is above rounding, has almost stopped falling, and each fall is well below the one before.
    return last > max(0.9 * second, 1e-9) and second - last < 0.6 * (first - second) + 1e-6 * last


def _is_large(trial: Trial) -> bool:
    return max(trial.shape) >= LONG_SIDE or math.prod(trial.shape) >= MANY_LEVELS


def per_model(function: Callable[[MultiQBD], T]) -> Callable[[MultiQBD], T]:
    """Keep the result for the latest model, since each of its measures asks for it."""
    return cast(Callable[[MultiQBD], T], lru_cache(maxsize=1)(function))


@per_model
def drifts_of(model: MultiQBD) -> Drifts:
    """The drift conditions of `model`, which the check and all solvers share."""
    return Drifts(Walk.of(model))


def check_multi_stability(model: MultiQBD) -> None:
    """Raise `UnstableModelError` if the drifts show that `model` is not positive recurrent.

    Passing does not prove stability: where the drifts do not decide, the solvers watch the edge of the box.
    """
    with suppress(DeclinedError):  # the solvers say why
        drifts_of(model).check()
