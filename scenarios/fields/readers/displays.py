"""Matrices as the consoles of R, Julia and pandas show them, with labels or with their size."""

import re

from ...errors import InputError

_R_ROW, _R_COLUMN = re.compile(r"\[\d+,\]"), re.compile(r"\[,\d+\]")
_NAME = re.compile(r"[^\W\d][\w.]*")
_SIZE = re.compile(r"(?:(\d+)[×x](\d+)|(\d+)-element) [A-Za-z].*")

Cells = list[list[str]]


def displayed_cells(text: str, *, with_names: bool) -> Cells | None:
    """The entries, by rows, of a display, or None if `text` is none.

    Args:
        text: What was pasted or saved.
        with_names: Whether any words above the columns make it a display. In a file they may be a title.
    """
    first = text.lstrip().partition("\n")[0]
    words = first.split()
    if size := _SIZE.fullmatch(first.strip()):
        return _of_stated_size(size, _lines(text.replace("⋅", "0"))[1:])
    if len(words) > 1 and words[0] == "[1]":
        return _r_vector(_lines(text))
    if _is_header(words) and (
        with_names or "[," in first or "\n[1,]" in text.replace(" ", "") or "0" in words
    ):
        return _labelled(_lines(text))
    return None


def counts_up(cells: list[str], first: int) -> bool:
    """Whether `cells` are the integers from `first` on, as labels are."""
    return all(cell == str(number) for number, cell in enumerate(cells, first))


def _lines(text: str) -> Cells:
    return [words for line in text.split("\n") if (words := line.split())]


def _of_stated_size(size: re.Match[str], rows: Cells) -> Cells:
    """The rows under a line such as `2×2 Matrix{Float64}:`."""
    height, width = (int(size[3]), 1) if size[3] else (int(size[1]), int(size[2]))
    if size[3] and len(rows) == 1:  # a range shows its items in one line
        rows = [[cell.rstrip(",")] for cell in rows[0]]
    if len(rows) != height or any(len(row) != width for row in rows):
        raise InputError(f"says that it is {height}×{width}, but shows other entries: print it in full")
    return rows


def _r_vector(lines: Cells) -> Cells:
    """Lines that each start with the place of their first entry, as in `[16] 8.0 8.5`."""
    entries: list[str] = []
    for label, *cells in lines:
        if label != f"[{len(entries) + 1}]":
            raise InputError(f"has a line that starts with {label} after {len(entries)} entries")
        entries += cells
    return [entries]


def _is_header(words: list[str]) -> bool:
    named = all(_NAME.fullmatch(word) or _R_COLUMN.fullmatch(word) for word in words)
    return bool(words) and (named or counts_up(words, 0))


def _labelled(lines: Cells) -> Cells | None:
    """A header, and rows that have one more cell, their label. R puts a wide matrix in several blocks."""
    blocks: list[Cells] = []
    width = 0
    for words in lines:
        if not blocks or (_is_header(words) and not words[0].isdigit()):
            blocks.append([])
            width = len(words) + 1
        elif len(words) == width:
            blocks[-1].append(words)
        else:
            return None
    labels = [row[0] for row in blocks[0]]
    named = all(_NAME.fullmatch(label) for label in labels)
    numbered = [label.strip("[,]") if _R_ROW.fullmatch(label) else label for label in labels]
    if not labels or not (named or counts_up(numbered, 0) or counts_up(numbered, 1)):
        return None
    if any([row[0] for row in block] != labels for block in blocks):
        return None
    return [[cell for row in parts for cell in row[1:]] for parts in zip(*blocks, strict=True)]
