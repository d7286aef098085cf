"""The closed classes of a phase process, and the long-run motion of the level in each."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import get_lapack_funcs
from scipy.sparse.csgraph import connected_components

from ..scenarios import Array
from ..scenarios.fields.balance import MOST_FOR_GTH, stationary_vector

SINGULAR = 1e-14
"""The reciprocal condition number below which a phase process counts as reducible."""
TINY = 1e-300
"""Stands for the rates of a phase that has none."""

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
    condition: float
    """The factor by which the two vectors may magnify rounding."""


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


@lru_cache(maxsize=8)
def ones(size: int) -> Array:
    """A vector of ones, which must not be written to. Its product sums small rows quicker than `sum` does."""
    return np.ones(size)


def phase_classes(*, down: Array, local: Array, up: Array) -> list[PhaseClass]:
    """The closed classes of blocks of any signs whose rows sum to 0. Those of equal drift may mix."""
    return classes_of(down + local + up, np.abs(local).dot(ones(len(local))), down, up)


def classes_of(total: Array, sizes: Array, down: Array, up: Array) -> list[PhaseClass]:
    """`phase_classes`, given the sum of the blocks and the absolute row sums of the local one."""
    # Each row in its own unit of time, so that slow phases are not taken for closed ones.
    one, scale = ones(len(total)), sizes + TINY
    generator = total.T / scale  # transposed, as LAPACK wants it
    factors, _, vector, failed = _gesv(generator + 1 / len(one), one, True)
    if failed or (reciprocal := _gecon(factors, 1.0)[0]) < SINGULAR:
        pairs, condition = _null_vectors(generator.T, np.where(sizes, scale, 1), up - down)
    else:
        vector /= scale
        pairs, condition = [(vector / vector.dot(one), one)], 1 / reciprocal
    return [
        PhaseClass(left, right, left.dot(up).dot(right), left.dot(down).dot(right), condition)
        for left, right in pairs
    ]


def with_all_digits(classes: list[PhaseClass], generator: Array) -> list[PhaseClass]:
    """The `classes` of `generator`. If it is Markov and has one, that is found without subtraction."""
    markovian = np.count_nonzero(generator < 0) == np.count_nonzero(generator.diagonal() < 0)
    if len(classes) > 1 or not markovian or len(generator) > MOST_FOR_GTH:
        return classes
    return [classes[0]._replace(stationary=stationary_vector(generator), condition=1.0)]


def _null_vectors(generator: Array, scale: Array, net: Array) -> tuple[list[tuple[Array, Array]], float]:
    """Pairs of left and right null vectors that diagonalise the drift `net`, and their condition number."""
    left, values, right = np.linalg.svd(generator)
    count = max(1, np.count_nonzero(values < SINGULAR * len(values)))
    left, right = left[:, -count:].T / scale, right[-count:].T
    left = np.linalg.solve(left @ right, left)
    basis = np.linalg.eig(left @ net @ right).eigenvectors
    # Rounding can split a repeated drift into a complex pair, whose two parts span the same plane.
    basis = np.real(basis) + np.imag(basis)
    pairs = list(zip(np.linalg.solve(basis, left), (right @ basis).T, strict=True))
    return pairs, float(1 / values[:-count].min(initial=1))
