"""Numerical Laplace inversion by Euler's method, with an order that adapts and an error estimate.

On the line s_k = γ + iπk/T the transform holds the Fourier coefficients of e^(-γt) f(t), wrapped around a
period of 2T. Euler's method sums that series by averaging its partial sums. Here the weights are Kaiser's,
which need half the terms that binomial ones do and let neighbouring times share their nodes. The inversions
in mpmath take one s at a time and give no error, which is why this is our own.
"""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import i0

from ...scenarios import Array, ConvergenceError, InputError
from ..fundamental.equation import EPS, Stack
from ..solver import Answer

Transform = Callable[[Stack], Stack]
"""Takes a vector of complex s with positive real parts. Axis 0 of the result runs over s."""
Bandwidth = Callable[[float], float]
"""Takes a time, and gives the highest angular frequency that a function can hold from there on."""
Span = tuple[float, float]
"""The earliest and the latest time that a set of nodes is chosen for."""

TOLERANCE = 1e-10
"""The truncation error, relative above 1, at which the order stops rising."""
NOISY = 2e-9
"""The error, relative above 1, at which a longer period is tried."""
DAMPING = 34
"""2γT. The next period leaks in by e^-DAMPING, and rounding errors grow by e^(γt)."""
KAISER = 38
"""The window's shape: it suppresses the jump at time 0 by about e^-KAISER."""
SPAN = 4
"""The largest ratio between times that share nodes."""
SEARCH_SPAN = 1.5
"""The same for times that come one by one. The nodes grow in number with it."""
CIRCLE_POINTS = 12
"""Rounding is measured on a circle around one node, as the last third of the Fourier coefficients there."""
CIRCLE_RADIUS = 1 / 300
"""As a share of γ, the distance to any singularity. The true coefficients from the 8th on are below 1e-19."""
NOISE_MARGIN = 6
"""The standard deviations of that rounding that the error covers."""
LEAK_MARGIN = 30
"""How far the curve one period on may exceed its average. A cubic's is 11 times that."""
JUMP_MARGIN = 20
"""How far the trace of the jump at time 0 may exceed e^-KAISER."""
SHORT_PERIOD, LONG_PERIOD = 2, 6
"""T over the latest time. Rounding errors then grow by 4900 or by 17."""
PROBE_GAIN = 128
"""The most by which an oscillation's amplitude exceeds its trace in the probes' last coefficients."""
LAST_COEFFICIENTS = 8
"""How many Chebyshev coefficients of the probes must vanish. One or two can do so by chance."""
MOST_TERMS = 2**16
"""Enough for 8,000 oscillations before the time in question."""
MOST_ENTRIES = 2**24
"""Of terms × curves: 256 MB."""
INSTANT = 2.0**-200
"""Times below this count as 0."""


def invert(transform: Transform, times: ArrayLike, *, bandwidth: Bandwidth | None = None) -> Answer:
    """Invert the Laplace transform of a real function.

    The order doubles until two summations agree to 1e-10, relative above 1. No rule of that kind sees a pure
    oscillation far above the frequencies sampled so far. To be sure of those too, give `bandwidth`.

    Args:
        transform: Takes a vector of complex s, and returns an array whose axis 0 runs over them.
        times: One or more times. At 0 the value is the limit from the right.
        bandwidth: Takes a time, and gives the highest angular frequency that the function can hold near it.

    Returns:
        The values and their errors. Axis 0 of both runs over `times`.

    Raises:
        InputError: A time is negative or not finite.
        ConvergenceError: The function has more detail than 65,536 terms resolve.

    Examples:
        >>> values, errors = invert(lambda s: 1 / (s + 1), [0, 1])
        >>> values.round(6), bool(errors.max() < 1e-9)
        (array([1.      , 0.367879]), True)
    """
    times = checked_times(times)
    order = np.argsort(times)
    parts = [
        _at_times(transform, group, bandwidth, (group[0], group[-1]))
        if group[0] >= INSTANT
        else _at_zero(transform, len(group))
        for group in _groups(times[order])
    ]
    values, errors = (np.concatenate(part)[np.argsort(order)] for part in zip(*parts, strict=True))
    return Answer(values, errors)


