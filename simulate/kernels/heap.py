"""A binary heap of numbered items, any of which can be moved or taken out.

Items are ordered by `key`, and then by `tie` unless that is given as None. The heap is one array. Rows from 1
on hold the items in heap order, and row 0 holds their number. The field `place` of row n says in which row
item n stands, or is 0.
"""

from typing import Any

import numpy as np

from .jit import inline

ENTRY = np.dtype([("key", "f8"), ("tie", "i8"), ("entry", "i8"), ("place", "i8")])
Heap = Any


def new_heap(items: int) -> Heap:
    """An empty heap for the items below this number."""
    heap = np.zeros(items + 1, ENTRY)
    heap["key"][0] = -np.inf  # nothing rises past row 1
    return heap


def shift_keys(heap: Heap, amount: float) -> None:
    """Add the same to every key."""
    heap["key"][1 : 1 + heap["entry"][0]] += amount


@inline
def size(heap: Heap) -> int:
    return heap[0].entry


@inline
def first(heap: Heap) -> int:
    """The item with the least key."""
    return heap[1].entry


@inline
def put(heap: Heap, item: int, key: float, tie: int | None) -> None:
    """Add an item, or give it a new key."""
    row = heap[np.uint64(item)].place
    if row == 0:
        heap[0].entry = row = size(heap) + 1
    _sift(heap, np.uint64(row), item, key, tie)


@inline
def hand_over(heap: Heap, item: int, successor: int) -> None:
    """Give an item's row to one that is not in the heap and is about to be `put`, which saves a removal."""
    row, heap[np.uint64(item)].place = heap[np.uint64(item)].place, 0
    heap[np.uint64(successor)].place = row


@inline
def remove(heap: Heap, item: int, ties: bool | None) -> None:
    """Take an item out, if it is there. `ties` is None in a heap without them."""
    row, last = heap[np.uint64(item)].place, size(heap)
    if row == 0:
        return
    heap[np.uint64(item)].place, heap[0].entry = 0, last - 1
    if row < last:
        moved = heap[np.uint64(last)]
        _sift(heap, np.uint64(row), moved.entry, moved.key, _tie_of(moved, ties))


@inline
def clear(heap: Heap) -> None:
    for row in range(1, size(heap) + 1):
        heap[heap[row].entry].place = 0
    heap[0].entry = 0


@inline
def _tie_of(entry: Any, ties: Any) -> int | None:
    if ties is None:
        return None
    return entry.tie


@inline
def _precedes(key: float, tie: int | None, other_key: float, other_tie: Any) -> bool:
    if tie is None:
        return key < other_key
    return (key < other_key) | ((key == other_key) & (tie < other_tie))


@inline
def _write(heap: Heap, row: np.uint64, item: int, key: float, tie: int | None) -> None:
    heap[row].key, heap[row].entry = key, item
    if tie is not None:
        heap[row].tie = tie
    heap[np.uint64(item)].place = row


@inline
def _sift(heap: Heap, row: np.uint64, item: int, key: float, tie: int | None) -> None:
    """Put an item in the gap at `row`, once the gap has risen or sunk to where the item belongs."""
    one, last = np.uint64(1), np.uint64(size(heap))
    while _precedes(key, tie, heap[row >> one].key, heap[row >> one].tie):
        parent = heap[row >> one]
        _write(heap, row, parent.entry, parent.key, _tie_of(parent, tie))
        row >>= one
    while row << one <= last:
        left = row << one
        right = min(left + one, last)
        least = left + np.uint64(
            _precedes(heap[right].key, _tie_of(heap[right], tie), heap[left].key, heap[left].tie)
        )
        child = heap[least]
        if not _precedes(child.key, _tie_of(child, tie), key, tie):
            break
        _write(heap, row, child.entry, child.key, _tie_of(child, tie))
        row = least
    _write(heap, row, item, key, tie)
