"""Matrix-analytic solvers."""

from .blocks import chain_of, start_vector
from .chain import Blocks, Chain, Regime
from .discrete import LevelDistributions, level_distributions
from .fundamental import FundamentalMatrices, fundamental_matrices
from .load import Drift, drift_of
from .solver import Answer, Solver
from .solving import Solution, applicable_solvers, solve, solver_names
from .stability import check_stability
from .stationary import StationaryDistribution, stationary_distribution

__all__ = [
    "Answer",
    "Blocks",
    "Chain",
    "Drift",
    "FundamentalMatrices",
    "LevelDistributions",
    "Regime",
    "Solution",
    "Solver",
    "StationaryDistribution",
    "applicable_solvers",
    "chain_of",
    "check_stability",
    "drift_of",
    "fundamental_matrices",
    "level_distributions",
    "solve",
    "solver_names",
    "start_vector",
    "stationary_distribution",
]
