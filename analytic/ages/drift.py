"""An age that rises or falls at unit speed, as the moves of a chain with rates of both signs.

This is the discontinuous Galerkin method. On each panel the density is a polynomial, held as its mass at each
Gauss node. What flows out of a panel passes through the edge that it shares with the next. The *places* are
all the nodes, and then the lower edge of each panel.
"""

from functools import cache

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse
from scipy.sparse.linalg import splu

from ...scenarios import Array
from ..general.panels import Panels
from ..truncation.matrices import Indices, Sparse, diagonal, generator_of, identity, kron


class Drift:
    """The moves among the places of `panels`. An edge takes no real time, and is left at the rate `pace`.

    Attributes:
        rising: The generator of a rising age. What reaches the cut goes through the last panel again.
        falling: That of a falling age, which stops at the edge at age 0.
        zero: A row with a 1 at that edge.
    """

    def __init__(self, panels: Panels, pace: float) -> None:
        self.panels, self.pace = panels, pace
        count = len(panels.nodes)
        self.nodes, self.places = panels.nodes.size, panels.nodes.size + count
        self.zero = np.eye(1, self.places, self.nodes)
        lower, upper = identity(count), Sparse(sparse.eye_array(count, k=1))
        last = diagonal(np.arange(count) == count - 1)
        self.rising = self._one_way(1, lower, upper + last)
        self.falling = self._one_way(-1, upper, lower)

    def at_nodes(self, values: Array | float) -> Array:
        """A function of the places that is 0 at the edges."""
        return np.append(np.broadcast_to(np.ravel(values), self.nodes), np.zeros(self.places - self.nodes))

    def by_age(self, states_a_place: int) -> Indices:
        """The states of the places ⊗ so many others, in order of rising age."""
        ages = np.append(self.panels.nodes, self.panels.edges[:-1])
        return np.argsort(np.repeat(ages, states_a_place), kind="stable")

    def _one_way(self, sign: int, way_in: Sparse, way_out: Sparse) -> Sparse:
        """Each panel is entered from the edge `way_in`, and left for the edge `way_out`."""
        slopes, ends, weights = _lagrange_basis(self.panels.nodes.shape[1])
        entering, leaving = ends[::sign]
        outflow, speeds = (leaving / weights)[:, None], diagonal(2 / np.diff(self.panels.edges))
        blocks = [
            [kron(speeds, sign * slopes - outflow * leaving), kron(speeds @ way_out, outflow)],
            [kron(Sparse(way_in.T), self.pace * entering[None]), None],
        ]
        return generator_of(Sparse(sparse.block_array(blocks)))


class OneWayChain:
    """The time in each state of a chain that never returns to a panel, given minus its generator.

    `order` lists the states from the panel that it reaches last. Pivots then stay within a panel. In an order
    of SuperLU's own they can grow from each panel to the next (Wright, 1993).

    Attributes:
        cost: The operations for one distribution.
    """

    def __init__(self, leaving: Sparse, order: Indices) -> None:
        self._order, self._back = order, np.argsort(order)
        self._factors = splu(sparse.csc_array(leaving[order][:, order].T), "NATURAL")
        self.cost = 2 * self._factors.nnz

    def occupancy(self, entering: Array) -> Array:
        """From each column of `entering`."""
        return self._factors.solve(entering[self._order])[self._back]


@cache
def _lagrange_basis(points: int) -> tuple[Array, Array, Array]:
    """On [-1, 1]: each polynomial's slope at each node, its values at the two ends, and the Gauss weights."""
    nodes, weights = legendre.leggauss(points)
    series = np.linalg.inv(legendre.legvander(nodes, points - 1))
    slopes = legendre.legvander(nodes, points - 2) @ legendre.legder(series)
    return slopes, legendre.legvander([-1, 1], points - 1) @ series, weights
