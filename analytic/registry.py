"""The built-in solvers."""

from .banded import BandedQBDSolver, SkipFreeSolver, SlottedServersSolver
from .discrete import ErlangizationSolver, GeneratingFunctionSolver, LevelRecursionSolver
from .distributions import AbsorbingChainSolver
from .fluid import FluidDoublingSolver, FluidSpectralSolver, FluidTransformSolver
from .formulas import ErlangASolver, InfiniteServersSolver, MG1FormulasSolver, ProductFormSolver
from .general import CrommelinSolver, GeneralArrivalsSolver, GeneralServiceSolver
from .level_dependent.solver import LevelDependentSolver
from .multi import CorrectedMultiplicative, MatrixMultiplicative, MultiUniformization
from .queue_truncation import QueueTruncationSolver
from .queues import LevelReductionSolver, ReblockingSolver, WorkloadSolver
from .solver import Solver
from .stationary import CensoringSolver, ErlangLossSolver, MatrixGeometricSolver
from .transient import CMESolver, DifferenceEquationSolver, LaplaceSolver, PerturbationSolver

# In order of preference, which decides among the solvers that are quick: see `choice.py`.
SOLVERS: tuple[type[Solver], ...] = (
    # stationary
    MatrixGeometricSolver,
    ErlangLossSolver,
    CensoringSolver,
    # queues with further features
    MG1FormulasSolver,
    ProductFormSolver,
    ErlangASolver,
    ReblockingSolver,
    LevelReductionSolver,
    WorkloadSolver,
    InfiniteServersSolver,
    # continuous transients
    LaplaceSolver,
    # discrete transients
    GeneratingFunctionSolver,
    LevelRecursionSolver,
    # several dimensions
    CorrectedMultiplicative,
    MultiUniformization,
    # banded and level-dependent chains
    SkipFreeSolver,
    BandedQBDSolver,
    LevelDependentSolver,
    # fluid queues
    FluidDoublingSolver,
    FluidSpectralSolver,
    FluidTransformSolver,
    # truncation
    QueueTruncationSolver,
    AbsorbingChainSolver,
    SlottedServersSolver,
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
