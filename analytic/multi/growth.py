"""The stationary distribution, from boxes that grow until the error is met.

A cycle starts in the regeneration state, a recurrent one near the origin, and ends there at a fixed rate. The
time that it spends in each state is proportional to the stationary distribution. On a box a cycle also ends
when it crosses the edge, so these times are lower bounds that rise with the box. The chance of such an
escape, and the time that it would have taken to come back, show what is missing.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...scenarios import Array, Measure
from ..cost import MEMORY
from ..fundamental.equation import EPS
from ..solver import Answer
from .box import Box, BoxTooLargeError
from .survey import survey
from .systems import Preconditioned, System, quicker_system
from .tails import missing_probability, tails
from .walk import Integers, Walk

ACCURACY = 5e-9
"""The truncation error that is aimed for in a mean level, relative above 1."""
TRUST = 50
"""A box is never taken to miss less than this many times less than the one before it."""
LEAST_GAIN = 400
"""Each box is chosen to lose at least this many times less than the one before it."""
FLATTEST = 0.9
"""A tail that falls less than this over a quarter of the box cannot be told from one that does not fall."""
SLOW_TAIL_SPAN = 2
"""The next side of a coordinate whose tail is longer than its side, in lengths of that tail."""
FIRST_SIDE = 4
"""The fewest levels from which the fall of a tail can be read: see `_shape_for`."""
FIRST_GOAL = 1e-10
"""The chance of escape that is aimed for until a box shows what the accuracy needs."""
FALLING = 1.6
"""Escapes that fall by this factor from one box to the next are taken to go on falling."""
MOST_WORK = 6e9
"""The states times the sum of the sides, to which the number of iterations is about proportional."""


class Trial(NamedTuple):
    """How a cycle fared on one box."""

    shape: tuple[int, ...]
    escape: float
    """The chance that it crossed the edge."""
    duration: float
    """Its mean length."""


class Occupancy(NamedTuple):
    """A stationary distribution on a box."""

    box: Box
    probabilities: Array
    """Shape (*box.shape, phases)."""
    error: float
    """The error in the probability of any set of states."""

    def answer(self, measure: Measure) -> Answer:
        values = self.box.readout(measure) @ self.probabilities.ravel()
        scale = np.ones(1) if measure.probability else self.box.shape
        return Answer(np.maximum(values, 0), self.error * scale)


def stationary_occupancy(
    walk: Walk,
    *,
    accuracy: float = ACCURACY,
    memory: float = MEMORY,
    watch: Callable[[list[Trial]], None] = lambda trials: None,
    choose: Callable[[Box], type[System]] = quicker_system,
) -> Occupancy:
    """Solve on ever larger boxes. `watch` sees the trials after each one that was not enough."""
    first, regeneration, _ = survey(walk)
    box, trials = Box(walk, np.maximum(first.shape, FIRST_SIDE)), []
    times, goal = np.zeros((*first.shape, walk.phases)), FIRST_GOAL
    while True:
        _refuse_if_too_large(box, choose(box), memory)
        stretch, before = max(box.shape / times.shape[:-1]), box.embed(times)
        times, unsolved = cycle_times(box, regeneration, choose(box), before, min(1e-8, goal / 10))
        escapes = np.maximum(box.exits(1) @ times.ravel(), 0)
        trials.append(Trial(times.shape[:-1], float(escapes.sum()), float(times.sum())))
        _, escape, duration = trials[-1]

        marginals = [_marginal(times, m) / duration for m in range(walk.dimensions)]
        allowed = accuracy * min(max(1, one @ np.arange(len(one))) / len(one) for one in marginals)
        gain = trials[-2].escape / escape if len(trials) > 1 and escape else 0
        if gain > 2:
            # What the last box missed is now known. This one misses less as fewer cycles escape from it,
            # though each of them has further to come back.
            found = float(np.abs(times - before).sum()) / duration
            missing = found * stretch / (gain - 1)
            claimed = max(4 * missing, found / TRUST)
        else:
            missing, claimed = escape * max(box.shape), math.inf if escape else 0
        if claimed <= max(allowed, unsolved):
            # That was extrapolated from the tail that shows. One that hardly shows may be far longer.
            beyond = tails(box, times / duration)
            claimed = max(claimed, missing_probability(box, beyond))
            if claimed <= max(allowed, unsolved):
                return Occupancy(box, times / duration, claimed + unsolved)
            lengths = np.array([tail.length for tail in beyond])
            if (slow := lengths > box.shape).any():
                box = Box(walk, np.where(slow, SLOW_TAIL_SPAN * lengths, box.shape).astype(np.intp))
                continue
            missing = claimed

        watch(trials)
        goal = escape * min(1 / LEAST_GAIN, allowed * TRUST / 5 / missing)
        wanted, flat = _shape_for(goal, escapes, marginals)
        # While as many cycles escape as before, the model may be unstable, and the forecast means little.
        if len(trials) > 2 and gain > FALLING:
            forecast = Box(walk, wanted)
            _refuse_if_too_large(forecast, choose(forecast), memory)
        box = Box(walk, np.minimum(wanted, box.shape * np.where(flat, 2, 3)))
        if (box.shape < wanted).any():  # this box will not reach the goal, so it need not be solved to it
            goal = max(goal, escape * 1e-8)


def cycle_times(
    box: Box, regeneration: tuple[int, ...], method: type[System], guess: Array, tolerance: float
) -> tuple[Array, float]:
    """The time that a cycle spends in each state of `box`, and a bound on its relative error there."""
    system, start = method(box, regeneration), np.zeros(guess.shape)
    start[regeneration] = 1
    flows = -np.einsum("fii->fi", box.walk.blocks[:, box.walk.rest])[box.faces]
    rounding = 4 * EPS * float(np.vdot(guess, flows))
    times = guess + system.solve(start - system.times(guess), max(tolerance, rounding))
    # The inverse is nonnegative, so one more solve carries the residual and its rounding to the error.
    doubt = np.abs(start - system.times(times)) + 2 * EPS * np.abs(times) * flows
    error = np.abs(system.solve(doubt, doubt.sum() / 50)).sum() / times.sum()
    return times, 2 * float(error) + 8 * EPS


def _refuse_if_too_large(box: Box, method: type[System], memory: float) -> None:
    too_slow = method is Preconditioned and box.states * float(box.shape.sum()) > MOST_WORK
    if too_slow or method.size(box) > memory:
        raise BoxTooLargeError(box.shape, box.walk.phases, method.size(box))


def _marginal(times: Array, coordinate: int) -> Array:
    return times.sum(axis=tuple(axis for axis in range(times.ndim) if axis != coordinate))


def _shape_for(goal: float, escapes: Array, marginals: list[Array]) -> tuple[Integers, list[bool]]:
    """The box from which a share `goal` of cycles would escape, and whether each tail looks flat so far."""
    shape, flat = [], []
    for escape, marginal in zip(escapes * len(escapes), marginals, strict=True):
        side, quarter = len(marginal), len(marginal) // 4
        # The edge bends a tail ρ^k into ρ^k - ρ^side, which two points undo.
        inner, outer = marginal[side - 2 * quarter], marginal[side - quarter]
        fall = float(np.clip(outer / (inner - outer), 1e-30, FLATTEST)) if inner > outer else FLATTEST
        shape.append(side + math.ceil(quarter * math.log(goal / max(escape, goal), fall)))
        flat.append(fall == FLATTEST)
    return np.array(shape), flat