def inverse_function(transform: Transform) -> Callable[[float], Answer]:
    """`invert` at one positive time after another, as in a search. Close times share their nodes."""
    known: dict[bytes, Stack] = {}

    def remembered(s: Stack) -> Stack:
        if s.tobytes() not in known:
            known[s.tobytes()] = transform(s)
        return known[s.tobytes()]

    def at(time: float) -> Answer:
        earliest = SEARCH_SPAN ** math.floor(math.log(time, SEARCH_SPAN))
        values, errors = _at_times(remembered, np.array([time]), None, (earliest, SEARCH_SPAN * earliest))
        return Answer(values[0], errors[0])

    return at


def checked_times(times: ArrayLike) -> Array:
    """`times` as a vector."""
    vector = np.atleast_1d(np.asarray(times, dtype=float))
    if vector.ndim > 1 or not vector.size or not (np.isfinite(vector) & (vector >= 0)).all():
        raise InputError(f"times must be one or more finite numbers that are not negative, but are {times}")
    return vector


def _groups(times: Array) -> Iterator[Array]:
    """Split sorted times into runs that share nodes."""
    while len(times):
        end = np.searchsorted(times, SPAN * times[0] if times[0] >= INSTANT else INSTANT, side="right")
        yield times[:end]
        times = times[end:]


def _at_zero(transform: Transform, count: int) -> Answer:
    """f(0+) is the limit of s F(s)."""
    s = np.array([1, 2], dtype=complex) / INSTANT
    near, nearer = (s * transform(s).T).T.real
    error = 4 * np.abs(near - nearer) + 16 * EPS * np.abs(nearer)
    value = np.where(np.abs(nearer) > error, nearer, 0)
    return Answer(np.repeat(value[None], count, axis=0), np.repeat(error[None], count, axis=0))


def _at_times(transform: Transform, times: Array, bandwidth: Bandwidth | None, span: Span) -> Answer:
    """A longer period takes more terms and amplifies rounding less, so it is the second resort."""
    short = _Series(transform, times, bandwidth, span[0], SHORT_PERIOD * span[1]).total()
    if (short.errors <= NOISY * np.maximum(1, np.abs(short.values))).all():
        return short
    try:
        long = _Series(transform, times, bandwidth, span[0], LONG_PERIOD * span[1]).total()
    except (ConvergenceError, np.linalg.LinAlgError):
        return short
    better = long.errors < short.errors
    return Answer(np.where(better, long.values, short.values), np.minimum(long.errors, short.errors))


