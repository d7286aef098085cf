"""The part of the solver `truncation` that serves a `multi-qbd`.

It builds its own matrix from the model, as a sum of Kronecker products, and reads its own measures, so that
it can check the other solvers in `multi`. Only the verdict on stability is shared.
"""

import math
from functools import reduce
from itertools import product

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
    Scenario,
    Start,
)
from ..multi.growth import Trial
from ..multi.stability import drifts_of, per_model
from ..solver import Answer
from .evolution import over_time
from .work import ROUNDING, Budget, Sparse, diagonal, identity, kron

MOST_DIMENSIONS = 5
MOST_STATES = 3e5
WIDEST_CUT = 800
"""The most states in a cut across the longest side. The LU factors are dense on such a cut."""
OPERATIONS = 3e9
NEGLIGIBLE = 1e-12
"""The probability that the edge of the box may hold."""
CLOSE = 1e-9
"""The distance between the distributions on the last two boxes."""


def truncated_answer(scenario: Scenario, measure: Measure) -> Answer:
    """`measure` from one sparse matrix on a box. Raises `DeclinedError` if the box would be too large."""
    model = scenario.model
    assert isinstance(model, MultiQBD)
    if model.dimensions > MOST_DIMENSIONS:
        raise DeclinedError(f"a box in {model.dimensions} dimensions is too large for a truncation")
    if measure.from_starts:
        budget = Budget(OPERATIONS)
        values, errors = zip(
            *(_transient(model, one, measure, budget) for one in scenario.starts), strict=True
        )
        return Answer(np.array(values), np.array(errors))
    probabilities, error = _stationary(model)
    levels = [range(side) for side in probabilities.shape[:-1]]
    scale = np.array(probabilities.shape[:-1]) if isinstance(measure, MeanLevel) else np.ones(1)
    return Answer(_read(probabilities, levels, measure), error * scale)


@per_model
def _stationary(model: MultiQBD) -> tuple[Array, float]:
    """The distribution on a box that hardly differs from that on a smaller one, and their distance."""
    drifts = drifts_of(model)
    drifts.check()
    sides, trials, before = [8] * model.dimensions, [], None
    while True:
        _refuse_if_too_large(model, sides)
        probabilities, rounding, trial = _settle(model, sides)
        marginals = _marginals(probabilities)
        edge = sum(marginal[-1] for marginal in marginals)
        if before is not None and edge <= NEGLIGIBLE:
            padding = [(0, new - old) for new, old in zip(probabilities.shape, before.shape, strict=True)]
            change = float(np.abs(probabilities - np.pad(before, padding)).sum())
            if change <= max(CLOSE, rounding):
                return probabilities, change / 2 + edge * max(sides) + rounding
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
    generator = _generator(model, [range(side) for side in sides])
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


def _transient(model: MultiQBD, start: Start, measure: Measure, budget: Budget) -> Answer:
    origin, times = np.atleast_1d(start.level), [float(time or 0) for time in measure.ats]
    margins = np.full((model.dimensions, 2), 8)
    while True:
        levels = [range(max(0, at - down), at + up) for at, (down, up) in zip(origin, margins, strict=True)]
        shape = (*map(len, levels), model.phases())
        budget.allocate(math.prod(shape) * len(model.steps))
        generator, initial = _generator(model, levels), np.zeros(shape)
        initial[tuple(at - span[0] for at, span in zip(origin, levels, strict=True))] = start.block_phase()
        end, spent = over_time(Sparse(generator.T), initial.reshape(-1, 1), times, model.discrete, budget)
        # Mass leaves only from the edge, and no faster than at the highest rate.
        rate = abs(generator).max()
        edges = zip(levels, _marginals(spent[np.argmax(times)].reshape(shape)), strict=True)
        leaks = rate * np.array([(marginal[0] * (span[0] > 0), marginal[-1]) for span, marginal in edges])
        if leaks.max() <= NEGLIGIBLE:
            break
        margins = np.where(leaks > NEGLIGIBLE, margins * 7 // 4, margins)
    values = np.array([_read(one.reshape(shape), levels, measure) for one in end])
    steps = 20 + rate * np.array(times)[:, None]
    reach = steps + max(span.stop for span in levels) if isinstance(measure, MeanLevel) else 1
    return Answer(values, leaks.sum() * reach + ROUNDING * (1 + steps * values))


def _generator(model: MultiQBD, levels: list[range]) -> Sparse:
    """The rates between the states with these `levels`, or P - I. A step out of them is lost."""
    listed = {frozenset(face.empty): face.steps for face in model.faces}
    states = math.prod(map(len, levels)) * model.phases()
    moving, leaving = Sparse((states, states)), np.zeros(states)
    for zeros in product([False, True], repeat=len(levels)):
        masks = [1.0 * ((np.array(span) == 0) == zero) for span, zero in zip(levels, zeros, strict=True)]
        for step in listed.get(frozenset(m + 1 for m, zero in enumerate(zeros) if zero), model.steps):
            if -1 in np.compress(zeros, step.move):
                continue
            block = step.block if any(step.move) else step.block - np.diag(np.diag(step.block))
            shifts = [
                diagonal(mask) @ sparse.eye_array(len(mask), k=change)
                for mask, change in zip(masks, step.move, strict=True)
            ]
            moving += reduce(kron, [*shifts, block])
            leaving += reduce(np.kron, [*masks, block.sum(axis=1)])
    return moving - diagonal(leaving)


def _marginals(mass: Array) -> list[Array]:
    return [np.moveaxis(mass, m, 0).reshape(side, -1).sum(axis=1) for m, side in enumerate(mass.shape[:-1])]


def _read(mass: Array, levels: list[range], measure: Measure) -> Array:
    """The value at each x, from a distribution with one axis for each coordinate and one for the phase."""
    if isinstance(measure, PhaseDistribution):
        return np.array([mass[..., phase - 1].sum() for phase in measure.phases])
    if not isinstance(measure, LevelDistribution):
        return np.array([one @ np.array(span) for one, span in zip(_marginals(mass), levels, strict=True)])
    joint = mass.sum(axis=-1) if measure.phase is None else mass[..., measure.phase - 1]
    places = np.reshape(measure.levels, (-1, len(levels))) - [span.start for span in levels]
    return np.array([joint[tuple(at)] if ((at >= 0) & (at < joint.shape)).all() else 0.0 for at in places])
