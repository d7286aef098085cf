"""Matrix-analytic solvers."""

from .blocks import chain_of, start_vector
from .chain import Blocks, Chain, Regime
from .discrete import LevelDistributions, level_distributions
from .fluid import FluidMatrices, fluid_matrices
from .fundamental import FundamentalMatrices, fundamental_matrices
from .load import Drift, drift_of
from .multi import MultiplicativeMatrices, multiplicative_matrices
from .queues.loads import stability_note
from .skip_free import MinimalSolution, gim1_matrix, mg1_matrix
from .solver import Answer, Solver
from .solving import Solution, applicable_solvers, solve, solver_names
from .stability import check_stability
from .stationary import StationaryDistribution, stationary_distribution
from .transient import Resolvent, Transients, cme_coefficients, invert, invert_cme

__all__ = [
    "Answer",
    "Blocks",
    "Chain",
    "Drift",
    "FluidMatrices",
    "FundamentalMatrices",
    "LevelDistributions",
    "MinimalSolution",
    "MultiplicativeMatrices",
    "Regime",
    "Resolvent",
    "Solution",
    "Solver",
    "StationaryDistribution",
    "Transients",
    "applicable_solvers",
    "chain_of",
    "check_stability",
    "cme_coefficients",
    "drift_of",
    "fluid_matrices",
    "fundamental_matrices",
    "gim1_matrix",
    "invert",
    "invert_cme",
    "level_distributions",
    "mg1_matrix",
    "multiplicative_matrices",
    "solve",
    "solver_names",
    "stability_note",
    "start_vector",
    "stationary_distribution",
]
