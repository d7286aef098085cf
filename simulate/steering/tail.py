"""The tail of a model: a zone without end, or so long that its end is never felt, which drifts downward."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ...scenarios import Array, Model
from ..engines.tables.engine import TabulatedEngine
from ..experiments.mixing import wells
from ..kernels.elimination import AbsorbingChain
from .state_graph import jump_chances, states_by_zone

_SHORTEST = 2000
"""A zone with fewer levels is cheap to cover to its end."""
_NEVER_FELT = 200
"""The decay lengths beyond which a zone's end does not count: the chance to get there is about 1e-87."""
_DECAY_RATES = 2.0 ** -np.arange(-3, 26, 0.5)
_LARGEST_EXPONENT = 200
_MOST_CONFIGURATIONS = 400
_RESTART_HEIGHTS = 16, 32, 64, 128, 256, 512
_FORGOTTEN = 1e-9
"""By what share the chance of any exit may depend on the configuration at the restart height."""
_MOST_OPERATIONS = 2e9


@dataclass(frozen=True)
class Tail:
    """A zone from level `first` up to `end`, with the chances of its jumps by their change of level."""

    first: int
    end: float
    jumps: dict[int, Array]

    @cached_property
    def decay_length(self) -> float:
        """Climbing so many levels is at most 1/e as likely, in the long run. Infinite with no drift down.

        It is the reciprocal of the largest tilt θ at which E exp(θ × change of level) does not grow.
        """
        for rate in _DECAY_RATES[_DECAY_RATES * max(self.jumps) < _LARGEST_EXPONENT]:
            tilted = sum(block * math.exp(rate * change) for change, block in self.jumps.items())
            if np.abs(np.linalg.eigvals(tilted)).max() < 1 - 1e-15:
                return float(1 / rate)
        return math.inf

    def potential(self, rewards: list[Array]) -> list[Array]:
        """A polynomial h in the height, such that h(now) plus the rewards so far is a martingale.

        By optional stopping, the mean reward of a stay in the tail is the mean of h(entry) - h(exit). So only
        the exit need be sampled, and not the long stays that make a heavy load so noisy.

        Args:
            rewards: For each power of the height, from 0, the reward of a visit: (configurations, columns).

        Returns:
            The same for h, which has one power more.
        """
        phases, degree = _Phases(self._moment(0)), len(rewards)
        moments = [self._moment(order) for order in range(degree + 1)]
        drift = phases.stationary @ moments[1].sum(axis=1)
        h = [np.zeros_like(rewards[0]) for _ in range(degree + 1)]
        for power in reversed(range(degree)):
            higher = range(power + 1, degree + 1)
            known = rewards[power] + sum(math.comb(k, power) * moments[k - power] @ h[k] for k in higher)
            # The next power is still free up to a constant in each class, which makes this one solvable.
            free = phases.absorption @ (-(phases.stationary @ known) / ((power + 1) * drift[:, None]))
            h[power + 1] += free
            h[power] = phases.until_home.rewards(known + (power + 1) * moments[1] @ free)
        return h

    @cached_property
    def restart(self) -> tuple[int, int] | None:
        """A height and a configuration from which a stay ends just as it would from anywhere higher, if any.

        A long way down forgets where it began. So a stay that climbs to twice this height can be put back
        here, and a load near 1 or a long burst costs few steps. Slow or periodic phases never forget.
        """
        size, fall = len(self.jumps[min(self.jumps)]), -min(self.jumps)
        for height in _RESTART_HEIGHTS:
            if 2 * height * size * (size * (fall + max(self.jumps))) ** 2 > _MOST_OPERATIONS:
                break
            exits = self._exit_chances(height)[(height - fall) * size : height * size]
            best = int(exits[-size:].sum(axis=1).argmax())
            with np.errstate(invalid="ignore"):
                usual = exits[best - size] / exits[best - size].sum()
            if (np.abs(exits - np.outer(exits.sum(axis=1), usual)) <= _FORGOTTEN * usual).all():
                return height, best
        return None

    def _exit_chances(self, height: int) -> Array:
        """From each height and configuration, the chance of each exit below, before twice `height`."""
        size, heights = len(self.jumps[min(self.jumps)]), 2 * height
        steps = sum(sparse.kron(sparse.eye(heights, k=change), block) for change, block in self.jumps.items())
        below = np.zeros((heights, size, -min(self.jumps), size))
        above = np.zeros((heights, size))
        for change, block in self.jumps.items():
            for start in range(-change):
                below[start, :, -change - start - 1] = block
            above[heights - max(change, 0) :] += block.sum(axis=1)
        below, outside = below.reshape(heights * size, -1), heights * size
        inner, leaving = sparse.coo_array(steps), below.sum(axis=1) + above.ravel()
        chain = AbsorbingChain(
            np.append(inner.row, np.arange(outside)),
            np.append(inner.col, np.full(outside, outside)),
            np.concatenate([inner.data, leaving], dtype=float),
            np.arange(outside + 1) == outside,
        )
        return chain.rewards(np.pad(below, ((0, 1), (0, 0))))

    def _moment(self, order: int) -> Array:
        return np.sum([change**order * block for change, block in self.jumps.items()], axis=0)


