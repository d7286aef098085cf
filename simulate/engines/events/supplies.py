"""Where each stream of the event engine gets its draws, and which of their surprises serve as controls."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ....scenarios import Array, Law
from ..draws import Random, draws_of
from ..samplers import Orbit, process_flows
from .state.streams import SURPRISES

_MOST_CONTROLS = 16
"""Each costs a degree of freedom, of the 127 that a long run has."""
_LEAST_SCV = 1e-6
_MOMENTS_NEEDED = {"mean": 2, "by_work": 3, "square": 4, "by_crowding": 2}
"""For a surprise to have a finite variance. The work in the system has one moment fewer than a law."""

Supply = Callable[[int], Array]
"""The next so many draws."""


class Stream(NamedTuple):
    """A sequence of draws. Its surprises are of use only if its moments are given."""

    begin: Callable[[Random], Supply]
    remembers: bool = False
    """Whether a draw depends on those before it, so that each path must begin the stream afresh."""
    mean: float = 0.0
    variance: float = 0.0
    tail_index: float = 0.0


NO_DRAWS = Stream(lambda _: np.zeros, tail_index=np.inf)
"""It only keeps the surprises of a Markov chain."""


def renewals(law: Law, discrete: bool, phase: Array | None = None) -> Stream:
    """Independent intervals, each of which begins in `phase` if that is given."""
    draws = draws_of(law, discrete, phase)
    stream = Stream(lambda rng: partial(draws, rng))
    if phase is not None or law.tail_index <= 2 or law.squared_cv(discrete) <= _LEAST_SCV:
        return stream
    mean = law.moment(1, discrete)
    return stream._replace(mean=mean, variance=mean**2 * law.squared_cv(discrete), tail_index=law.tail_index)


def orbit_intervals(key: str, law: Law, discrete: bool, phase: Array) -> Stream:
    """The successive intervals of a RAP that begins at the point `phase`."""
    flows = process_flows(law, discrete)

    def begin(rng: Random) -> Supply:
        orbit = Orbit(flows, phase, rng)

        def supply(count: int) -> Array:
            intervals = np.empty(count)
            orbit.fill(0, intervals, f"the {key} process")
            return intervals

        return supply

    return Stream(begin, remembers=True)


def batch_sizes(chances: Array) -> Stream:
    """Sizes from 1 on, with these chances."""
    sizes, cumulative = np.arange(1.0, len(chances) + 1), np.cumsum(chances)

    def draws(rng: Random, count: int) -> Array:
        return 1.0 + np.searchsorted(cumulative, rng.random(count) * cumulative[-1], "right")

    mean = float(np.average(sizes, weights=chances))
    variance = float(np.average((sizes - mean) ** 2, weights=chances))
    tail_index = np.inf if variance > _LEAST_SCV * mean**2 else 0.0
    return Stream(lambda rng: partial(draws, rng), mean=mean, variance=variance, tail_index=tail_index)


def scripted(draws: Array) -> Stream:
    """These draws in turn, over and over."""

    def begin(_: Random) -> Supply:
        used = 0

        def supply(count: int) -> Array:
            nonlocal used
            used += count
            return draws.take(np.arange(used - count, used), mode="wrap")

        return supply

    return Stream(begin, remembers=True)


def controls_of(streams: list[Stream]) -> list[int]:
    """The places, among all the streams' surprises, of the most useful ones that have a finite variance."""
    heaviest = min((stream.tail_index for stream in streams if stream.tail_index), default=0.0)
    places = [
        number * len(SURPRISES) + place
        for place, name in enumerate(SURPRISES)
        for number, stream in enumerate(streams)
        if stream.tail_index
        and (heaviest if name == "by_work" else stream.tail_index) > _MOMENTS_NEEDED[name]
    ]
    return places[:_MOST_CONTROLS]
