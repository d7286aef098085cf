"""A *crowd*: so many independent paths of a tabulated model that they are better counted than followed.

Paths in the same state are alike. So one multinomial draw says how many of them take each jump, and a step
costs the same for a million paths as for a hundred. The counts have exactly the law that they would have if
each path were drawn on its own. In continuous time the steps are those of the uniformized chain.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from ...kernels import Integers
from ...kernels.moves import Initial, Moves

# What one step of a crowd costs, in steps of single paths: at least, and for each jump out of each state.
_STEP_COST, _JUMP_COST = 25_000, 20


class Counts(NamedTuple):
    """The number of `paths` in each state that has any."""

    level: Integers
    state: Integers
    paths: Integers


class CrowdRules:
    """The jumps of a tabulated model, as chances in one step. `weights` are its rates, or chances a slot."""

    def __init__(self, weights: Sequence[Sequence[float]], moves: Moves, shift: int, discrete: bool) -> None:
        self._moves, self._shift, self._discrete = moves, shift, discrete
        rates = np.zeros((len(weights), max(map(len, weights))))
        for row, own in zip(rates, weights, strict=True):
            row[: len(own)] = own
        self._rate = 1.0 if discrete else float(rates.sum(axis=1).max())
        chances = np.column_stack([rates, np.maximum(self._rate - rates.sum(axis=1), 0)]) / self._rate
        # The rarest come first, since each is drawn from what the ones before have left.
        self._jumps = np.argsort(chances, axis=1, kind="stable")
        self._chances = np.take_along_axis(chances, self._jumps, axis=1)
        self._stay = rates.shape[1]
        """The number of the further jump by which a path stays where it is."""

    def cost(self, times: Sequence[float], occupied: float) -> float:
        """Roughly the steps of single paths that take as long as a crowd over so many `occupied` states."""
        means = self._rate * np.diff(times, prepend=0.0)
        steps = means if self._discrete else means + 5 * np.sqrt(means) + 5
        return float(steps.sum() * (_STEP_COST + _JUMP_COST * occupied * self._chances.shape[1]))

    def begin(self, initial: Initial, paths: int, rng: np.random.Generator) -> Counts:
        """So many paths at time 0."""
        drawn = rng.multinomial(paths, initial.chances / initial.chances.sum())
        return self._merged([Counts(np.full(len(drawn), initial.level), initial.states, drawn)])

    def advance_for(self, counts: Counts, time: float, rng: np.random.Generator) -> tuple[Counts, int]:
        """The counts so much later, and the jumps that all paths took meanwhile."""
        arrived, jumps = [], 0
        for chance in self._chances_of_no_more_steps(time):
            if chance > 0:
                stopping = rng.binomial(counts.paths, chance)
                arrived.append(counts._replace(paths=stopping))
                counts = counts._replace(paths=counts.paths - stopping)
                if not counts.paths.any():
                    break
            counts, taken = self._step(counts, rng)
            jumps += taken
        return self._merged(arrived), jumps

    def _chances_of_no_more_steps(self, time: float) -> Iterator[float]:
        """The chances that a path which has taken 0, 1, 2, ... steps takes no more within `time`."""
        mean, steps = self._rate * time, 0
        while True:
            if self._discrete or mean == 0:
                yield float(steps + 1 > mean)
            else:
                exactly = math.exp(steps * math.log(mean) - mean - math.lgamma(steps + 1))
                yield exactly / (exactly + special.pdtrc(steps, mean))
            steps += 1

    def _step(self, counts: Counts, rng: np.random.Generator) -> tuple[Counts, int]:
        drawn = rng.multinomial(counts.paths, self._chances[counts.state])
        rows, columns = np.nonzero(drawn)
        level, state, paths = counts.level[rows], counts.state[rows], drawn[rows, columns]
        jump = self._jumps[state, columns]
        moved = jump != self._stay
        first_cells, level[moved] = self._moves.follow_all(
            (state << self._shift)[moved] + jump[moved], level[moved]
        )
        state[moved] = first_cells >> self._shift
        return self._merged([Counts(level, state, paths)]), int(paths[moved].sum())

    def _merged(self, parts: Sequence[Counts]) -> Counts:
        level, state, paths = (np.concatenate(field) for field in zip(*parts, strict=True))
        lowest, states = level.min(), len(self._chances)
        keys, place = np.unique((level - lowest) * states + state, return_inverse=True)
        totals = np.bincount(place, paths).astype(np.int64)
        keys = keys[totals > 0]
        return Counts(lowest + keys // states, keys % states, totals[totals > 0])
