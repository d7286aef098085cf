"""Matrix-analytic solvers."""

from .blocks import chain_of, start_vector
from .chain import Blocks, Chain, Regime
from .solver import Answer, Solver
from .solving import Solution, applicable_solvers, solve, solver_names
from .stability import check_stability

__all__ = [
    "Answer",
    "Blocks",
    "Chain",
    "Regime",
    "Solution",
    "Solver",
    "applicable_solvers",
    "chain_of",
    "check_stability",
    "solve",
    "solver_names",
    "start_vector",
]
