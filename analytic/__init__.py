"""Matrix-analytic solvers."""

from .blocks import chain_of, start_vector
from .chain import Blocks, Chain, Regime
from .fundamental import FundamentalMatrices, fundamental_matrices
from .solver import Answer, Solver
from .solving import Solution, applicable_solvers, solve, solver_names
from .stability import check_stability

__all__ = [
    "Answer",
    "Blocks",
    "Chain",
    "FundamentalMatrices",
    "Regime",
    "Solution",
    "Solver",
    "applicable_solvers",
    "chain_of",
    "check_stability",
    "fundamental_matrices",
    "solve",
    "solver_names",
    "start_vector",
]
