"""The built-in solvers."""

from .discrete import ErlangizationSolver, GeneratingFunctionSolver, LevelRecursionSolver
from .multi import CorrectedMultiplicative, MatrixMultiplicative, MultiUniformization
from .solver import Solver
from .stationary import CensoringSolver, MatrixGeometricSolver
from .transient import CMESolver, DifferenceEquationSolver, LaplaceSolver, PerturbationSolver
from .truncation import TruncationSolver

# In order of preference: by default a measure goes to the first automatic solver that answers it well.
SOLVERS: tuple[type[Solver], ...] = (
    # stationary
    MatrixGeometricSolver,
    CensoringSolver,
    # continuous transients
    LaplaceSolver,
    # discrete transients
    GeneratingFunctionSolver,
    LevelRecursionSolver,
    # several dimensions
    CorrectedMultiplicative,
    MultiUniformization,
    # truncation
    TruncationSolver,
    # cross-checks
    DifferenceEquationSolver,
    PerturbationSolver,
    # named only
    CMESolver,
    ErlangizationSolver,
    MatrixMultiplicative,
)
