"""A binary heap of customers, any of whom can be taken out.

They are ordered by `key`, and then by `tie`. The heap is one array, which kernels know by its address. Rows
from 1 on hold the customers in heap order, and row 0 holds their number. The field `place` of row n says in
which row customer n stands.
"""

from typing import Any

import numpy as np

from ....kernels.addresses import item_at, record_type
from ....kernels.jit import inline, subroutine

ENTRY = record_type("key", "tie customer place")


def shift_keys(entries: np.ndarray, amount: float) -> None:
    """Add the same to every key."""
    entries["key"][1 : 1 + entries["customer"][0]] += amount


@inline
def entry(heap: int, row: int) -> Any:
    return item_at(heap, ENTRY, row)


@inline
def size(heap: int) -> int:
    return entry(heap, 0).customer


@inline
def first(heap: int) -> int:
    """The customer with the least key."""
    return entry(heap, 1).customer


@inline
def clear(heap: int) -> None:
    entry(heap, 0).customer = 0
    entry(heap, 0).key = -np.inf  # nothing rises past row 1


@inline
def add(heap: int, customer: int, key: float, tie: int) -> None:
    entry(heap, 0).customer += 1
    _sift(heap, size(heap), customer, key, tie)


@inline
def remove(heap: int, customer: int) -> None:
    row, last = entry(heap, customer).place, entry(heap, size(heap))
    entry(heap, 0).customer -= 1
    if row <= size(heap):
        _sift(heap, row, last.customer, last.key, last.tie)


@inline
def _precedes(key: float, tie: int, other: Any) -> bool:
    return (key < other.key) | ((key == other.key) & (tie < other.tie))


@inline
def _write(heap: int, row: int, customer: int, key: float, tie: int) -> None:
    own = entry(heap, row)
    own.key, own.tie, own.customer = key, tie, customer
    entry(heap, customer).place = row


@subroutine
def _sift(heap: int, row: int, customer: int, key: float, tie: int) -> None:
    """Put a customer in the gap at `row`, once the gap has risen or sunk to where the customer belongs."""
    last = size(heap)
    while _precedes(key, tie, entry(heap, row >> 1)):
        parent = entry(heap, row >> 1)
        _write(heap, row, parent.customer, parent.key, parent.tie)
        row >>= 1
    while 2 * row <= last:
        right = entry(heap, min(2 * row + 1, last))
        least = 2 * row + _precedes(right.key, right.tie, entry(heap, 2 * row))
        child = entry(heap, least)
        if _precedes(key, tie, child):
            break
        _write(heap, row, child.customer, child.key, child.tie)
        row = least
    _write(heap, row, customer, key, tie)
