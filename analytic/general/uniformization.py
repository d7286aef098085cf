"""Where a Markov chain is after a random time X, and the time that it spends in each state until then.

The chain steps at the events of a Poisson clock. With N the number of events during X, the two are the sums
of v_n P(N = n) and of v_n P(N > n) / rate, over the chain's distributions v_n after n steps. All terms are
positive. The sums end once the chain has settled, so a heavy tail need not be followed to its end.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import pdtrc

from ...scenarios import Array, DeclinedError, Law
from ..fundamental.equation import EPS
from .quadrature import Integrable, integrable

CLOCKS = (1.05, 1.2, 1.35)
"""For each trial, the clock's rate over that of the fastest state. Above 1, no chain is periodic."""
FIRST_STEPS, MOST_STEPS = 256, 2**18
STEPS_TO_THE_END = 10_000
"""A tail that is over within so many steps is short."""
MOST_WORK = 4e9
"""Steps times the entries that each moves: some ten seconds."""
DEVIATIONS, MARGIN = 40, 800
"""A Poisson probability underflows this many standard deviations, and this many events, from its mean."""
CHECKED_EVERY = 16
NEGLIGIBLE = 1e-250
LARGEST_DENSE = 100

_TOO_LONG = "too many events fall within one interval of the general law: the queue is too large or too stiff"


class Interval(NamedTuple):
    """Expected values over one interval of a law."""

    end: Array
    during: Array
    """The integral over the interval."""


def through_interval(
    law: Integrable, start: Array, generator: Any, trial: int, after: float | None = None
) -> Interval:
    """Follow the rows of `start` under a dense or sparse `generator`, for X or its excess over `after`."""
    rate = CLOCKS[trial] * float(np.abs(generator.diagonal()).max() or 1 / (after or 1))  # any, if none moves
    return _under(generator, law, start, rate, trial, after)


def remainder_moments(
    law: Law, start: Array, generator: Any, seen: Any, order: int, trial: int
) -> Array | None:
    """For k up to `order`, the mean integral over t < X of start exp(generator t) seen (X - t)^k / k!.

    A chain of integrators behind the generator gives them without a subtraction. But that chain never
    settles, so the result is None if the law's tail is too long to follow to its end.
    """
    mean, width, form = law.moment(1), seen.shape[1], integrable(law)
    rate = CLOCKS[trial] * max(float(np.abs(generator.diagonal()).max()), 1 / mean)
    farthest = STEPS_TO_THE_END / rate
    if form.survival(np.array([farthest]))[0] * (farthest / mean) ** (order + 2) > EPS:
        return None
    integrators = (order + 1) * width
    feeding = sparse.csr_array(seen) @ sparse.eye_array(width, integrators) / mean
    blocks = [[sparse.csr_array(generator), feeding], [None, sparse.eye_array(integrators, k=width) / mean]]
    end = _under(sparse.block_array(blocks), form, np.pad(start, ((0, 0), (0, integrators))), rate, trial).end
    by_order = end[:, -integrators:].reshape(len(start), order + 1, width).swapaxes(0, 1)
    return by_order * mean ** np.arange(1, order + 2)[:, None, None]


def event_counts(law: Integrable, quiet: Array, event: Array, most: int, trial: int) -> Interval:
    """For k up to `most`, the matrices of k events of a MAP within X. The last holds `most` and more."""
    rate, size = CLOCKS[trial] * float(np.abs(quiet.diagonal()).max()), len(quiet)
    staying, counting = np.eye(size) + quiet / rate, event / rate

    def step(rows: Array) -> Array:
        moved, counted = rows @ staying, rows @ counting
        moved[size:] += counted[:-size]
        moved[-size:] += counted[-size:]
        return moved

    found = _mixed(law, np.eye((most + 1) * size, size), step, rate, trial, None)
    return Interval(*(part.reshape(-1, size, size) for part in found))


def _under(
    generator: Any, law: Integrable, start: Array, rate: float, trial: int, after: float | None = None
) -> Interval:
    step = sparse.csr_array(generator) / rate + sparse.eye_array(start.shape[-1])
    step = step.toarray() if start.shape[-1] <= LARGEST_DENSE else step
    return _mixed(law, start, lambda rows: rows @ step, rate, trial, after)


def _mixed(
    law: Integrable, rows: Array, step: Callable[[Array], Array], rate: float, trial: int, after: float | None
) -> Interval:
    end, during = np.zeros((2, *rows.shape))
    masses = tails = excesses = np.zeros(0)
    for n in range(min(MOST_STEPS, int(MOST_WORK / rows.size))):
        if n == len(masses):
            masses, tails, excesses = _count_distribution(law, rate, max(4 * n, FIRST_STEPS), trial, after)
        end += masses[n] * rows
        during += tails[n] * rows
        rows, before = step(rows), rows
        if n % CHECKED_EVERY == CHECKED_EVERY - 1:
            # What has changed for n steps may go on as long again. A change within rounding is none.
            change = n * np.maximum(np.abs(rows - before) - 4 * EPS * rows, 0)
            rests = (tails[n], end), (excesses[n], during)
            if all((weight * change <= EPS / 4 * total + NEGLIGIBLE).all() for weight, total in rests):
                return Interval(end + tails[n] * rows, (during + excesses[n] * rows) / rate)
    raise DeclinedError(_TOO_LONG)


def _count_distribution(law: Integrable, rate: float, size: int, trial: int, after: float | None) -> Array:
    """For n below `size`: P(N = n), P(N > n), and the sum of P(N > j) over j > n."""
    limit = (size + DEVIATIONS * np.sqrt(size) + MARGIN) / rate
    nodes, weights, mass_beyond, mean_beyond = law.rule(rate, limit, trial, after)
    means = rate * nodes
    masses = _poisson_mixture(means, weights, size)
    reached = pdtrc(size - 1, means)
    tail = weights @ reached + mass_beyond
    excess = weights @ (means * reached - size * pdtrc(size, means)) + rate * mean_beyond - size * mass_beyond
    tails = _sums_after(masses) + tail
    return np.array([masses, tails, _sums_after(tails) + max(excess, 0)])


def _sums_after(terms: Array) -> Array:
    return np.append(np.cumsum(terms[:0:-1])[::-1], 0)


def _poisson_mixture(means: Array, weights: Array, size: int) -> Array:
    """Each probability is relative to the one whose mean is n, so that large counts keep their digits."""
    counts = np.arange(1.0, size)
    peaks = np.exp(np.cumsum(np.append(-1, counts * np.log1p(1 / counts) - 1)))[:-1]
    masses = np.append(weights @ np.exp(-means), np.zeros(size - 1))
    for first in range(0, len(means), 64):
        some, their_weights = means[first : first + 64, None], weights[first : first + 64]
        reach = DEVIATIONS * np.sqrt(some.max()) + MARGIN / 4
        near = slice(int(max(some.min() - reach, 0)), int(some.max() + reach))
        gaps = some / counts[near] - 1
        logs = np.where(gaps > -0.5, np.log1p(gaps), np.log(some / counts[near]))
        masses[1:][near] += their_weights @ np.exp(counts[near] * (logs - gaps)) * peaks[near]
    return masses
