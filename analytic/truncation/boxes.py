"""The part of the solver `truncation` that serves a `multi-qbd`.

It builds its own matrix from the model, as a sum of Kronecker products, and reads its own measures, so that
it can check the other solvers in `multi`. Only the verdict on stability and the bound on the tails are
shared.
"""

import math
from collections.abc import Callable
from functools import reduce
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...scenarios import (
    Array,
    DeclinedError,
    LevelDistribution,
    MeanLevel,
    Measure,
    MultiQBD,
    PhaseDistribution,
    Start,
    questions,
)
from ..multi.box import Box
from ..multi.growth import Trial
from ..multi.stability import drifts_of, per_model
from ..multi.tails import missing_probability, tails
from ..solver import Answer
from .budget import Budget
from .evolution import through_time
from .matrices import ROUNDING, Sparse, diagonal, identity, kron, off_diagonal, with_sinks
from .refinement import Estimate, refined
from .regeneration import Truncations

MOST_DIMENSIONS = 5
MOST_STATES = 3e5
"""Within these and `WIDEST_CUT`, an LU takes seconds."""
WIDEST_CUT = 800
"""The most states in a cut across the longest side. The LU factors are dense on such a cut."""
FIRST_SIDE = 8
LEAK = 1e4
"""What may leave through a side, over the floor. Boxes grow too fast to be held to the floor itself."""
NEGLIGIBLE = 1e-12
"""The probability that the edge of the box may hold."""
CLOSE = 1e-9
"""The distance between the distributions on the last two boxes."""


def box_answer(truncations: Truncations, measure: Measure) -> Answer:
    """`measure` from one sparse matrix on a box. Raises `DeclinedError` if the box would be too large."""
    scenario, budget = truncations.scenario, truncations.budget
    model = scenario.model
    assert isinstance(model, MultiQBD)
    if model.dimensions > MOST_DIMENSIONS:
        raise DeclinedError(f"a box in {model.dimensions} dimensions is too large for a truncation")
    if measure.from_starts:
        transients = (_Transient(model, start, measure, budget) for start in scenario.starts)
        values, errors = zip(*(refined(one.estimate, relative=True) for one in transients), strict=True)
        return Answer(np.array(values), np.array(errors))
    probabilities, error = _stationary(model)
    levels = [range(side) for side in probabilities.shape[:-1]]
    scale = np.ones(1) if measure.probability else np.array(probabilities.shape[:-1])
    return Answer(_read(probabilities, levels, measure), error * scale)


