"""What a field wants of a reader: the most numbers that it takes, and the shape that they should have."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ... import limits
from ...errors import InputError


@dataclass(frozen=True)
class Wanted:
    """The shape that a field expects. It decides between two readings of a file; the field itself checks it.

    Attributes:
        most: The limit on rows and on columns.
        square: Whether there are as many rows as columns.
        vector: Whether there is one row or one column.
        rows: The number of rows, if that is known.
        times: Whether the numbers are measured times, of which none may be negative or missing.
    """

    most: int = limits.PHASES
    square: bool = False
    vector: bool = False
    rows: int | None = None
    times: bool = False

    @property
    def most_bytes(self) -> int:
        """The limit on the size of a file, and of what is unpacked from it."""
        return limits.SAMPLE_FILE_BYTES if self.times else limits.FILE_BYTES

    @property
    def any_shape(self) -> bool:
        """Whether every shape fits."""
        return not (self.square or self.vector or self.rows)

    def fits(self, rows: int, columns: int) -> bool:
        """Whether a matrix of this size has the expected shape."""
        if self.square:
            return rows == columns
        if self.vector:
            return 1 in (rows, columns)
        return self.rows in (None, rows)

    def require_size(self, shape: Sequence[int]) -> None:
        """Refuse an array that is empty or too large. Readers call this before they fill one."""
        if len(shape) > 2:
            raise InputError(f"has {len(shape)} dimensions, and a matrix has two")
        if 0 in shape:
            raise InputError("must not be empty")
        size = "×".join(map(str, shape))
        if max(shape, default=1) > self.most:
            raise InputError(f"is {size}, above the limit of {self.most:,} rows or columns")
        if math.prod(shape) > (entries := max(self.most, limits.PHASES**2)):
            raise InputError(f"is {size}, above the limit of {entries:,} entries")


MATRIX = Wanted()
SQUARE = Wanted(square=True)
VECTOR = Wanted(vector=True)
LIST = Wanted(limits.ITEMS, vector=True)
LIST_OF_VECTORS = Wanted(limits.ITEMS)
SAMPLES = Wanted(limits.SAMPLES, vector=True, times=True)