class _Series:
    """The Fourier series of period 2T, for sorted `times` from `earliest` on, within a factor SPAN of it."""

    def __init__(
        self, transform: Transform, times: Array, bandwidth: Bandwidth | None, earliest: float, T: float
    ) -> None:
        self.transform, self.times, self.T = transform, times, T
        self.spacing, self.gamma = math.pi / T, DAMPING / (2 * T)
        self.narrowest = math.ceil(2 * KAISER / (self.spacing * earliest))
        """The fewest partial sums whose average suppresses the jump at time 0, seen from the first time."""
        self.fewest = math.ceil(1.6 * self.narrowest)
        """The terms of the first attempt: those that are averaged, and some before them at full weight."""
        self.highest = bandwidth(earliest) / self.spacing if bandwidth else math.nan
        """The index of the highest harmonic that the curve can hold. No comparison with nan is true."""

    def total(self) -> Answer:
        """The sum at each time, of as many terms as it needs."""
        turns = np.exp(2j * math.pi * np.arange(CIRCLE_POINTS) / CIRCLE_POINTS)
        circle = self._nodes(np.ones(1)) + CIRCLE_RADIUS * self.gamma * turns
        # One batch holds the first terms, the circle, and one real s.
        first = self.transform(np.concatenate((self._nodes(np.arange(self.fewest)), circle, [0.5 / self.T])))
        shape = (len(self.times), *first.shape[1:])
        terms, on_circle, (slow,) = np.split(first.reshape(len(first), -1), [self.fewest, -1])
        # Rounding is measured: on so small a circle, the last Fourier coefficients hold nothing else.
        last_coefficients = np.fft.fft(on_circle, axis=0, norm="ortho")[-CIRCLE_POINTS // 3 :]
        noise = abs(circle[0]) * np.abs(last_coefficients).max(axis=0)
        # s F(s) at s = 1/2T averages the curve over the period that leaks in.
        leak = LEAK_MARGIN * math.exp(-DAMPING) * (1 + np.abs(slow) * 0.5 / self.T)
        while True:
            count = len(terms)
            values, truncation, rounding = self._sums(terms, noise)
            allowed = TOLERANCE * np.maximum(1, np.abs(values)) + rounding
            if (truncation <= allowed).all():
                truncation = truncation + self._unsampled_oscillation(count)
            past_every_harmonic = count > 4 * self.highest + 3 * self.fewest
            if (truncation <= allowed).all() or past_every_harmonic:
                return Answer(values.reshape(shape), (truncation + rounding + leak).reshape(shape))
            if 2 * count > MOST_TERMS or 2 * terms.size > MOST_ENTRIES or not np.isfinite(truncation).all():
                raise ConvergenceError(
                    f"Laplace inversion at t = {self.times[-1]:g} still changes by {truncation.max():.1e} "
                    f"after {count} terms"
                )
            terms = np.concatenate((terms, self._flat(self._nodes(np.arange(count, 2 * count)))))

    def _sums(self, terms: Stack, noise: Array) -> tuple[Array, Array, Array]:
        """The sum, its distance from one of lower order, and the error that no order removes."""
        count, k = len(terms), np.arange(len(terms))
        fine, shift = _window(count, self._width(count)), (count - self._width(count)) // 3
        coarse = np.concatenate((fine[shift:], np.zeros(shift)))
        turns = np.exp(1j * math.pi * (np.outer(self.times / self.T, k) % 2))
        turns[:, 0] = 0.5
        gain = (np.exp(self.gamma * self.times) / self.T)[:, None]
        # The modulus is the envelope of the difference, which does not pass through 0 by chance.
        change = np.abs((turns * (fine - coarse)) @ terms)
        measured = NOISE_MARGIN * noise * np.linalg.norm(fine / self._nodes(k))
        # Term k is rounded, and so is its angle, which grows with k.
        least = EPS * np.linalg.norm((fine * (16 + k / 2))[:, None] * terms, axis=0)
        jump = JUMP_MARGIN * math.exp(-KAISER) * self.T * np.abs(self._nodes(k)[:, None] * terms).max(axis=0)
        return gain * ((turns * fine) @ terms).real, gain * change, gain * (measured + least + jump)

    def _unsampled_oscillation(self, count: int) -> Array | float:
        """A bound on oscillations between the last harmonic and the bandwidth.

        Each is a pole near the line, which keeps s F(s) from being a polynomial in log frequency. The range
        of the Chebyshev points is wide, since near its ends they would be dense enough to fit a pole.
        """
        seen = count - self._width(count) / 2
        if not self.highest > seen:
            return 0.0
        angles = math.pi * (np.arange(count) + 0.5) / count
        lowest, ratio = seen / 2, 4 * max(4, self.highest / seen)
        probes = self._nodes(lowest * ratio ** ((1 + np.cos(angles)) / 2))
        last_polynomials = np.cos(np.outer(np.arange(count - LAST_COEFFICIENTS, count), angles)) * 2 / count
        return PROBE_GAIN * np.abs((last_polynomials * probes) @ self._flat(probes)).max(axis=0)

    def _width(self, count: int) -> int:
        """How many partial sums are averaged. More of them keep sharp features at other times away."""
        return round(self.narrowest * math.sqrt(count / self.fewest))

    def _nodes(self, harmonics: Stack) -> Stack:
        return self.gamma + 1j * self.spacing * harmonics

    def _flat(self, s: Stack) -> Stack:
        return self.transform(s).reshape(len(s), -1)


@lru_cache(maxsize=64)
def _window(count: int, width: int) -> Array:
    """The weight of each of `count` terms in the Kaiser average of the last `width` partial sums."""
    weights = i0(KAISER * np.sqrt(1 - np.linspace(-1, 1, width) ** 2))
    tails = np.cumsum(weights)[::-1]
    return np.concatenate((np.ones(count - width), tails / tails[0]))
