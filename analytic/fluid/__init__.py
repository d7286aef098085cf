"""Fluid queues: the long run by Ψ and by a Schur decomposition, and transients by a transform in time."""

from .doubling import FluidMatrices, fluid_matrices
from .solvers import FluidDoublingSolver, FluidSpectralSolver, FluidTransformSolver

__all__ = [
    "FluidDoublingSolver",
    "FluidMatrices",
    "FluidSpectralSolver",
    "FluidTransformSolver",
    "fluid_matrices",
]
