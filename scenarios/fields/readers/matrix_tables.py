"""A matrix or list in delimited text, which may have a title, a header, row labels and comments.

Where a file can be read in two ways, the shape that the field wants decides. If both have that shape, every
number counts as data, and a remark says what was read.
"""

import re

import numpy as np

from ...errors import InputError
from ..numerals import looks_like_number, plain_numerals
from ..remarks import remark
from ..text import quoted
from .delimited import DELIMITERS, Row, Table, split_rows
from .displays import counts_up
from .pasted import numbers_of, parse_pasted
from .shapes import MATRIX, Wanted

_COMMENT_LINE = re.compile(r'^[ \t"]*(?!#N/A|#[A-Z/0]+[!?])[%#].*', re.MULTILINE)
"""A spreadsheet's #DIV/0! is no comment."""
_QUOTED_ROW_NUMBER = re.compile(r'\s*"\d+"[^"]+')
_DECIMAL_COMMAS_AND_SPACES = re.compile(r"\d,\d\S*(?<!,) +\S?\d|^(?:[-+]?\d+ +)+[-+]?\d+,\d+$")
"""As in `0,5 1` and `1 0,5`."""
_PLAIN_DECIMALS = re.compile(r"[-+.\deE]*", re.ASCII)
_HAS_NUMBER = re.compile(r"(?<![\w.])\d")
_SHOWN = 4


def parse_table(text: str, wanted: Wanted = MATRIX, *, delimiter: str | None = None) -> list[list[float]]:
    """The numbers in the text of a file. Without a `delimiter` it is found, and the text may be a literal."""
    if delimiter is None and (numbers := parse_pasted(text, wanted)) is not None:
        return numbers
    body, delimiter = table_rows(text, wanted, delimiter)
    return _plain_numbers(body, wanted) or numbers_of(body, Table(body, delimiter).number, "line", wanted)


def table_rows(text: str, wanted: Wanted, delimiter: str | None) -> tuple[list[Row], str]:
    """The rows of a table that hold its numbers, without their labels, and its delimiter."""
    if "%" in text or "#" in text:
        text = _COMMENT_LINE.sub("", text)
    delimiter = delimiter or _delimiter(text)
    if delimiter == " " and (" + " in text or " - " in text):
        text = plain_numerals(text)  # the spaces in 2 + 0i part no cells
    rows = list(split_rows(text, delimiter))
    first = next((index for index, row in enumerate(rows) if _is_data(row, rows[-1])), len(rows))
    above, body = rows[:first], rows[first:]
    if not body:
        raise InputError("holds no numbers")
    header = above[-1] if above and not above[-1].cells[0].startswith("sep=") else None  # a hint for Excel
    if header and len(header.cells) == len(body[0].cells) == 1 and _HAS_NUMBER.search(header.cells[0]):
        remark(f"line {header.line}, {quoted(header.cells[0])}, was read as a title")
    if delimiter == "," and wanted.fits(len(body), 1) and _may_be_decimal_commas(body, text):
        body, delimiter = _one_or_two_columns(body, wanted)  # here 0,1 is not taken for a header
    else:
        body = _without_labels(header, body, text.split("\n"), wanted)
    return body, delimiter


def _plain_numbers(rows: list[Row], wanted: Wanted) -> list[list[float]] | None:
    """A short cut for large files, which programs write: the rows if all are plain decimals, or else None."""
    if rows[0].cells:
        wanted.require_size((len(rows), len(rows[0].cells)))
    if not all(row.cells and _PLAIN_DECIMALS.fullmatch("".join(row.cells)) for row in rows):
        return None
    try:
        numbers = np.array([list(map(float, row.cells)) for row in rows])
    except ValueError:
        return None
    return numbers.tolist() if np.isfinite(numbers).all() else None


def has_numbers(text: str, delimiter: str) -> bool:
    """Whether any cell of `text` looks like a number."""
    return any(looks_like_number(cell) for row in split_rows(text, delimiter) for cell in row.cells)


def _delimiter(text: str) -> str:
    """The first of the delimiters that parts the last line with a digit."""
    last = next((line for line in reversed(text.split("\n")) if re.search(r"\d", line)), "")
    unquoted = re.sub(r'"[^"]*"', "0", last).strip()
    delimiter = next((mark for mark in DELIMITERS if mark in unquoted), ",")
    return " " if delimiter == "," and _DECIMAL_COMMAS_AND_SPACES.search(unquoted) else delimiter


def _is_data(row: Row, last: Row) -> bool:
    """Whether a row is no title or header. A unit or a mistyped entry must not turn it into one."""
    if looks_like_number(next(cell for cell in row.cells if cell)):
        return True
    needed = max(1, sum(map(bool, last.cells)) - 1)  # all but a label
    return len(row.cells) == len(last.cells) and sum(map(looks_like_number, row.cells)) >= needed


