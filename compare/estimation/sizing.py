"""How large the next run of each experiment should be."""

import math

import numpy as np

from ...scenarios import Array
from .estimators import FEWEST_PATHS
from .evidence import Evidence
from .intervals import Estimates
from .tasks import LONG_RUN, RUNS

_BLIND_GROWTH = 32
"""How much an experiment grows when it has seen too little to say what it needs."""


def next_sizes(evidence: Evidence, look: int, events: float) -> dict[int, int]:
    """The size of each experiment that is not done. Cheap ones get all they want of the `events` that are
    left, and the rest get equal parts."""
    wanted, granted = _wanted(evidence, look), {}
    left = 0.95 * events  # the cost of a path is only estimated
    queue = sorted(wanted, key=lambda number: wanted[number] * evidence.experiments[number].cost)
    for place, number in enumerate(queue):
        experiment = evidence.experiments[number]
        size = int(min(wanted[number], left / (len(queue) - place) / experiment.cost))
        least = RUNS * evidence.mixing_length if number == LONG_RUN else 1
        if size >= least and (experiment.look == 0 or size > experiment.size):
            granted[number] = size
            left -= size * experiment.cost
    return dict(sorted(granted.items()))


def _wanted(evidence: Evidence, look: int) -> dict[int, float]:
    estimates, looks = evidence.estimates()
    short, parts = evidence.too_wide() | (looks == 0), evidence.parts()
    tolerances = _likely_tolerances(evidence, estimates)

    # Where two experiments share a point, the total cost is least if each has its part of the variance in
    # proportion to its spread for one event.
    spreads, total = {}, np.zeros(evidence.count)
    for number, (points, part) in parts.items():
        experiment, (low, high) = evidence.experiments[number], part.bounds(0.05)
        spread = np.nan_to_num(high - low, posinf=0) * math.sqrt(experiment.size * experiment.cost)
        spreads[number] = spread + 1e-300
        total[points] += spreads[number]

    wanted = {}
    for number, (points, part) in parts.items():
        experiment = evidence.experiments[number]
        if experiment.hopeless or not short[points].any():
            continue
        # The aim lies inside the tolerance, since the spread is itself only estimated.
        aims = (0.85 if number == LONG_RUN else 0.92) * tolerances[points]
        aims *= np.sqrt(np.maximum(spreads[number] / total[points], 0.05))
        growth = _growth(part, aims, float(evidence.alphas(look)))
        least = 2 * RUNS * evidence.mixing_length if number == LONG_RUN else 5 * FEWEST_PATHS
        if experiment.look == 0 or growth > 1 or not experiment.mixed:
            wanted[number] = max(growth * experiment.size, least)
    return wanted


def _likely_tolerances(evidence: Evidence, estimates: Estimates) -> Array:
    size = np.abs(estimates.value)
    size = np.maximum(size - np.sqrt(estimates.variance), size / 2)
    # A relative tolerance will be taken from the interval's near end, half a tolerance closer to 0.
    return evidence.tolerances(np.maximum(size - evidence.tolerances(size) / 2, size / 2))


def _growth(estimates: Estimates, aims: Array, alpha: float) -> float:
    """How many times the observations it would take to bring every interval within its aim."""
    blind = ~np.isfinite(estimates.variance) | ~np.isfinite(estimates.value)
    low, high = estimates.bounds(alpha)
    blind |= (aims == 0) & (high > low)
    estimates, aims = estimates.take(~blind), aims[~blind]
    small, large = -8.0, 40.0
    while large - small > 0.05:
        middle = (small + large) / 2
        low, high = estimates.grown(2**middle).bounds(alpha)
        small, large = (small, middle) if (high - low <= aims).all() else (middle, large)
    return max(2**large, _BLIND_GROWTH * blind.any())
