"""Independent draws from each law, in bulk, and the chance that one of them outlasts a given time.

To teach the simulator a law, add a line to `_LAWS`.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special
from scipy.linalg import expm

from ...scenarios import (
    Array,
    DeclinedError,
    Deterministic,
    Empirical,
    Erlang,
    Exponential,
    Gamma,
    Law,
    Lognormal,
    Pareto,
    Poisson,
    Queue,
    Uniform,
    Weibull,
)
from ..kernels.flows import Flows, make_flows
from ..kernels.jit import kernel
from ..kernels.jumps import Jumps, jump, tabulate
from ..kernels.random_bits import Words, load, seed_words, store
from ..kernels.variates import fill_erlang, fill_gamma, fill_normal
from .samplers import Orbit

_NEVER = 1e-100
_CORNERS = 2**13
_FEW_STAGES = (1, 2, 3, 4)

Random = np.random.Generator
Draws = Callable[[Random, int], Array]
"""So many independent draws."""
Script = dict[str, Array]
"""For the key of each of a queue's laws, and for "batch", the draws to use in turn, over and over."""


class _Recipe(NamedTuple):
    draw: Callable[[Any, Random, int], Array]
    survival: Callable[[Any, Array], Array]
    """P(X > x), with its digits kept far into the tail."""
    outlasted: Callable[[Any, Array], Array] | None = None
    """The x with P(X > x) = exp(-h). A law with atoms has none."""
    support: Callable[[Any], tuple[float, float]] = lambda _: (0.0, np.inf)
    has_atoms: bool = False


_EXPONENTIAL = _Recipe(
    lambda law, rng, n: _gamma(1, 1 / law.rate, rng, n),
    lambda law, x: np.exp(-law.rate * x),
    lambda law, h: h / law.rate,
)
_LAWS: dict[type, _Recipe] = {
    Exponential: _EXPONENTIAL,
    Poisson: _EXPONENTIAL,
    Erlang: _Recipe(
        lambda law, rng, n: _gamma(law.phases, law.mean / law.phases, rng, n),
        lambda law, x: special.gammaincc(law.phases, x * law.phases / law.mean),
        lambda law, h: special.gammainccinv(law.phases, np.exp(-h)) * law.mean / law.phases,
    ),
    Deterministic: _Recipe(
        lambda law, _, n: np.full(n, law.value),
        lambda law, x: 1.0 * (x < law.value),
        support=lambda law: (law.value, law.value),
        has_atoms=True,
    ),
    Uniform: _Recipe(
        lambda law, rng, n: rng.uniform(law.low, law.high, n),
        lambda law, x: ((law.high - x) / (law.high - law.low)).clip(0, 1),
        lambda law, h: law.high - (law.high - law.low) * np.exp(-h),
        lambda law: (law.low, law.high),
    ),
    Gamma: _Recipe(
        lambda law, rng, n: _gamma(law.shape, law.scale, rng, n),
        lambda law, x: special.gammaincc(law.shape, x / law.scale),
        lambda law, h: special.gammainccinv(law.shape, np.exp(-h)) * law.scale,
    ),
    Lognormal: _Recipe(
        lambda law, rng, n: np.exp(_filled(fill_normal, law.mu, law.sigma, rng, n)),
        lambda law, x: special.ndtr((law.mu - np.log(x)) / law.sigma),
        lambda law, h: np.exp(law.mu - law.sigma * special.ndtri_exp(-h)),
    ),
    Weibull: _Recipe(
        lambda law, rng, n: law.scale * rng.standard_exponential(n) ** (1 / law.shape),
        lambda law, x: np.exp(-((x / law.scale) ** law.shape)),
        lambda law, h: law.scale * h ** (1 / law.shape),
    ),
    Pareto: _Recipe(
        lambda law, rng, n: law.minimum * np.exp(rng.standard_exponential(n) / law.shape),
        lambda law, x: (law.minimum / np.maximum(x, law.minimum)) ** law.shape,
        lambda law, h: law.minimum * np.exp(h / law.shape),
        lambda law: (law.minimum, np.inf),
    ),
    Empirical: _Recipe(
        lambda law, rng, n: law.samples[rng.integers(len(law.samples), size=n)],
        lambda law, x: 1 - np.searchsorted(np.sort(law.samples), x, "right") / len(law.samples),
        support=lambda law: (float(law.samples.min()), float(law.samples.max())),
        has_atoms=True,
    ),
}


def require_sampler(key: str, law: Law) -> None:
    """Raise `DeclinedError` if the simulator cannot draw from the law under this key."""
    if not (law.has_matrix_form or type(law) in _LAWS):
        raise DeclinedError(f'the simulator has no sampler for the {key} law, a "{law.kind}"')


