"""Remarks on input that could be read in two ways. Each says how it was read, and is shown to the user.

A reader lies many calls below the record that it reads for, with pydantic in between, so remarks travel in a
context variable as warnings do.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_COLLECTED: ContextVar[list[str] | None] = ContextVar("remarks", default=None)


def remark(sentence: str) -> None:
    """Hand `sentence` to the innermost block that is `collecting`."""
    collected = _COLLECTED.get()
    if collected is not None and sentence not in collected:
        collected.append(sentence)


@contextmanager
def collecting() -> Iterator[list[str]]:
    """Give the list that the remarks made inside the block are added to."""
    collected: list[str] = []
    token = _COLLECTED.set(collected)
    try:
        yield collected
    finally:
        _COLLECTED.reset(token)
