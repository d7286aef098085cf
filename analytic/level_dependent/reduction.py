"""Linear level reduction (Gaver, Jacobs and Latouche, 1984), from level 0 upwards and without subtraction.

Watch the chain only while it is at level n or above. Within level n it then moves by
U(n) = local(n) + down(n) N(n - 1) up(n - 1), where N(n) = (-U(n))⁻¹ is the time at level n before the first
step up, and π(n - 1) = π(n) down(n) N(n - 1). None of that depends on the cut, so a higher cut goes on from
a lower one.
"""

import math
from collections.abc import Callable

import numpy as np

from ...scenarios import Array, DeclinedError
from ..chain import Blocks
from ..cost import MEMORY
from ..phase_process import markov_classes
from ..stationary.occupation import occupation_times
from ..truncation.budget import DENSE_SPEEDUP, Budget

LEAK = 1e-200
"""Added to each rate up. The levels above one that is never left then get a probability of about this."""
LEVEL_OVERHEAD = 60_000
PRODUCTS = 6
"""A level costs so many operations in calls, and so many products of its blocks."""


class Reduction:
    """The levels of a chain, censored one by one.

    Args:
        blocks: Gives the blocks of a level. The diagonal of `local` is ignored.
        budget: It pays for each level.
    """

    def __init__(self, blocks: Callable[[int], Blocks], budget: Budget) -> None:
        self._blocks, self._budget = blocks, budget
        self.last = blocks(0)
        """The blocks of the highest level so far."""
        self._within = self.last.local
        self._backward: list[Array] = []
        self._bytes = 0

    def extend(self, level: int) -> None:
        """Censor all levels below `level`."""
        self._budget.spend(LEVEL_OVERHEAD * max(level - len(self._backward), 0))
        while len(self._backward) < level:
            below, blocks = self.last, self._blocks(len(self._backward) + 1)
            self._budget.spend(PRODUCTS * len(blocks.local) ** 3 / DENSE_SPEEDUP)
            backward = blocks.down @ occupation_times(self._within, below.up.sum(axis=1) + LEAK)
            self._bytes += backward.nbytes
            if self._bytes > MEMORY * 0.6:
                raise DeclinedError("the levels below the cut would not fit in memory")
            self._backward.append(backward)
            self.last, self._within = blocks, blocks.local + backward @ below.up

    def vectors(self, returns: Array | float) -> list[Array]:
        """The stationary vector of each level so far, with a total of 1.

        Args:
            returns: The rates up from the highest level, by the phase in which the chain returns to it.

        Raises:
            DeclinedError: The chain has several closed classes.
        """
        classes = markov_classes(self._within + returns)
        if len(classes) > 1:
            raise DeclinedError("the chain has several closed classes of states")
        # Probabilities may span more than the range of floats, so each level has its own power of 2.
        vectors, exponents = classes, [0]
        for backward in reversed(self._backward):
            vector = vectors[-1] @ backward
            exponent = math.frexp(vector.sum())[1]
            vectors.append(np.ldexp(vector, -exponent))
            exponents.append(exponents[-1] + exponent)
        largest = max(exponents)
        vectors = [
            np.ldexp(one, exponent - largest) for one, exponent in zip(vectors, exponents, strict=True)
        ]
        total = np.concatenate(vectors).sum()
        return [vector / total for vector in reversed(vectors)]
