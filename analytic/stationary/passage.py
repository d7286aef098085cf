"""Mean first passage times and the deviation matrix: Poisson's equation on a censored chain."""

import numpy as np

from ...scenarios import Array, Deviation, FirstPassage, InputError, Scenario
from ..chain import Chain
from ..load import drift_of
from .censored import KILLING, CensoredChain, KilledChain
from .distribution import StationaryDistribution

Starts = list[tuple[int, Array]]

LONGEST = 1e200
"""A mean of more steps than this cannot be told from an infinite one."""
COMPLEX_STEP = 1e-100j
"""So small that the terms of order s vanish, and large enough that its square does not underflow."""


def passage_times(chain: Chain, starts: Starts, measure: FirstPassage, blur: float = 1.0) -> Array:
    """Shape (starts, targets), with infinity where the mean is not finite. `blur` scales the killing."""
    killed = KilledChain(chain, KILLING * blur)
    times = np.full((len(starts), len(measure.levels)), np.inf)
    for column, target in enumerate(measure.levels):
        if chain.top is not None and target > chain.top:
            continue
        censored = CensoredChain(killed, [target, *(level for level, _ in starts)])
        occupancy = censored.occupancy(censored.place(starts), target, _phases(chain, target, measure.phase))
        means = np.hstack(occupancy) @ np.hstack(censored.weights)
        escapes = (occupancy[-1] @ killed.tail.across).any(axis=1)
        finite = ~escapes & (np.abs(means) < LONGEST)
        times[finite, column] = means[finite] * killed.unit
    return times


def require_finite(times: Array, scenario: Scenario, measure: FirstPassage) -> None:
    """Raise `InputError` for the first infinite entry of `times`, with its likely cause."""
    for row, column in np.argwhere(np.isinf(times)):
        model, level = scenario.model, measure.levels[column]
        cause = f", or beyond {LONGEST:.0e} steps: the target may never be reached"
        if model.top is not None and level > model.top:
            cause = f": the highest level is {model.top}"
        elif model.top is None and not (found := drift_of(model)).stable:
            cause = f": the model is {found.describe()}"
        target = f"level {level}" + (f" in phase {measure.phase}" if measure.phase else "")
        raise InputError(
            f"measure {measure.name!r}: the mean time from start {scenario.starts[row].name!r} to {target} "
            f"is infinite{cause}"
        )


def deviations(
    stationary: StationaryDistribution, starts: Starts, measure: Deviation, blur: float = 1.0
) -> Array:
    """Shape (starts, targets).

    The resolvent is (sI - Q)⁻¹ = 1π / s + D + O(s), so D is its real part at a tiny imaginary s. As in
    complex-step differentiation the pole costs no digits, provided that a much visited level goes last.
    """
    chain = stationary.chain
    censored = CensoredChain(
        KilledChain(chain, COMPLEX_STEP * blur), [*measure.levels, *(level for level, _ in starts)]
    )
    occupancy = censored.occupancy(censored.place(starts), stationary.busiest_level)
    values = np.zeros((len(starts), len(measure.levels)))
    for column, target in enumerate(measure.levels):
        if target in censored.index:
            values[:, column] = np.real(occupancy[censored.index[target]]) @ _phases(
                chain, target, measure.phase
            )
    return values * censored.killed.unit


def _phases(chain: Chain, level: int, phase: int | None) -> np.ndarray:
    """Which phases of `level` count as the target."""
    labels = chain.regime(level).labels
    return labels >= 0 if phase is None else labels == phase - 1
