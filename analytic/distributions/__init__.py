"""Any statistic of any quantity: how it follows from a distribution, and those of Markov models."""

from .solver import AbsorbingChainSolver

__all__ = ["AbsorbingChainSolver"]
