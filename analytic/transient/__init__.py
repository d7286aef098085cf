"""Continuous-time transients, rewards and deviations, by Laplace transforms."""

from .cme import cme_coefficients, invert_cme
from .homogeneous import Homogeneous
from .inversion import invert
from .laplace import CMESolver, LaplaceSolver
from .matrices import Transients
from .resolvent import Resolvent
from .rewards import DifferenceEquationSolver, PerturbationSolver

__all__ = [
    "CMESolver",
    "DifferenceEquationSolver",
    "Homogeneous",
    "LaplaceSolver",
    "PerturbationSolver",
    "Resolvent",
    "Transients",
    "cme_coefficients",
    "invert",
    "invert_cme",
]
