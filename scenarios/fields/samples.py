"""The field type for a long column of measured times."""

import hashlib
from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator, SerializationInfo

from ..errors import InputError
from .arrays import Array, form, frozen, size, to_rows
from .readers.shapes import SAMPLES
from .record import DIGESTS, SUMMARIES

_MOST_LISTED = 10_000


def _read(value: Any) -> Array:
    rows = to_rows(value, SAMPLES)
    if 1 not in rows.shape:
        raise InputError(f"must be one column or one row of times, but is a {size(rows)} table")
    times = rows.ravel()
    if (negative := times < 0).any():
        first = negative.argmax()
        raise InputError(f"time {first + 1} must not be negative, but is {times[first]:g}")
    if not times.any():
        raise InputError("must not all be 0")
    return frozen(times)


def _write(times: Array, options: SerializationInfo) -> Any:
    if options.context == DIGESTS:
        return hashlib.sha256(times.astype("<f8", copy=False).data).hexdigest()
    if options.context == SUMMARIES and len(times) > _MOST_LISTED:
        return (
            f"{len(times):,} times from {times.min():.6g} to {times.max():.6g}, with mean {times.mean():.6g}"
        )
    return times.tolist()


Samples = Annotated[Array, PlainValidator(_read), PlainSerializer(_write), form("matrix")]
