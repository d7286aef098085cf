"""Solvers for QBDs whose level is a vector."""

from .corrected import CorrectedMultiplicative
from .matrices import MultiplicativeMatrices, multiplicative_matrices
from .published import MatrixMultiplicative
from .uniformization import MultiUniformization

__all__ = [
    "CorrectedMultiplicative",
    "MatrixMultiplicative",
    "MultiUniformization",
    "MultiplicativeMatrices",
    "multiplicative_matrices",
]
