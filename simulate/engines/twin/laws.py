"""The intervals of a law, one at a time."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from functools import partial
from itertools import accumulate, cycle
from typing import Any

import numpy as np

from ....scenarios import BMAP, MMAP, Array, Law, Queue
from ..draws import Script, draws_of, has_atoms
from ..samplers import Orbit, process_flows

Random = np.random.Generator
Moves = Iterator[tuple[float, int, int]]
"""The time spent in a phase, the phase that follows, and the kind of event that comes between, or 0 for none.

The first takes no time, and leads to the phase at time 0.
"""

_AT_ONCE = 32
_LARGEST_DENOMINATOR = 10**9
_ROUNDING = 1e-14


class Variates:
    """The draws of one queue, by the keys of its laws. Those in the `script` are not random."""

    def __init__(self, queue: Queue, rng: Random, script: Script) -> None:
        self._queue, self._rng, self._script = queue, rng, script
        self._scripted_sizes = cycle(script.get("batch", ()))

    def moves(self, key: str, phase: Array | None = None) -> Moves:
        """The moves of a process that begins in `phase`, by default its own."""
        law, discrete = self._queue.laws[key], self._queue.discrete
        if key in self._script:
            return _renewals(law, lambda: self._script[key])
        if not law.has_matrix_form:
            return _renewals(law, partial(draws_of(law, False), self._rng, _AT_ONCE))
        initial = law.initial(discrete) if phase is None else phase
        return (_orbit_moves if law.signed else _markov_moves)(law, discrete, initial, self._rng)

    def intervals(self, key: str, phase: Array | None = None) -> Iterator[float]:
        """The times between the events of that process."""
        total = 0
        for duration, _, event in self.moves(key, phase):
            total += duration
            if event:
                yield total
                total = 0

    def batch_size(self) -> int:
        """The customers of the next `batch`."""
        if "batch" in self._script:
            return int(next(self._scripted_sizes))
        return 1 if self._queue.batch is None else 1 + pick(self._queue.batch, self._rng)


def pick(weights: Sequence[float] | Array, rng: Random) -> int:
    """An index, drawn in proportion to `weights`."""
    cumulative = list(accumulate(weights))
    return bisect_right(cumulative, rng.random() * cumulative[-1])


def _renewals(law: Law, some_draws: Callable[[], Array]) -> Moves:
    exact = has_atoms(law)
    yield 0, 0, 0
    while True:
        for duration in some_draws().tolist():
            yield _as_written(duration) if exact else duration, 0, 1


def _as_written(time: float) -> Any:
    """0.1 as one tenth, so that three of them end at the same instant as 0.3 does, or as 0.1 + 0.2."""
    simple = Fraction(time).limit_denominator(_LARGEST_DENOMINATOR)
    return simple if math.isclose(simple, time, rel_tol=_ROUNDING) else Fraction(time)


def _markov_moves(law: Law, discrete: bool, initial: Array, rng: Random) -> Moves:
    matrices = (law.D0, *law.D) if isinstance(law, BMAP | MMAP) else law.matrices(discrete)
    rows = np.hstack(matrices).clip(min=0).tolist()  # without a generator's diagonal
    phase = pick(initial, rng)
    yield 0, phase, 0
    while True:
        duration = 1.0 if discrete else rng.exponential(1 / sum(rows[phase]))
        event, phase = divmod(pick(rows[phase], rng), len(rows))
        yield duration, phase, event


def _orbit_moves(law: Law, discrete: bool, initial: Array, rng: Random) -> Moves:
    orbit = Orbit(process_flows(law, discrete), initial, rng)
    yield 0, 0, 0
    while True:
        yield orbit.next_event(0, "a process of the queue")[0], 0, 1
