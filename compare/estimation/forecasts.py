"""How large a run each estimator would need, to bring each point's interval within a given width."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...scenarios import Array
from .evidence import PLAIN_SHARE, STEERED_SHARE, Evidence
from .intervals import Estimates
from .tasks import LONG_RUN

BLIND_GROWTH = 32
"""How much an experiment grows when it has seen too little to say what it needs."""

# The aim lies inside the width, since the spread is itself only estimated, and from how many observations.
_LONG_RUN_AIM, _PATHS_AIM, _STEERED_AIM, _SURVEYED_AIM = 0.85, 0.92, 0.8, 0.7
_LEAST_PART = 0.05
"""Of a deviation's variance, each of its two experiments may have at least this share."""
_LOG_GROWTHS, _LOG_PRECISION = (-8.0, 56.0), 0.05
_GUESSES = 4

Key = tuple[str, int]
"""An experiment: "plain" or "steered", and its number."""


class Forecast(NamedTuple):
    """One kind of run, for every point. What it cannot do is infinite."""

    sizes: dict[Key, Array]
    """For each experiment, the size that each point needs of it, or 0."""
    events: Array
    seconds: Array


def plain_forecast(evidence: Evidence, widths: Array, look: int, speed: float) -> Forecast:
    """What plain runs need. Infinite `widths` need only a run of the least size."""
    plain, alpha = evidence.plain, float(evidence.alphas(look, PLAIN_SHARE))
    # Where two experiments share a point, the total cost is least if each has its part of the variance in
    # proportion to its spread for one event.
    spreads, total = {}, np.zeros(evidence.count)
    for number, (points, part) in plain.parts().items():
        low, high = part.bounds(0.05)
        spreads[number] = np.nan_to_num(high - low, posinf=0) * np.sqrt(plain.extent(number)[1]) + 1e-300
        total[points] += spreads[number]

    sizes, events = {}, np.zeros(evidence.count)
    for number, (points, part) in plain.parts().items():
        experiment, size = plain.experiments[number], np.zeros(evidence.count)
        if experiment.hopeless:
            events[points] = np.inf
            continue
        aims = (_LONG_RUN_AIM if number == LONG_RUN else _PATHS_AIM) * widths[points]
        aims *= np.sqrt(np.maximum(spreads[number] / total[points], _LEAST_PART))
        growth = _growth(lambda factor, number=number: plain.audited(number, factor), aims, alpha)
        growth[~np.isfinite(part.variance) | ~np.isfinite(part.value)] = BLIND_GROWTH
        size[points] = np.maximum(growth * experiment.size, plain.least_size(number))
        sizes["plain", number] = size
        events += size * experiment.cost
    return Forecast(sizes, events, events / speed)


def steered_forecast(evidence: Evidence, widths: Array, look: int) -> Forecast:
    """What steered runs need."""
    alpha, numbers = float(evidence.alphas(look, STEERED_SHARE)), evidence.steered_estimates()[2]
    sizes, (events, seconds) = {}, np.full((2, evidence.count), np.inf)
    for number, experiment in enumerate(evidence.steered):
        own = numbers[experiment.points] == number
        if experiment.design and own.any():
            points, size = experiment.points[own], np.zeros(evidence.count)
            aim = _STEERED_AIM if experiment.runs > 1 else _SURVEYED_AIM
            growth = _growth(experiment.forecast, aim * widths[experiment.points], alpha)
            size[points] = np.maximum(growth[own] * experiment.size, experiment.design["least size"])
            sizes["steered", number] = size
            events[points] = size[points] + experiment.design["overhead"]
            seconds[points] = events[points] / experiment.speed
            events[points] *= experiment.charge
    return Forecast(sizes, events, seconds)


def _growth(grown: Callable[[Array], Estimates], aims: Array, alpha: float) -> Array:
    """For each point, how many times the observations it takes to bring its interval within its aim."""
    small, large = (np.full(len(aims), end) for end in _LOG_GROWTHS)
    (guess, widths), unsettled = np.zeros((2, len(aims))), np.ones(len(aims), bool)
    for attempt in itertools.count():
        low, high = grown(2**guess).take(unsettled).bounds(alpha)
        widths[unsettled] = high - low
        with np.errstate(all="ignore"):
            narrow, excess = widths <= aims, np.log2(widths / aims)
        small, large = np.where(unsettled & ~narrow, guess, small), np.where(unsettled & narrow, guess, large)
        unsettled &= (large - small > _LOG_PRECISION) & ~(narrow & (excess > -_LOG_PRECISION / 2))
        if not unsettled.any():
            break
        # Widths mostly fall with the square root of the size. Where they do not, bisection takes over.
        guess = guess + 2 * excess + _LOG_PRECISION / 2
        useful = (small < guess) & (guess < large) & (attempt < _GUESSES)
        guess = np.where(useful, guess, (small + large) / 2)
    return np.where(large < _LOG_GROWTHS[1], 2**large, np.inf)
