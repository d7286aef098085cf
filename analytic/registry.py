"""The built-in solvers."""

from .discrete import ErlangizationSolver, GeneratingFunctionSolver, LevelRecursionSolver
from .distributions import AbsorbingChainSolver
from .general import CrommelinSolver, GeneralArrivalsSolver, GeneralServiceSolver
from .multi import CorrectedMultiplicative, MatrixMultiplicative, MultiUniformization
from .solver import Solver
from .stationary import CensoringSolver, ErlangLossSolver, MatrixGeometricSolver
from .transient import CMESolver, DifferenceEquationSolver, LaplaceSolver, PerturbationSolver
from .truncation import TruncationSolver

# In order of preference, which decides among the solvers that are quick: see `choice.py`.
SOLVERS: tuple[type[Solver], ...] = (
    # stationary
    MatrixGeometricSolver,
    ErlangLossSolver,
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
    AbsorbingChainSolver,
    # general laws
    CrommelinSolver,
    GeneralServiceSolver,
    GeneralArrivalsSolver,
    # cross-checks
    DifferenceEquationSolver,
    PerturbationSolver,
    # named only
    CMESolver,
    ErlangizationSolver,
    MatrixMultiplicative,
)
