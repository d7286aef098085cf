"""The closed classes of a phase process, and the long-run motion of the level in each."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import get_lapack_funcs
from scipy.sparse.csgraph import connected_components

from ..scenarios import Array
from ..scenarios.fields.balance import stationary_vector

SINGULAR = 1e-14
"""The reciprocal condition number below which a phase process counts as reducible."""

_gesv, _gecon = get_lapack_funcs(("gesv", "gecon"), dtype=float)


class PhaseClass(NamedTuple):
    """A closed class of the phase process down + local + up."""

    stationary: Array
    """Its stationary vector."""
    absorption: Array
    """The probability of ending in it, from each phase."""
    rise: float
    """The long-run rate of steps up."""
    fall: float
    """The long-run rate of steps down."""


def markov_classes(rates: Array) -> list[Array]:
    """The stationary vector of each closed class of a Markov chain, however rare its transitions are."""
    moves = rates != 0
    count, member = connected_components(moves, connection="strong")
    left = member[(moves & (member[:, None] != member)).any(axis=1)]
    vectors = []
    for closed in np.setdiff1d(np.arange(count), left):
        vector, inside = np.zeros(len(rates)), member == closed
        vector[inside] = stationary_vector(rates[inside][:, inside])
        vectors.append(vector)
    return vectors


def phase_classes(*, down: Array, local: Array, up: Array) -> list[PhaseClass]:
    """The closed classes of blocks of any signs whose rows sum to 0. Those of equal drift may mix."""
    # Each row in its own unit of time, so that slow phases are not taken for closed ones.
    size, scale = len(local), np.abs(local).max(axis=1, initial=1e-300)
    generator = (down + local + up) / scale[:, None]
    ones = np.ones(size)
    factors, _, vector, failed = _gesv((generator + 1 / size).T, ones, overwrite_a=True)
    if failed or _gecon(factors, 1.0)[0] < SINGULAR:
        pairs = _null_vectors(generator, np.where(local.any(axis=1), scale, 1), up - down)
    else:
        vector /= scale
        pairs = [(vector / vector.dot(ones), ones)]
    return [
        PhaseClass(left, right, left.dot(up).dot(right), left.dot(down).dot(right)) for left, right in pairs
    ]


def _null_vectors(generator: Array, scale: Array, net: Array) -> list[tuple[Array, Array]]:
    """Pairs of left and right null vectors that diagonalise the drift `net`. No signs are assumed."""
    left, values, right = np.linalg.svd(generator)
    count = max(1, np.count_nonzero(values < SINGULAR * len(values)))
    left, right = left[:, -count:].T / scale, right[-count:].T
    left = np.linalg.solve(left @ right, left)
    basis = np.linalg.eig(left @ net @ right).eigenvectors
    # Rounding can split a repeated drift into a complex pair, whose two parts span the same plane.
    basis = np.real(basis) + np.imag(basis)
    return list(zip(np.linalg.solve(basis, left), (right @ basis).T, strict=True))