def _may_be_decimal_commas(body: list[Row], text: str) -> bool:
    """Whether each line could be one number, as `2,5` could."""
    if any(len(row.cells) > 2 for row in body) or all(len(row.cells) == 1 for row in body):
        return False
    lines = text.split("\n")
    return all(
        re.fullmatch(r"\s*[-+−]?\d+(?:,\d+(?:[eE][-+]?\d+)?)?\s*", lines[row.line - 1]) for row in body
    )


def _one_or_two_columns(body: list[Row], wanted: Wanted) -> tuple[list[Row], str]:
    """Lines such as `2,5`, and the delimiter that they are taken to have."""
    joined = [Row(row.line, [",".join(row.cells)]) for row in body]
    example = next(row for row in body if len(row.cells) == 2)
    written, decimal = quoted(",".join(example.cells)), ".".join(example.cells)
    in_pairs = all(len(row.cells) == 2 for row in body)
    has_leading_zero = any(re.match(r"0\d", row.cells[1]) for row in body if len(row.cells) == 2)
    if wanted.vector and (has_leading_zero or not in_pairs):
        remark(f"its commas were read as decimal commas: {written} is {decimal}")
        return joined, "\t"
    remark(f"{written} was read as two numbers; for one, write {decimal}")
    return body, ","


def _without_labels(header: Row | None, body: list[Row], lines: list[str], wanted: Wanted) -> list[Row]:
    """The rows without their labels, and without a header that is made of numbers."""
    while all(len(row.cells) > 1 and not row.cells[0] for row in ([header, *body] if header else body)):
        header, body = header and _rest([header])[0], _rest(body)  # an empty margin
    corner, *columns = body[0].cells
    if len(body) > 1 and columns and not looks_like_number(corner):
        from_one = counts_up(columns, 1) and counts_up([row.cells[0] for row in body[1:]], 1)
        if (counts_up(columns, 0) and not corner) or from_one:
            # Numbered columns, as pandas writes them. The corner stands above the rows' labels, if any.
            return _rest(body[1:]) if len(body[1].cells) == len(body[0].cells) else body[1:]
    if _has_row_labels(header, body, lines, wanted):
        body = _rest(body)
        while all(len(row.cells) > 1 and not row.cells[0] for row in body):
            body = _rest(body)
        return body
    if len(body) > 1 and counts_up(body[0].cells, 0) and (header is None or header.line < body[0].line - 1):
        return _with_or_without_first_row(body, wanted)
    return body


def _rest(rows: list[Row]) -> list[Row]:
    """The rows without their first cells."""
    return [Row(row.line, row.cells[1:]) for row in rows]


def _has_row_labels(header: Row | None, body: list[Row], lines: list[str], wanted: Wanted) -> bool:
    firsts, width = [row.cells[0] for row in body], len(body[0].cells)
    if all(re.match(r"[^\W\d]|$", cell) and not looks_like_number(cell) for cell in firsts):
        return True
    if header and not header.cells[0] and len(header.cells) == width:  # an empty corner stands above them
        return True
    if width == 1:
        return False
    # R's write.table quotes the numbers of the rows, and has no name for their column.
    if all(_QUOTED_ROW_NUMBER.fullmatch(lines[row.line - 1]) for row in body):
        return True
    if header and len(header.cells) == width - 1 and counts_up(firsts, 1):
        names_are_quoted = len(header.cells) > 1 and lines[header.line - 1].count('"') == 2 * len(
            header.cells
        )
        if names_are_quoted or header.cells[0] in ("V1", "X1"):
            return True
        if wanted.fits(len(body), width - 1) and not wanted.fits(len(body), width):
            remark("its first column, which counts 1, 2, ... and has no name, was read as the rows' labels")
            return True
    return False


def _with_or_without_first_row(body: list[Row], wanted: Wanted) -> list[Row]:
    """Rows of which the first is 0, 1, 2, ..., as is the header that pandas writes for unnamed columns."""
    height, width = len(body), len(body[0].cells)
    if not wanted.fits(height - 1, width):
        return body
    if not wanted.fits(height, width):
        return body[1:]
    if wanted.any_shape and height - 1 == width > 1 and _written_as_floats(body[1:]):
        remark(f"line {body[0].line} was read as the header of a pandas table, over a {width}×{width} matrix")
        return body[1:]
    shown = "; ".join(" ".join(row.cells[:_SHOWN]) for row in body[:_SHOWN])
    more = " ..." if max(height, width) > _SHOWN else ""
    remark(
        f"was read as [{shown}{more}], with line {body[0].line} as numbers; "
        "if that is the header that pandas writes, save with header=False"
    )
    return body


def _written_as_floats(rows: list[Row]) -> bool:
    """Whether even whole numbers have a decimal point, so that a row without any is of another kind."""
    cells = [cell for row in rows for cell in row.cells]
    return any(cell.endswith(".0") for cell in cells) and not any(
        cell.lstrip("-").isdigit() for cell in cells
    )
