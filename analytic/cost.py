"""What a solver expects to spend on a measure.

Times are nominal: they are computed from the size of the job and never read from a clock, so the choice of a
solver is the same on every machine.
"""

from typing import NamedTuple

from ..scenarios import DeclinedError, Model
from .blocks import regime_phases, why_no_chain

QUICK = 0.5
"""The seconds below which cost does not matter, and solvers keep their order of preference."""
SHORT = 5.0
"""The seconds that a solver may take while another could answer, or has answered roughly."""
LONG = 200.0
"""The seconds that a solver may take when nothing else answers."""
MEMORY = 2e9
"""The bytes that a solver may take. With Python's own, that fits on a machine of 4 GB."""

SECONDS_PER_REGIME = 1e-3
"""Building a regime's blocks and passing through them, however small they are."""
MULTIPLICATIONS_PER_SECOND = 2e10
"""In a product of dense matrices, on one core."""
COPIES = 40
"""How many matrices of a regime's size are held at once: blocks, their marked parts, and inverses."""


class Cost(NamedTuple):
    """The seconds and the bytes of memory that a job is expected to take."""

    seconds: float = 0.0
    memory: float = 0.0


class AllowanceError(DeclinedError):
    """The job needs more time than the solver's `allowance`. With more, it might be done."""


def dense_cost(model: Model, products: float) -> Cost:
    """The cost of `products` matrix products in each regime of `model`, found without building a block."""
    if why_no_chain(model):
        return Cost()
    phases = regime_phases(model)
    multiplications = products * sum(count**3 for count in phases)
    seconds = SECONDS_PER_REGIME * len(phases) + multiplications / MULTIPLICATIONS_PER_SECOND
    return Cost(seconds, 8.0 * COPIES * sum(count**2 for count in phases))
