"""A limit on the size of a job, counted in operations so that it does not depend on the machine."""

from ...scenarios import DeclinedError
from ..cost import LONG, AllowanceError

OPERATIONS_PER_SECOND = 1e9
"""One operation is a multiplication and an addition in a sparse product."""
CALL = 10_000
"""The overhead of one call into numpy, in operations."""
DENSE_SPEEDUP = 15
"""How many dense operations take the time of a sparse one."""
ENTRY = 500
"""What it costs to assemble one entry of a matrix, in operations."""
MOST_ENTRIES = 2e7
"""Of one matrix. Its copies and index arrays then take up to 2 GB."""

_TOO_LARGE = "the job needs too many levels or steps for a truncation"


class Budget:
    """The operations that are left of an allowance of `seconds`. All work is paid for before it is done."""

    def __init__(self, seconds: float) -> None:
        self.renew(seconds)

    def renew(self, seconds: float) -> None:
        """Begin a new job."""
        self.left = seconds * OPERATIONS_PER_SECOND

    def spend(self, operations: float) -> None:
        """Pay for work, or decline the job."""
        if operations > self.left:
            hopeless = operations > LONG * OPERATIONS_PER_SECOND
            raise (DeclinedError if hopeless else AllowanceError)(_TOO_LARGE)
        self.left -= operations

    def require(self, operations: float) -> None:
        """Decline the job now if work that will be paid for bit by bit is going to be too much."""
        self.spend(operations)
        self.left += operations

    def spend_seconds(self, seconds: float) -> None:
        """Pay for work that is priced in nominal seconds."""
        self.spend(seconds * OPERATIONS_PER_SECOND)

    def allocate(self, entries: float) -> None:
        """Pay for a matrix, or decline the job."""
        if entries > MOST_ENTRIES:
            raise DeclinedError(_TOO_LARGE)
        self.spend(ENTRY * entries)
