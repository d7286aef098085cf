"""The built-in solvers."""

from .solver import Solver
from .truncation import TruncationSolver

# In order of preference: by default a measure goes to the first automatic solver that answers it well.
SOLVERS: tuple[type[Solver], ...] = (
    # stationary
    # continuous transients
    # discrete transients
    # several dimensions
    # truncation
    TruncationSolver,
    # named only
)
