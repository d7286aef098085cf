"""Steps from a recipe's raw weights to the blocks of a model."""

from typing import Any

import numpy as np

from ...scenarios import Array

Recipe = dict[str, Any]

_MOST_LEAVING = 0.8
"""In slots, the largest chance of leaving a state. The rest keeps the chain aperiodic."""


def crop(recipe: Recipe, weights: Array, rows: int, columns: int) -> Array:
    """Every second phase is slower by `stiffness` powers of ten."""
    return weights[:rows, :columns] * 0.1 ** (recipe["stiffness"] * (np.arange(rows)[:, None] % 2))


def off_diagonal(block: Array) -> Array:
    return block - np.diag(np.diag(block))


def rank_one(block: Array) -> Array:
    """The block of rank one with the same row and column sums."""
    return np.outer(block.sum(axis=1), block.sum(axis=0) / block.sum()) if block.size else block


def stationary(rates: Array) -> Array:
    """The stationary vector of the chain with these rates off the diagonal."""
    balance = rates - np.diag(rates.sum(axis=1))
    balance[:, -1] = 1
    return np.linalg.solve(balance.T, np.eye(len(rates))[-1])


def slot_length(recipe: Recipe, outflows: list[Array]) -> float:
    """The length of a slot, which turns rates into probabilities."""
    return _MOST_LEAVING / max(outflow.max() for outflow in outflows) if recipe["discrete"] else 1.0


def rounded(numbers: Any, digits: int = 14) -> Any:
    kept = np.array([float(f"{number:.{digits}g}") for number in np.ravel(numbers)])
    return kept.reshape(np.shape(numbers))[()]


def with_diagonal(recipe: Recipe, block: Array, leaving: Array) -> Array:
    """`block` with the diagonal that makes its rows, with `leaving`, sum to 0, or to 1 in slots."""
    return rounded(block + np.diag(recipe["discrete"] - block.sum(axis=1) - leaving))


def change_of_basis(size: int, signed: bool) -> Array:
    """A change of basis B with B 1 = 1. It turns a Markov model into a RAP with the same behaviour."""
    basis = np.eye(size)
    if signed and size > 1:
        basis[0, :2] = 2, -1
    return basis


def in_basis(block: Array, signed: bool) -> Array:
    """`block` after the change of basis."""
    rows, columns = (change_of_basis(size, signed) for size in block.shape)
    return rounded(np.linalg.solve(rows, block @ columns))