@per_model
def _stationary(model: MultiQBD) -> tuple[Array, float]:
    """The distribution on a box that hardly differs from that on a smaller one, and their distance."""
    drifts = drifts_of(model)
    drifts.check()
    sides, trials, before = [FIRST_SIDE] * model.dimensions, [], None
    while True:
        _refuse_if_too_large(model, sides)
        probabilities, rounding, trial = _settle(model, sides)
        marginals = _marginals(probabilities)
        edge = sum(marginal[-1] for marginal in marginals)
        if before is not None and edge <= NEGLIGIBLE:
            padding = [(0, new - old) for new, old in zip(probabilities.shape, before.shape, strict=True)]
            change = float(np.abs(probabilities - np.pad(before, padding)).sum())
            if change <= max(CLOSE, rounding):
                box = Box(drifts.walk, np.array(sides))
                beyond = tails(box, probabilities)
                if (missing := missing_probability(box, beyond)) <= max(CLOSE, rounding):
                    return probabilities, change / 2 + max(edge * max(sides), missing) + rounding
                # A rare phase carries the walk far beyond this edge.
                sides, before = [math.ceil(2 * tail.length) for tail in beyond], probabilities
                continue
        trials.append(trial)
        drifts.check_edge(trials)
        wanted = [_side_for(marginal) for marginal in marginals]
        if len(trials) > 1 and trial.escape < 0.6 * trials[-2].escape:
            # A box far beyond this one needs yet another to confirm it.
            _refuse_if_too_large(model, [side + (edge > CLOSE) * (2 + side // 6) for side in wanted])
        sides, before = np.minimum(wanted, 2 * np.array(sides)).tolist(), probabilities


def _settle(model: MultiQBD, sides: list[int]) -> tuple[Array, float, Trial]:
    """Where a walk from level 0 is, long after its start, given that it has not left the box.

    Two steps of inverse iteration find that. A third shows what rounding in the rates could change.
    """
    transitions, exits = _transitions(model, [range(side) for side in sides])
    moves = off_diagonal(transitions)
    generator = moves - diagonal(moves.sum(axis=1) + exits.sum(axis=1))
    rate, states = abs(generator).max() or 1.0, math.prod(sides) * model.phases()
    shifted = ROUNDING * rate * identity(states) - generator
    # Minimum degree fills in less, but on large boxes it can take minutes to find its order.
    order = "MMD_AT_PLUS_A" if states < 5e4 else "COLAMD"
    factors = splu(shifted.T.tocsc(), order, diag_pivot_thresh=0, options={"SymmetricMode": True})
    times = np.abs(factors.solve(1.0 * (np.arange(states) < model.phases())))
    vector = factors.solve(times)
    vector /= vector.sum()

    # Rounding repeats from level to level, so it differs only between phases and near level 0.
    by_phase = np.random.default_rng(0).standard_normal((3, model.phases()))
    patterns = np.tile(by_phase, math.prod(sides)) + (np.arange(states) >= model.phases())
    nudges = np.transpose([vector * (pattern - vector @ pattern) for pattern in patterns])
    shifts = factors.solve(ROUNDING * rate * nudges)
    rounding = np.abs(shifts - np.outer(vector, shifts.sum(axis=0))).sum(axis=0).max()
    trial = Trial(tuple(sides), 1 / (rate * times.max()), times.sum() / times.max())
    return vector.reshape(*sides, -1), float(rounding) + ROUNDING * max(sides), trial


def _side_for(marginal: Array) -> int:
    """A side at which the edge should hold little, and well beyond the present one."""
    side, edge = len(marginal), marginal[-1]
    if edge < NEGLIGIBLE * 1e-6:
        return side
    fall = math.log(max(marginal[side // 2], edge * 1.01) / edge) / (side // 2)
    return side + math.ceil(max(2 + side / 6, min(50 * side, math.log(10 * edge / NEGLIGIBLE) / fall)))


def _refuse_if_too_large(model: MultiQBD, sides: list[int]) -> None:
    states = math.prod(sides) * model.phases()
    if states > MOST_STATES or states / max(sides) > WIDEST_CUT:
        raise DeclinedError(f"a box of {' x '.join(map(str, sides))} levels is too large for a truncation")


class _Transient:
    """One start, on a box around it. The box keeps its size from one floor to the next."""

    def __init__(self, model: MultiQBD, start: Start, measure: Measure, budget: Budget) -> None:
        self.model, self.start, self.measure, self.budget = model, start, measure, budget
        self.origin, self.times = np.atleast_1d(start.level), [float(time or 0) for time in measure.ats]
        self.margins = np.full((model.dimensions, 2), FIRST_SIDE)

    def estimate(self, floor: float) -> Estimate:
        model, sinks = self.model, 2 * self.model.dimensions
        while True:
            sides = zip(self.origin, self.margins, strict=True)
            levels = [range(max(0, at - down), at + up) for at, (down, up) in sides]
            shape = (*map(len, levels), model.phases())
            self.budget.allocate(math.prod(shape) * len(model.steps))
            transitions, exits = _transitions(model, levels)
            initial = np.zeros(shape)
            initial[tuple(self.origin - [span.start for span in levels])] = self.start.block_phase()
            chain = with_sinks(transitions, exits, model.discrete)
            evolution = through_time(chain, model.discrete, self.budget, floor, forward=True)
            end, _, roundings, neglected = evolution.over(
                np.append(initial, [0] * sinks)[:, None], self.times
            )
            leaking = end[:, -sinks:, 0].max(axis=0).reshape(-1, 2) > LEAK * floor
            if not leaking.any():
                break
            self.margins[leaking] += self.margins[leaking] * 3 // 4

        values = np.array([_read(one[:-sinks].reshape(shape), levels, self.measure) for one in end])
        lost = (end[:, -sinks:, 0].sum(axis=1) + neglected)[:, None]
        if not self.measure.probability:  # a path that has left can climb a level with each step
            steps = 2 * exits.sum(axis=1).max() * np.array(self.times)[:, None] + FIRST_SIDE
            lost = lost * (steps + max(span.stop for span in levels))
        return Estimate(values, ROUNDING * (4 + np.reshape(roundings, (-1, 1))) * values, lost)


def _transitions(model: MultiQBD, levels: list[range]) -> tuple[Sparse, Array]:
    """The transitions among the states with these `levels`, and those out through each side of the box.

    The sides are the bottom and the top of each coordinate in turn. A step through a corner takes the first.
    """
    listed = {frozenset(face.empty): face.steps for face in model.faces}
    states = math.prod(map(len, levels)) * model.phases()
    inside, exits = Sparse((states, states)), np.zeros((states, 2 * len(levels)))
    for zeros in product([False, True], repeat=len(levels)):
        masks = [1.0 * ((np.array(span) == 0) == zero) for span, zero in zip(levels, zeros, strict=True)]
        for step in listed.get(frozenset(m + 1 for m, zero in enumerate(zeros) if zero), model.steps):
            rates = step.block.sum(axis=1)
            if -1 in np.compress(zeros, step.move):  # it would go below 0, so nothing changes
                inside += diagonal(reduce(np.kron, [*masks, rates]))
                continue
            shifts = [
                diagonal(mask) @ sparse.eye_array(len(mask), k=change)
                for mask, change in zip(masks, step.move, strict=True)
            ]
            inside += reduce(kron, [*shifts, step.block])
            staying = [shift.sum(axis=1) for shift in shifts]
            for m in np.flatnonzero(step.move):
                leaving = [*staying[:m], masks[m] - staying[m], *masks[m + 1 :], rates]
                exits[:, 2 * m + (step.move[m] > 0)] += reduce(np.kron, leaving)
    return inside, exits


def _marginals(mass: Array) -> list[Array]:
    return [np.moveaxis(mass, m, 0).reshape(side, -1).sum(axis=1) for m, side in enumerate(mass.shape[:-1])]


def _read(mass: Array, levels: list[range], measure: Measure) -> Array:
    """The value at each x, from a distribution with one axis for each coordinate and one for the phase."""
    return _READERS[measure.question](mass, levels, measure)


def _phase_masses(mass: Array, levels: list[range], measure: PhaseDistribution) -> Array:
    return np.array([mass[..., phase - 1].sum() for phase in measure.phases])


def _mean_levels(mass: Array, levels: list[range], measure: MeanLevel) -> Array:
    return np.array([one @ np.array(span) for one, span in zip(_marginals(mass), levels, strict=True)])


def _level_masses(mass: Array, levels: list[range], measure: LevelDistribution) -> Array:
    joint = mass.sum(axis=-1) if measure.phase is None else mass[..., measure.phase - 1]
    places = np.reshape(measure.levels, (-1, len(levels))) - [span.start for span in levels]
    return np.array([joint[tuple(at)] if ((at >= 0) & (at < joint.shape)).all() else 0.0 for at in places])


_READERS: dict[object, Callable[[Array, list[range], Any], Array]] = {
    questions.PHASE_MASS: _phase_masses,
    questions.MEAN_LEVEL: _mean_levels,
    questions.LEVEL_MASS: _level_masses,
}
