"""Delimited text, as spreadsheets and other programs save it."""

import csv
import io
import re
import unicodedata
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from ...errors import InputError
from ..numerals import Printed, bare_number, is_number, parse_number
from ..remarks import remark
from ..text import plain_key, quoted

DELIMITERS = "\t;|, "
"""A space stands for any run of spaces."""

_TITLE_LINES = 50
"""How far down the header is looked for."""

# A number with one point or comma; one that may be a fraction or a thousand; one with grouped digits.
_ONE_MARK = re.compile(r"[+-]?[0-9]*([.,])[0-9]+(?:[eE][+-]?[0-9]+)?\s*%?")
_EITHER_WAY = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,'’\s])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)[.,][0-9]+)?")


class NoHeaderError(InputError):
    """No line names all the `required` columns."""

    def __init__(self, required: Collection[str]) -> None:
        super().__init__(f"has no header line with the columns {', '.join(required)}")


class Row(NamedTuple):
    """The trimmed cells of a row, and its line in the file, counted from 1."""

    line: int
    cells: list[str]
    trailing: int = 0
    """How many empty cells followed these."""

    @property
    def width(self) -> int:
        """The number of cells, with the empty ones at the end."""
        return len(self.cells) + self.trailing


@dataclass(frozen=True)
class Table:
    """The rows of a file that are not empty. `header` holds the columns' names as `plain_key` spells them."""

    rows: list[Row]
    delimiter: str
    header: tuple[str, ...] = ()

    def records(self) -> Iterator[tuple[int, dict[str, str]]]:
        """Each row's line, and its cells by column. Cells that a short row lacks are empty."""
        for row in self.rows:
            yield row.line, dict.fromkeys(self.header, "") | dict(zip(self.header, row.cells, strict=False))

    def number(self, cell: str) -> Printed:
        """Read a cell, which may have a decimal comma or grouped digits.

        1,234 and 1.234 are each a fraction or a thousand. The table's other numbers decide, or else it is an
        error; except that a point is decimal where nothing speaks against it, as is a comma among semicolons.
        """
        text = bare_number(cell)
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
        cells = (bare_number(cell) for row in self.rows for cell in row.cells)
        return {
            match[1]
            for cell in cells
            if (match := _ONE_MARK.fullmatch(cell)) and not _EITHER_WAY.fullmatch(cell)
        }


def split_rows(text: str, delimiter: str) -> Iterator[Row]:
    """The rows that are not empty, less their empty cells at the end."""
    if delimiter == " ":
        text = "\n".join(" ".join(line.split()) for line in text.split("\n"))
    trim = str.strip if text.isascii() else _trimmed
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for raw in reader:
            cells = list(map(trim, raw))
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield Row(line, cells, len(raw) - len(cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line}: {error}; is a quote left open?") from None


def _trimmed(cell: str) -> str:
    return unicodedata.normalize("NFC", cell).strip().strip("\u200b")


def read_table(text: str, required: Collection[str], numeric: Collection[str] = ()) -> Table:
    """The rows under the first line that names all `required` columns. What stands above it is a title.

    That line also shows the delimiter. Comments, which start with #, repeats of the header and R's row
    numbers are left out. The columns that are `numeric` help to tell those from a decimal comma.
    """
    lines = text.split("\n")
    wanted = {plain_key(name) for name in required}
    for above, line in enumerate(lines[:_TITLE_LINES]):
        for delimiter in DELIMITERS:
            names = next(split_rows(line.lstrip("#%"), delimiter), None)
            if names and wanted <= set(_names(names)):
                _remark_on_data_above("\n".join(lines[:above]), names, delimiter)
                body = "\n" * (above + 1) + "\n".join(lines[above + 1 :])
                return _under_header(names, list(split_rows(body, delimiter)), delimiter, numeric)
    raise NoHeaderError(required)


def _names(row: Row) -> tuple[str, ...]:
    return tuple(plain_key(cell) for cell in row.cells)


def _remark_on_data_above(title: str, names: Row, delimiter: str) -> None:
    """Sorting a sheet can move its header down among the rows."""
    for row in split_rows(title, delimiter):
        as_wide = len(row.cells) > 1 and row.width == names.width
        if as_wide and not _is_comment(row) and any(map(is_number, row.cells)):
            remark(f"line {row.line} looks like a row, but stands above the header, and was not read")


def _under_header(names: Row, rows: list[Row], delimiter: str, numeric: Collection[str]) -> Table:
    header = _names(names)
    for name in header:
        if name and header.count(name) > 1:
            raise InputError(f"has two columns named {quoted(name)}")
    rows = [row for row in rows if not _is_comment(row) and _names(row) != header]
    if _have_row_numbers(rows, names, delimiter, numeric):
        header = ("", *header)
    for line, cells, _ in rows:
        if len(cells) > len(header):
            hint = "; a decimal comma needs semicolons between the cells" if delimiter == "," else ""
            raise InputError(f"line {line} has {len(cells)} cells under {len(header)} columns{hint}")
        if delimiter == " " and len(cells) < len(header):
            raise InputError(f"line {line} lacks a cell, and spaces do not show which: use commas or tabs")
    return Table(rows, delimiter, header)


def _have_row_numbers(rows: list[Row], names: Row, delimiter: str, numeric: Collection[str]) -> bool:
    """Whether each row starts with its number, in a column that has no name, as R's write.table has it."""
    overflows = any(len(row.cells) > len(names.cells) for row in rows)
    all_wider = all(row.width == names.width + 1 for row in rows)
    if not (names.cells[0] and (overflows or all_wider) and all(row.cells[0].isdigit() for row in rows)):
        return False
    if plain_key(names.cells[0]) not in numeric:
        return True
    # The number may belong to the first column, and the extra cell to a decimal comma or a closing delimiter.
    return delimiter != "," and overflows


def _is_comment(row: Row) -> bool:
    # A name may start with #, so a comment is a line of one cell, or one with a space after the sign.
    return row.cells[0].startswith("#") and (len(row.cells) == 1 or row.cells[0][1:2] in ("", " "))
