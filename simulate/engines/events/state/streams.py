"""Draws that Python has made ahead, and how far those that were used fell from their known moments.

Such *surprises* have mean 0, and so has a surprise times anything that was known before the draw. A long
service does the more harm the more work it finds, so two of the sums are weighted by the work in the system.
"""

import numpy as np

from ....kernels.addresses import array_at, item_at, record_type
from ....kernels.jit import inline
from ...trace import SURPRISE_STRIDE
from .system import System

SURPRISES = ("mean", "by_work", "square", "by_crowding")
"""The sums that each stream keeps, the most useful first."""
STREAM = record_type(
    "known_mean known_variance", "draws cursor low_water", ("surprises", "f8", len(SURPRISES))
)
"""Python is asked for more `draws` once the `cursor` is past `low_water`."""

_KINDS = len(SURPRISES)


@inline
def draw(system: System, stream: int) -> float:
    """The next draw of a stream."""
    own = item_at(system.streams, STREAM, stream)
    value = item_at(own.draws, np.float64, own.cursor)
    own.cursor += 1
    system.short |= own.cursor > own.low_water
    add_surprise(system, stream, value - own.known_mean, own.known_variance)
    return value


@inline
def add_surprise(system: System, stream: int, surprise: float, variance: float) -> None:
    work, sums = system.work, item_at(system.streams, STREAM, stream).surprises
    sums[0] += surprise
    sums[1] += surprise * work
    sums[2] += surprise * surprise - variance
    sums[3] += surprise * work / (work + system.usual_work)


@inline
def note_surprises(system: System, record: int) -> None:
    """Write down the sums as they stand at this record, or at the next multiple of the stride."""
    first = (record + SURPRISE_STRIDE - 1) // SURPRISE_STRIDE * system.stream_count
    for stream in range(system.stream_count):
        sums = item_at(system.streams, STREAM, stream).surprises
        for kind in range(_KINDS):
            array_at(system.surprises, np.float64)[(first + stream) * _KINDS + kind] = sums[kind]
