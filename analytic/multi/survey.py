"""What the levels near the origin show of a walk's communicating classes."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from ...scenarios import DeclinedError, InputError
from .box import Box
from .walk import Integers, Walk

LEVELS = 1500
"""About how many are searched, on a cube with a side from 3 to 8."""
MOST_DIMENSIONS = 8
"""Beyond this, even the smallest box that shows a tail is too large."""


class SeveralClassesError(InputError):
    """The long run depends on the start."""


class Survey(NamedTuple):
    """The class in which a walk from the empty level ends up."""

    box: Box
    regeneration: tuple[int, ...]
    """A recurrent state that is visited often: its level, then its phase."""
    levels: Integers
    """The levels of `box` that the regeneration state leads to, one in each row."""

    def reaches_far_along(self, large: list[int]) -> bool:
        """Whether the coordinates in `large` can all grow while the others stay small."""
        chosen = np.isin(np.arange(len(self.box.shape)), large)
        return bool(np.where(chosen, self.levels == self.box.shape - 1, self.levels <= 1).all(axis=1).any())


def survey(walk: Walk) -> Survey:
    """Find the one closed class that the empty level leads to, or raise `SeveralClassesError`."""
    if walk.dimensions > MOST_DIMENSIONS:
        raise DeclinedError(
            f"the box is too large: the long run in {walk.dimensions} dimensions is not served"
        )
    side = int(np.clip(LEVELS ** (1 / walk.dimensions), 3, 8))
    box = Box(walk, np.full(walk.dimensions, side))
    # Clipped steps leave no state stuck on the edge, but only true steps show what can be reached.
    true, clipped = box.generator(), box.generator(clip=True)
    origin = np.arange(walk.phases)
    _, labels = csgraph.connected_components(clipped, connection="strong")
    before, after = (labels[states] for states in clipped.nonzero())
    closed = np.setdiff1d(labels[reachable(clipped, origin)], before[before != after])
    if len(closed) > 1:
        raise SeveralClassesError(
            f"the empty level leads to {len(closed)} closed classes of states, so the long run depends on the"
            " start; ask for measures with `at`, or connect the phases"
        )
    members = np.flatnonzero(labels == closed[0])
    ending = walk.rate * (members == members[0])
    visits = splu((sparse.diags_array(ending) - clipped[members][:, members]).T.tocsc()).solve(ending)
    states = np.transpose(np.unravel_index(np.arange(box.states), (*box.shape, walk.phases)))
    # Prefer a state that is visited often, lies near the origin, and is reached by true steps.
    merit = np.abs(visits) / 2.0 ** states[members, :-1].sum(axis=1)
    regeneration = int(members[np.lexsort((merit, np.isin(members, reachable(true, origin))))[-1]])
    return Survey(box, tuple(map(int, states[regeneration])), states[reachable(true, [regeneration]), :-1])


def reachable(generator: sparse.csr_array, sources: Integers | list[int]) -> Integers:
    """The states that `sources` lead to, themselves included, in order."""
    found = np.zeros_like(generator.diagonal(), dtype=bool)
    for source in sources:
        if not found[source]:
            found[csgraph.breadth_first_order(generator, source, return_predecessors=False)] = True
    return np.flatnonzero(found)
