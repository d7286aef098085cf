"""Lets the workers of a run compile different kernels at once, and not all the same one.

A process that compiles a kernel leaves a marker beside its cache file. A job that needs that kernel meanwhile
may give way to another. Nothing ever waits for a marker, so one that a crash left behind does no harm.
"""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

_STALE_SECONDS = 60
_MOST_LOST_SECONDS = 1.0
"""A job that has worked for longer goes on, since it would have to begin again."""

_gives_way_until: ContextVar[float] = ContextVar("gives_way_until", default=-math.inf)


class CompilingElsewhere(BaseException):
    """Another process is compiling a kernel that this job needs. Solvers must not take it for a failure."""


@contextmanager
def giving_way() -> Iterator[None]:
    """Within this, work that has only just begun raises `CompilingElsewhere` rather than compile twice."""
    token = _gives_way_until.set(time.monotonic() + _MOST_LOST_SECONDS)
    try:
        yield
    finally:
        _gives_way_until.reset(token)


@contextmanager
def marked(marker: Path) -> Iterator[None]:
    """Keep `marker` in place while a kernel is compiled. The time of that is not lost by giving way later."""
    began = time.monotonic()
    with suppress(OSError):  # there is none, or the cache cannot be written
        if began < _gives_way_until.get() and time.time() - marker.stat().st_mtime < _STALE_SECONDS:
            raise CompilingElsewhere
    with suppress(OSError):
        marker.touch()
    try:
        yield
    finally:
        with suppress(OSError):
            marker.unlink()
        _gives_way_until.set(_gives_way_until.get() + time.monotonic() - began)
