"""Delimited text, as spreadsheets and other programs save it."""

import csv
import io
import re
import unicodedata
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from ..errors import InputError
from .numerals import Printed, parse_number, plain_signs
from .text import plain_key, quoted

DELIMITERS = "\t;|, "
"""A space stands for any run of spaces."""

_TITLE_LINES = 50
_ONE_MARK = re.compile(r"[+-]?[0-9]*([.,])[0-9]+(?:[eE][+-]?[0-9]+)?\s*%?")
_EITHER_WAY = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,'’\s])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)[.,][0-9]+)?")


class Row(NamedTuple):
    """The trimmed cells of a row, and its line in the file, counted from 1."""

    line: int
    cells: list[str]


@dataclass(frozen=True)
class Table:
    """The rows of a file that are not empty. `header` holds the columns' names as `plain_key` spells them."""

    rows: list[Row]
    delimiter: str
    header: tuple[str, ...] = ()

    def records(self) -> Iterator[tuple[int, dict[str, str]]]:
        """Each row's line, and its cells by column. Cells that a short row lacks are empty."""
        for line, cells in self.rows:
            yield line, dict.fromkeys(self.header, "") | dict(zip(self.header, cells, strict=False))

    def number(self, cell: str) -> Printed:
        """Read a cell, which may have a decimal comma or grouped digits.

        1,234 and 1.234 are each a fraction or a thousand. The table's other numbers decide, or else it is an
        error; except that a point is decimal where nothing speaks against it, as is a comma among semicolons.
        """
        text = plain_signs(cell)
        if _EITHER_WAY.fullmatch(text):
            mark = text[-4]
            usual = {".", ","} if self.delimiter == ";" else {"."}
            if mark not in (self._decimal_marks or usual) or len(self._decimal_marks) > 1:
                raise InputError(
                    f"{quoted(cell)} could be {text.replace(',', '.')} or {text.replace(mark, '')}: "
                    "write all numbers with a decimal point, and none with grouped digits"
                )
        elif grouped := _GROUPED.fullmatch(text):
            text = text.replace(grouped[1], "")
        elif not _ONE_MARK.fullmatch(text):
            return parse_number(cell)
        return parse_number(text.replace(",", "."))

    @cached_property
    def _decimal_marks(self) -> set[str]:
        cells = (plain_signs(cell) for row in self.rows for cell in row.cells)
        return {
            match[1]
            for cell in cells
            if (match := _ONE_MARK.fullmatch(cell)) and not _EITHER_WAY.fullmatch(cell)
        }


def split_rows(text: str, delimiter: str) -> Iterator[Row]:
    """The rows that are not empty, less their empty cells at the end."""
    if delimiter == " ":
        text = re.sub(r"[^\S\n]+", " ", text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for raw in reader:
            cells = [unicodedata.normalize("NFC", cell).strip().strip("\u200b") for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line}: {error}; is a quote left open?") from None


def read_table(text: str, required: Collection[str]) -> Table:
    """The rows under the first line that names all `required` columns. What stands above it is a title.

    That line also shows the delimiter. Comments, which start with #, and repeats of the header are left out.
    """
    lines = text.split("\n")
    wanted = {plain_key(name) for name in required}
    for above, line in enumerate(lines[:_TITLE_LINES]):
        for delimiter in DELIMITERS:
            header = next((_names(row) for row in split_rows(line.lstrip("#%"), delimiter)), ())
            if wanted <= set(header):
                body = "\n" * (above + 1) + "\n".join(lines[above + 1 :])
                return _under_header(header, list(split_rows(body, delimiter)), delimiter)
    raise InputError(f"has no header line with the columns {', '.join(required)}")


def _names(row: Row) -> tuple[str, ...]:
    return tuple(plain_key(cell) for cell in row.cells)


def _under_header(header: tuple[str, ...], rows: list[Row], delimiter: str) -> Table:
    for name in header:
        if name and header.count(name) > 1:
            raise InputError(f"has two columns named {quoted(name)}")
    rows = [row for row in rows if not _is_comment(row) and _names(row) != header]
    for line, cells in rows:
        if len(cells) > len(header):
            hint = "; a decimal comma needs semicolons between the cells" if delimiter == "," else ""
            raise InputError(f"line {line} has {len(cells)} cells under {len(header)} columns{hint}")
        if delimiter == " " and len(cells) < len(header):
            raise InputError(f"line {line} lacks a cell, and spaces do not show which: use commas or tabs")
    return Table(rows, delimiter, header)


def _is_comment(row: Row) -> bool:
    # A name may start with #, so a comment is a line of one cell, or one with a space after the sign.
    return row.cells[0].startswith("#") and (len(row.cells) == 1 or row.cells[0][1:2] in ("", " "))
