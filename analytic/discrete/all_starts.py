"""The level distribution at one slot or marking, from every initial state at once."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...scenarios import Array, InputError, Model
from ..blocks import chain_of
from ..chain import Chain
from ..fundamental.equation import Stack
from ..transient import Resolvent
from .contour import BATCH, fit_rule
from .epochs import Horizon, discounted, mark_every_slot
from .erlangization import ErlangizationSolver
from .recursion import LevelRecursion


@dataclass(frozen=True, eq=False)
class LevelDistributions:
    """One row for each initial state, by level and then by the phases of `chain_of(model)`."""

    probabilities: Array
    """Column x is P(level = x)."""
    start_levels: NDArray[np.intp]
    """The initial level of each row."""
    error: float
    """An estimate of the largest absolute error."""

    def from_level(self, level: int) -> Array:
        """The rows of one initial level. A phase vector, such as `start_vector`'s, mixes them."""
        return self.probabilities[self.start_levels == level]


def level_distributions(
    model: Model,
    *,
    highest_start: int,
    highest_level: int,
    at: int | None = None,
    marking: int | None = None,
    stages: int | None = None,
) -> LevelDistributions:
    """P(level = 0, ..., `highest_level`) from every state up to level `highest_start`.

    The epoch is after `at` slots, or that of the n-th `marking`, which for a queue is its n-th arrival. The
    generating function gives it exactly. With `stages` the epoch is random, as for a measure, and the level
    recursion of Van Velthoven, Van Houdt and Blondia gives it; the model must then have no highest level.
    """
    if (at is None) == (marking is None):
        raise InputError("give either at or marking")
    bounds = {"highest_start": (highest_start, 0), "highest_level": (highest_level, 0), "at": (at, 0)}
    for name, (value, least) in (bounds | {"marking": (marking, 1), "stages": (stages, 1)}).items():
        if value is not None and not (isinstance(value, int | np.integer) and value >= least):
            raise InputError(f"{name} must be a whole number of at least {least}, but is {value!r}")
    chain = chain_of(model)
    if chain.top is not None and highest_start > chain.top:
        raise InputError(f"highest_start is {highest_start}, but the model ends at level {chain.top}")
    if at is not None:
        if not chain.discrete:
            raise InputError("at counts slots, but the model's time is continuous")
        chain, marking = mark_every_slot(chain), at + 1
    elif not any(regime.marked.row_sums().any() for regime in chain.regimes):
        raise InputError("the model has no marked transitions")
    assert marking is not None

    if stages is None:
        found, error = _exact(chain, marking, highest_start, highest_level)
    else:
        found, error = _by_recursion(chain, Horizon.around(marking, stages), highest_start)
    probabilities = np.zeros((len(found), highest_level + 1))
    probabilities[:, : found.shape[1]] = found[:, : highest_level + 1]
    phases = [chain.regime(level).phases for level in range(highest_start + 1)]
    return LevelDistributions(probabilities, np.repeat(np.arange(len(phases)), phases), error)


def _by_recursion(chain: Chain, horizon: Horizon, highest_start: int) -> tuple[Array, float]:
    recursion = LevelRecursion(chain, *horizon, ErlangizationSolver.budget)
    starts = [(level, np.eye(chain.regime(level).phases)) for level in range(highest_start + 1)]
    occupancy = recursion.occupancy(starts)
    count = recursion.first + (occupancy.shape[1] - recursion.offsets[-1]) // recursion.phases
    rates = [_rate(chain, level) for level in range(count)]
    firsts = np.cumsum([0, *map(len, rates[:-1])])
    return np.add.reduceat(occupancy * np.concatenate(rates), firsts, axis=1), recursion.rounding(occupancy)


