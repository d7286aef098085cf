"""A block of exp(Qt) by uniformization, over so few steps that a transform would cost more."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, xlogy

from ..chain import Chain
from ..fundamental.equation import EPS
from ..solver import Answer
from .curves import fastest_rate
from .inversion import checked_times
from .polynomials import phases_at

MOST_STEPS = 200
MOST_MULTIPLICATIONS = 2e7
"""Either takes about as long as the quickest inversion."""
RARITY = 40
"""The steps that are left out have a chance below exp(-RARITY), which is lost in rounding."""


def transition_in_few_steps(chain: Chain, n: int, m: int, times: ArrayLike) -> Answer | None:
    """As `Transients.transition`, or None if the steps are too many, or the chain is signed or in slots."""
    rows, columns = phases_at(chain, n), phases_at(chain, m)
    if chain.signed or chain.discrete:
        return None
    rate = fastest_rate(chain) or 1.0
    means = rate * checked_times(times)[:, None]
    # Bernstein's inequality for a Poisson number.
    steps = means.max() + RARITY / 3 + math.sqrt(RARITY**2 / 9 + 2 * RARITY * means.max())
    if steps > MOST_STEPS or abs(n - m) > steps:
        return None
    steps = math.ceil(steps)
    levels = range(max(n - steps, 0), min(n + steps, chain.top or n + steps) + 1)
    regimes = [chain.regime(level) for level in levels]
    ends = np.cumsum([one.phases for one in regimes]).tolist()
    if steps * rows * ends[-1] ** 2 > MOST_MULTIPLICATIONS:
        return None

    places = {
        level: slice(end - one.phases, end) for level, one, end in zip(levels, regimes, ends, strict=True)
    }
    generator = np.zeros((ends[-1], ends[-1]))
    for level, regime in zip(levels, regimes, strict=True):
        for move, block in regime.by_move().items():
            if level + move in places:
                generator[places[level], places[level + move]] = block
    identity = np.eye(ends[-1])
    step, after = identity + generator / rate, [identity[places[n]]]
    for _ in range(steps):
        after.append(after[-1].dot(step))

    counts = np.arange(steps + 1)
    chances = np.exp(xlogy(counts, means) - means - gammaln(counts + 1))
    values = chances @ np.array(after)[:, :, places[m]].reshape(steps + 1, -1)
    # Each step rounds a sum over three levels, and each chance an exponent of up to steps × log(steps).
    rounding = EPS * steps * (3 * max(one.phases for one in regimes) + 2 * math.log(steps))
    return Answer(
        values.reshape(-1, rows, columns).clip(0, 1), np.full((len(means), rows, columns), rounding)
    )
