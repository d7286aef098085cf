"""Chains whose level is skip-free in one direction: those of M/G/1 type, and those of GI/M/1 type."""

from .matrices import MinimalSolution, gim1_matrix, mg1_matrix
from .ramaswami import LevelRecursion, skip_free_stationary

__all__ = ["LevelRecursion", "MinimalSolution", "gim1_matrix", "mg1_matrix", "skip_free_stationary"]