class _Phases:
    """The configurations alone, as a chain. The likeliest of each closed class is its *home*."""

    def __init__(self, chances: Array) -> None:
        self._chances, (source, target) = chances, np.nonzero(chances)
        _, classes = csgraph.connected_components(sparse.csr_array(chances > 0), connection="strong")
        closed = np.setdiff1d(classes, classes[source[classes[source] != classes[target]]])
        self.stationary = self._stationary(np.argmax(classes == closed[:, None], axis=1))
        """A row for each closed class."""
        homes = self.stationary.argmax(axis=1)
        self.until_home = self._stopped_at(homes)
        self.absorption = self.until_home.rewards(chances[:, homes]) + np.eye(len(chances))[:, homes]
        """The chance to end in each closed class."""

    def _stopped_at(self, homes: np.ndarray) -> AbsorbingChain:
        source, target = np.nonzero(self._chances)
        absorbing = np.isin(np.arange(len(self._chances)), homes)
        return AbsorbingChain(source, target, self._chances[source, target], absorbing)

    def _stationary(self, homes: np.ndarray) -> Array:
        chain, at_home = self._stopped_at(homes), np.eye(len(self._chances))[homes]
        cycles = np.array([chain.visits(self._chances[home]) for home in homes]) + at_home
        return cycles / cycles.sum(axis=1, keepdims=True)


def find_tail(model: Model, engine: TabulatedEngine, above: int) -> Tail | None:
    """The model's tail, if it has one that ends far past the level `above` and is not too wide."""
    ends = [*engine.rules.cuts[1:], math.inf]
    highest = max(above, *wells(model))
    for first, end, states in zip(engine.rules.cuts, ends, states_by_zone(engine), strict=True):
        if end - max(first, highest) >= _SHORTEST and 0 < len(states) <= _MOST_CONFIGURATIONS:
            tail = Tail(first, end, _jumps_within(engine, states))
            if end - max(first, highest) >= _NEVER_FELT * tail.decay_length:
                return tail
    return None


def _jumps_within(engine: TabulatedEngine, states: np.ndarray) -> dict[int, Array]:
    chances, shift = jump_chances(engine)[states], engine.jumps.shift
    rows, cells = np.nonzero(chances)
    moves = engine.moves.cells[(states[rows] << shift) + cells]
    columns = np.searchsorted(states, moves["inside"] >> shift)
    blocks: dict[int, Array] = {
        int(change): np.zeros((len(states), len(states))) for change in np.unique(moves["change"])
    }
    for change, block in blocks.items():
        chosen = moves["change"] == change
        np.add.at(block, (rows[chosen], columns[chosen]), chances[rows[chosen], cells[chosen]])
    return blocks
