"""A column of measured times in text. None may be negative or missing, and there may be millions."""

import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ...errors import InputError
from ..numerals import parse_number
from ..remarks import remark
from ..text import quoted
from .matrix_tables import parse_table, table_rows
from .pasted import parse_pasted
from .shapes import Wanted

_HEAD_LINES = 5000
"""So many are read with all the care of a matrix. They show how to read the rest."""
_CHUNK = 2**22
_MISSING = re.compile(
    r'[\s",;|]*(?:na|nan|n/a|#n/a|<na>|null|none|nat|missing|-|\?)?[\s",;|]*', re.IGNORECASE
)
_COMMENT = re.compile(r'[ \t"]*(?!#N/A|#[A-Z/0]+[!?])[%#]')
_LABELS = [None, *(re.compile(rf"(?m)^ *[^\n{mark}]*{mark}") for mark in (",", ";", r"\t", r"\|", " "))]
"""What may stand before the time on each line: nothing, or a row's label and a delimiter."""


def parse_times(text: str, wanted: Wanted, delimiter: str | None = None) -> Any:
    """The numbers in the text of a file, as for `parse_table`. A fault names its line."""
    text = text.rstrip()
    if (
        delimiter is None
        and not _is_plain_and_long(text)
        and (numbers := parse_pasted(text, wanted)) is not None
    ):
        return numbers
    *lines, rest = text.split("\n", _HEAD_LINES)
    if len(lines) < _HEAD_LINES:
        return _carefully(text, wanted, delimiter)
    head = _carefully("\n".join(lines), wanted, delimiter)
    if head.shape[1] > 1 or not (cells_of := _layout(lines, head)):
        return _carefully(text, wanted, delimiter)
    parts, line = [head[:, 0]], _HEAD_LINES + 1
    for chunk in _chunks(rest):
        parts.append(_times(cells_of(chunk), chunk, line))
        line += chunk.count("\n") + 1
        wanted.require_size((sum(map(len, parts)), 1))
    return np.concatenate(parts)


def _is_plain_and_long(text: str) -> bool:
    return len(text) > _CHUNK and not re.search(r"[\[({]", text[:_CHUNK].partition("\n")[2] + text[-1])


def _carefully(text: str, wanted: Wanted, delimiter: str | None) -> Any:
    rows, lines = table_rows(text, wanted, delimiter)[0], text.split("\n")
    by_line, first = {row.line: row for row in rows}, rows[0].line
    in_a_column = max(len(row.cells) for row in rows) <= 1
    titles = [number for number, line in enumerate(lines[: first - 1], 1) if not _MISSING.fullmatch(line)]
    header = max(titles, default=0)
    for number, line in enumerate(lines[header:] if in_a_column else (), header + 1):
        if number < first and not line.strip():
            if number == first - 1 > 1:
                remark(f"line {number}, under the header, is empty, and was not taken for a missing time")
        elif _MISSING.fullmatch("".join(by_line[number].cells) if number in by_line else line):
            raise _missing(number)
    numbers = np.array(parse_table(text, wanted, delimiter=delimiter))
    if (negative := np.argwhere(numbers < 0)).size:
        raise _negative(rows[negative[0, 0]].line, float(numbers[tuple(negative[0])]))
    return numbers


def _layout(lines: list[str], head: Any) -> Callable[[str], list[str]] | None:
    """How to get at the cell of each line, found by trying it on the last lines of the head."""
    last = [line for line in lines[len(lines) // 2 :] if not _COMMENT.match(line)]
    for label in _LABELS:
        for decimal_mark in ".,":

            def cells_of(text: str, label: Any = label, mark: str = decimal_mark) -> list[str]:
                bare = (label.sub("", text) if label else text).replace('"', "")
                # Among decimal commas a point could group the digits, so it must not pass for decimal.
                return (bare if mark == "." else bare.replace(".", "?").replace(",", ".")).split("\n")

            try:
                if np.array_equal(np.array(cells_of("\n".join(last)), float), head[-len(last) :, 0]):
                    return cells_of
            except ValueError:
                continue
    return None


def _chunks(text: str) -> Iterator[str]:
    start = 0
    while (end := text.find("\n", start + _CHUNK)) >= 0:
        yield text[start:end]
        start = end + 1
    yield text[start:]


def _times(cells: list[str], chunk: str, first_line: int) -> Any:
    try:
        times = np.array(cells, float)
        if (np.isfinite(times) & (times >= 0)).all() and "_" not in chunk:
            return times
    except ValueError:
        pass
    times = []
    for number, (cell, line) in enumerate(zip(cells, chunk.split("\n"), strict=True), first_line):
        if _MISSING.fullmatch(cell) and not _COMMENT.match(line):
            raise _missing(number)
        try:
            times += [] if _COMMENT.match(line) else [parse_number(cell).value]
        except InputError:
            raise InputError(f"in line {number}, {quoted(line)} is not a time like those above it") from None
        if times and times[-1] < 0:
            raise _negative(number, times[-1])
    return np.array(times)


def _missing(line: int) -> InputError:
    return InputError(f"in line {line}, the time is missing: fill it in, or delete the line")


def _negative(line: int, time: float) -> InputError:
    return InputError(f"in line {line}, the time must not be negative, but is {time:g}")