def draws_of(law: Law, discrete: bool, phase: Array | None = None) -> Draws:
    """Draws of a law whose intervals are independent. Each begins in `phase`, if that is given."""
    if (recipe := _LAWS.get(type(law))) and (phase is None or len(phase) == 1):
        return partial(recipe.draw, law)
    quiet, event = law.matrices(discrete)
    initial, exits = law.initial(discrete) if phase is None else phase, event.sum(axis=1)
    if law.signed:
        return partial(_along_orbit, make_flows([(quiet, [np.outer(exits, initial)])], discrete), initial)
    # The last state is the end of an interval, from which the first phase of the next is drawn.
    rows = np.block([[quiet - np.diag(quiet.diagonal()), exits[:, None]], [initial, 0]])
    return partial(_through_phases, tabulate(rows.tolist(), discrete), len(quiet))


def keys_of(queue: Queue, role: str) -> list[str]:
    """The keys of the queue's "arrival" or "service" laws, class by class."""
    return [key for key in queue.laws if key.endswith(role)]


def has_atoms(law: Law) -> bool:
    """Whether some time has a chance above 0, so that events can fall on one instant."""
    return type(law) in _LAWS and _LAWS[type(law)].has_atoms


def support(law: Law) -> tuple[float, float]:
    """Bounds on the law's shortest and longest interval."""
    return _LAWS[type(law)].support(law) if type(law) in _LAWS else (0.0, np.inf)


def hazard_curve(law: Law, highest: float) -> tuple[Array, Array] | None:
    """The corners of a broken line through −ln P(X > x), up to `highest`: the times, and its values there.

    It is exact for a law of atoms, and otherwise keeps about six digits of x. A law with phases has none.
    """
    if (recipe := _LAWS.get(type(law))) is None:
        return None
    if recipe.outlasted:
        hazards = highest * np.linspace(0, 1, _CORNERS) ** 3
        return recipe.outlasted(law, hazards), hazards
    atoms = np.unique(law.samples if isinstance(law, Empirical) else support(law))
    after = -np.log(np.maximum(recipe.survival(law, atoms), np.exp(-highest)))
    return np.repeat(atoms, 2), np.append(0.0, np.repeat(after, 2)[:-1])


def survival_on_grid(law: Law, discrete: bool, octaves: range, steps: int) -> tuple[Array, Array]:
    """Times that rise by `steps` to the octave through these `octaves` of the mean, and P(X > each)."""
    firsts = law.moment(1, discrete) * 2.0 ** (octaves.start + np.arange(steps) / steps)
    firsts = np.unique(np.ceil(firsts)) if discrete else firsts
    times = np.outer(2.0 ** np.arange(len(octaves)), firsts).ravel()
    if recipe := _LAWS.get(type(law)):
        with np.errstate(over="ignore"):
            return times, recipe.survival(law, times)
    quiet, event = law.matrices(discrete)
    initial = law.initial(discrete) if law.independent else law.initial(discrete) @ event
    survival = np.zeros((len(octaves), len(firsts)))
    for column, time in enumerate(firsts):
        flow = np.linalg.matrix_power(quiet, int(time)) if discrete else np.asarray(expm(quiet * time))
        for octave in range(len(octaves)):
            survival[octave, column] = initial @ flow.sum(axis=1) / initial.sum()
            if not survival[octave, column] > _NEVER:
                break
            flow = flow @ flow
    return times, np.minimum.accumulate(survival.ravel().clip(0, 1))


def _gamma(shape: float, scale: float, rng: Random, count: int) -> Array:
    return _filled(fill_erlang if shape in _FEW_STAGES else fill_gamma, shape, scale, rng, count)


def _filled(fill: Any, first: float, second: float, rng: Random, count: int) -> Array:
    draws = np.empty(count)
    fill(seed_words(rng), float(first), float(second), draws)
    return draws


def _along_orbit(flows: Flows, initial: Array, rng: Random, count: int) -> Array:
    intervals = np.empty(count)
    Orbit(flows, initial, rng).fill(0, intervals, "a process of the queue")
    return intervals


def _through_phases(jumps: Jumps, end: int, rng: Random, count: int) -> Array:
    intervals = np.empty(count)
    _walk(jumps, end, seed_words(rng), intervals)
    return intervals


@kernel
def _walk(jumps: Jumps, end: int, words: Words, intervals: Array) -> None:
    bits, shift = load(words), np.uint64(jumps.shift)
    for i in range(len(intervals)):
        first_cell, total = np.uint64(end) << shift, 0.0
        bits, cell, _ = jump(jumps, first_cell, False, bits)
        while cell - first_cell != np.uint64(end):
            first_cell = (cell - first_cell) << shift
            bits, cell, holding = jump(jumps, first_cell, True, bits)
            total += holding
        intervals[i] = total
    store(bits, words)
