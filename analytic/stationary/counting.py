"""How many events a Markovian or rational process has had by a given time."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...scenarios import Array, DeclinedError
from ..fundamental.equation import EPS

NEGLIGIBLE = 1e-30
"""The probability of a count that is dropped. Many squarings later it is still below rounding."""
LONGEST_DIRECT_PRODUCT = 64
"""Longer series are multiplied through the FFT."""
MOST_ENTRIES = 2e7
"""Of one series. Its transforms then take over 1 GB."""
STEPS_PER_PHASE = 10
"""Up to this many uniformized steps for each phase, stepping vectors beats squaring matrices."""


class Counts(NamedTuple):
    """`terms[k][i, j]` is P(`least` + k events, and phase j | phase i). Other counts are lost in rounding."""

    least: int
    terms: Array


@dataclass(frozen=True, kw_only=True)
class Counter:
    """A process that moves by `quiet` between events and by `event` at one: rates, or probabilities.

    Counts of `cap` or more are lumped at `cap`. `closed` marks, in each row, the columns that hold all of
    its probability; what flows to other columns is a weight that costs the row nothing.
    """

    quiet: Array
    event: Array
    discrete: bool
    cap: int
    closed: NDArray[np.bool_] | bool = True

    def counts(self, time: float, columns: Array) -> Counts:
        """The distribution at `time`, or after that many whole slots, with its terms times `columns`.

        These are the coefficients of exp((quiet + z event) time). Squaring finds them in log(time) steps.
        """
        size = len(self.quiet)
        rate = float(np.abs(np.hstack([self.quiet, self.event])).sum(axis=1).max())
        steps = math.floor(time) if self.discrete else rate * time
        markovian = (self.event >= 0).all() and (self.quiet[~np.eye(size, dtype=bool)] >= 0).all()
        if not self.discrete and (steps <= 1 or (markovian and steps <= STEPS_PER_PHASE * size)):
            return self._uniformized(time, columns)
        if self.discrete:
            unit, repeats = Counts(0, np.array([self.quiet, self.event])), int(steps)
        else:
            repeats = 2 ** math.ceil(math.log2(steps))
            unit = self._uniformized(time / repeats, np.eye(size))
        total = Counts(0, np.eye(size)[None])
        for digit in f"{repeats:b}":
            total = self._convolved(total, total)
            if digit == "1":
                total = self._convolved(total, unit)
        return Counts(total.least, total.terms @ columns)

    def _uniformized(self, time: float, columns: Array) -> Counts:
        """The Poisson mixture of the powers of I + (quiet + z event) / rate."""
        rate = float(np.abs(self.quiet).max()) or 1.0
        stay, move = np.eye(len(self.quiet)) + self.quiet / rate, self.event / rate
        weights = _poisson_weights(rate * time, growth=np.abs(np.hstack([stay, move])).sum(axis=1).max())
        _check_size(len(weights) * columns.size)
        terms = np.zeros((len(weights) + 1, *columns.shape)).transpose(1, 0, 2).copy()
        # Horner's rule in the polynomial matrix stay + z move. The axes are (phase, count, column).
        for used, weight in enumerate(reversed(weights)):
            before = terms[:, :used].reshape(len(stay), -1).copy()
            terms[:, :used] = (stay @ before).reshape(len(stay), used, columns.shape[1])
            terms[:, 1 : used + 1] += (move @ before).reshape(len(stay), used, columns.shape[1])
            terms[:, 0] += weight * columns
        return self._trimmed(0, terms.transpose(1, 0, 2), NEGLIGIBLE)

    def _convolved(self, first: Counts, second: Counts) -> Counts:
        """One interval after the other."""
        length, noise = len(first.terms) + len(second.terms) - 1, NEGLIGIBLE
        _check_size(length * self.quiet.size)
        if len(second.terms) <= LONGEST_DIRECT_PRODUCT:
            terms = np.zeros((length, *self.quiet.shape))
            for count, term in enumerate(second.terms):
                terms[count : count + len(first.terms)] += first.terms @ term
        else:
            points = 1 << length.bit_length()
            left, right = (np.fft.rfft(part.terms, points, axis=0) for part in (first, second))
            terms = np.fft.irfft(left @ right, points, axis=0)[:length]
            noise += 2 * EPS * np.linalg.norm(first.terms, axis=0) @ np.linalg.norm(second.terms, axis=0)
        least, terms = self._trimmed(first.least + second.least, terms, noise)
        # Each squaring would double an error in the total probability.
        return Counts(least, terms / (terms.sum(axis=0) * self.closed).sum(axis=1, keepdims=True))

    def _trimmed(self, least: int, terms: Array, noise: Array | float) -> Counts:
        """Drop the counts at both ends that are below `noise`, and lump those from `cap` on."""
        kept = np.flatnonzero((np.abs(terms) > noise).any(axis=(1, 2)))
        least = min(least + int(kept[0]), self.cap)
        terms, room = terms[kept[0] : kept[-1] + 1], self.cap - least
        if len(terms) > room + 1:
            terms = np.concatenate([terms[:room], terms[room:].sum(axis=0, keepdims=True)])
        return Counts(least, terms)


def _poisson_weights(mean: float, growth: float) -> Array:
    """Poisson probabilities, up to where they make terms of size `growth`^k negligible."""
    if not mean:
        return np.ones(1)
    reach = mean * (growth if mean <= 1 else 1)
    # Twelve standard deviations, and 25 terms for a small mean, leave less than NEGLIGIBLE.
    counts = np.arange(1, int(reach + 12 * math.sqrt(reach) + 25))
    mode = int(mean)
    below, above = np.cumprod(counts[:mode][::-1] / mean)[::-1], np.cumprod(mean / counts[mode:])
    weights = np.concatenate([below, [1], above])
    return weights / weights.sum()


def _check_size(entries: int) -> None:
    if entries > MOST_ENTRIES:
        raise DeclinedError(f"the number of events during the wait would take {entries:.1e} numbers to hold")
