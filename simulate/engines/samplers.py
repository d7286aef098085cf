"""Orbits to draw from in Python."""

import numpy as np
from numpy.typing import ArrayLike

from ...scenarios import Array, InputError, Law, PointProcess
from ..kernels.flows import Flows, make_flows, padded, workspace
from ..kernels.jit import kernel
from ..kernels.memo import remembered
from ..kernels.orbit import NEGATIVE, negative_intensity, next_event, scan
from ..kernels.random_bits import Words, load, seed_words, store
from .engine import BUFFER


@remembered
def process_flows(process: Law, discrete: bool) -> Flows:
    """The one flow of a process with a matrix form."""
    quiet, event = process.matrices(discrete)
    return make_flows([(quiet, [event])], discrete)


class Orbit:
    """A point that moves by `flows`."""

    def __init__(self, flows: Flows, point: Array, rng: np.random.Generator) -> None:
        self.flows, self.point = flows, padded(flows, point)
        self._work, self._words = workspace(flows), seed_words(rng)

    def next_event(self, flow: int, name: str) -> tuple[float, int]:
        """The time to the next jump, and which jump it is."""
        interval = np.empty(1)
        kind = self.fill(flow, interval, name)
        return float(interval[0]), kind

    def fill(self, flow: int, intervals: Array, name: str) -> int:
        """Draw successive `intervals`, and return the kind of the last jump."""
        kind = _fill(self.flows, flow, self.point, self._work, self._words, intervals)
        if kind < 0:
            raise negative_intensity(self.flows, flow, self.point, name)
        return kind


class Sampler:
    """Draws the successive intervals of any process, exactly, by following its orbit.

    Intervals of a MAP or RAP are correlated, also from one call to the next.

    Args:
        process: Any process with a matrix form.
        discrete: Whether time is counted in slots.
        phase: The orbit point at time 0, by default the process's own.
        seed: The seed, or a generator to draw from.

    Raises:
        InputError: `phase` does not fit the process.
        NegativeIntensityError: The matrices are no valid process.

    >>> from qbdlab.scenarios import Erlang
    >>> times = Sampler(Erlang(phases=4, mean=2), seed=1).sample(10_000)
    >>> round(float(times.mean()), 1), round(float(times.var()), 1)
    (2.0, 1.0)
    """

    def __init__(
        self,
        process: PointProcess,
        *,
        discrete: bool = False,
        phase: ArrayLike | None = None,
        seed: int | np.random.Generator | None = None,
    ) -> None:
        process = process.in_time(discrete)
        size = self._size = len(process.matrices(discrete)[0])
        point = np.array(process.initial(discrete) if phase is None else phase, float)
        if point.shape != (size,) or not np.isclose(point.sum(), 1):
            raise InputError(f"phase must be a vector of {size} numbers that sum to 1")
        self._orbit = Orbit(process_flows(process, discrete), point, np.random.default_rng(seed))
        scan(self._orbit.flows, 0, point, "the process")

    @property
    def phase(self) -> Array:
        """The orbit point just after the last event drawn."""
        return self._orbit.point[: self._size].copy()

    def sample(self, size: int) -> Array:
        """The next `size` intervals. Raises `NegativeIntensityError` if the orbit meets one."""
        intervals = np.empty(size)
        for done in range(0, size, BUFFER):
            self._orbit.fill(0, intervals[done : done + BUFFER], "the process")
        return intervals


@kernel
def _fill(flows: Flows, flow: int, point: Array, work: Array, words: Words, intervals: Array) -> int:
    bits, kind = load(words), 0
    for i in range(len(intervals)):
        bits, intervals[i], kind = next_event(flows, flow, point, work, bits)
        if intervals[i] == NEGATIVE:
            return -1
    store(bits, words)
    return kind