def _exact(chain: Chain, marking: int, highest_start: int, highest_level: int) -> tuple[Array, float]:
    last = max(highest_start, highest_level if chain.top is None else min(highest_level, chain.top))
    phases = [chain.regime(level).phases for level in range(last + 1)]
    rows, widest = sum(phases[: highest_start + 1]), max(phases)
    step = max(
        1,
        2
        * BATCH
        // (rows * (highest_start + widest) + last * widest * (2 if chain.top is None else 2 * widest)),
    )
    # Two mixtures of all levels need the same nodes as the levels themselves, and share their errors.
    mixtures = np.sin(np.outer(1.0 + np.arange(last + 1) ** 2, [1, 2]))

    def sketch(gaps: Stack) -> Stack:
        near, entry, far = _factors(chain, gaps, highest_start, last)
        mixed = near @ mixtures[:highest_start] + entry @ (far @ mixtures[highest_start:])
        return np.concatenate([mixed, entry], axis=-1)

    def batches(count: int) -> list[slice]:
        return [slice(first, first + step) for first in range(0, count, step)]

    rule = fit_rule(
        lambda gaps: np.concatenate([sketch(gaps[part]) for part in batches(len(gaps))]), [marking - 1]
    )
    found = np.zeros((rows, last + 1))
    for part in batches(len(rule.gaps)):
        near, entry, far = _factors(chain, rule.gaps[part], highest_start, last)
        weights = rule.weights[0, part]
        found[:, :highest_start] += np.tensordot(weights, near, 1).real
        found[:, highest_start:] += np.tensordot(weights[:, None, None] * entry, far, ([0, 2], [0, 1])).real
    return found, float(2 * rule.answer.errors[..., :2].max())


def _factors(chain: Chain, gaps: Stack, split: int, last: int) -> tuple[Stack, Stack, Stack]:
    """The generating functions of the levels up to `last`, from all states up to level `split`.

    They are `near` for the levels below `split`, and the product of `entry` and `far` for the others, since
    the resolvent factors as (I - G)⁻¹ N (I - R)⁻¹ with bidiagonal G and R.
    """
    weighted = discounted(chain, gaps)
    closed = last if chain.top is not None else chain.thresholds[-1]
    blocks = [weighted.regime(level) for level in range(closed + 1)]
    back = 0 if closed == chain.top else blocks[-1].up @ Resolvent(weighted, 0).Y(closed)
    N: list[Stack] = [np.linalg.inv(-blocks[-1].local - back)]
    for low, high in zip(blocks[-2::-1], blocks[:0:-1], strict=True):
        N.append(np.linalg.inv(-low.local - low.up @ N[-1] @ high.down))
    N.reverse()
    R: list[Stack] = [blocks[level].up @ N[level + 1] for level in range(closed)]
    R.append(blocks[-1].up @ N[-1] if chain.top is None else 0 * N[-1])

    product = np.tile(np.eye(chain.regime(split).phases), (len(gaps), 1, 1))

    # Column x of rising[level] is what is earned on level x before the chain falls below `level`.
    rising = [np.pad(product.astype(complex), ((0, 0), (0, 0), (split, 0)))]
    for level in reversed(range(split)):
        rising.append(R[min(level, closed)] @ rising[-1])
        rising[-1][..., level] = _rate(chain, level)
    totals = [N[0] @ rising.pop()]
    for level in range(1, split + 1):
        totals.append(N[min(level, closed)] @ (rising.pop() + blocks[min(level, closed)].down @ totals[-1]))
    near, entry = np.split(np.concatenate(totals, axis=1), [split], axis=-1)

    far = []
    for level in range(split, min(closed, last)):
        far.append(product @ _rate(chain, level)[:, None])
        product = product @ R[level]
    level = max(split, min(closed, last))
    repeating, power = np.tile(_rate(chain, level)[:, None], (len(gaps), 1, 1)), R[-1]
    while repeating.shape[-1] <= last - level:
        repeating, power = np.concatenate([repeating, power @ repeating], axis=-1), power @ power
    return near, entry, np.concatenate([*far, product @ repeating[..., : last - level + 1]], axis=-1)


def _rate(chain: Chain, level: int) -> Array:
    return chain.regime(level).marked.row_sums()
