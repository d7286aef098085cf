"""Matrices in text: MATLAB literals, and tables of numbers. Nothing is evaluated."""

import re
from collections.abc import Callable

from ..errors import InputError
from .delimited import DELIMITERS, Row, Table, split_rows
from .numerals import Printed, is_number, parse_number, plain_signs
from .text import quoted

_COMMENT = re.compile(r"(?:^|(?<=[\s;\]]))[%#].*", re.MULTILINE)
_NAME = re.compile(r"^[A-Za-z]\w*\s*=\s*")
_LITERAL = re.compile(r"\[(.*)\]\s*(\.?['’])?\s*;?", re.DOTALL)
_COMMON_FACTOR = re.compile(r"^[ \t]*(?:Columns? \d|\S+ +\*[ \t]*$)", re.MULTILINE)


def parse_literal(text: str) -> list[list[float]]:
    """The rows of `[-8 1 3; 0 -6 4]`, which may be transposed by `'`. Nested brackets are rows too."""
    _refuse_split_display(text)
    text = _NAME.sub("", plain_signs(re.sub(r"\.\.\..*\n", " ", _COMMENT.sub("", text))).strip())
    literal = _LITERAL.fullmatch(text)
    body = literal[1].strip() if literal else text
    if body.startswith("[") and body.endswith("]"):
        body = re.sub(r"\]\s*(?:[,;]\s*)?\[", ";", body[1:-1].replace("\n", " "))
    lines = [" ".join(line.split()).removesuffix(",") for line in re.split(r"[;\n]", body)]
    rows = [Row(number, _entries(line)) for number, line in enumerate(filter(None, lines), 1)]
    numbers = _numbers(rows, parse_number, "row")
    return [list(column) for column in zip(*numbers, strict=True)] if literal and literal[2] else numbers


def _refuse_split_display(text: str) -> None:
    if _COMMON_FACTOR.search(text):
        raise InputError("is a MATLAB display, split or scaled for the screen: use mat2str or writematrix")


def _entries(line: str) -> list[str]:
    line = re.sub(r" ?/ ?", "/", line.strip())
    if re.search(r"\d,\d", line) and re.search(r"\d,? [-+.\d]|,0\d", line) and "." not in line:
        raise InputError(f"the commas in {quoted(line)} could be decimal commas: write decimal points")
    if re.search(r"(?:^|[ ,])[+-] ", line):
        raise InputError(
            f"a sign stands apart in {quoted(line)}: join it to its number; sums are not worked out"
        )
    return re.split(r" ?, ?| ", line)


def parse_table(text: str) -> list[list[float]]:
    """The numbers of a delimited file, without its title, header, row labels and comments."""
    _refuse_split_display(text)
    plain = _NAME.sub("", _COMMENT.sub("", text).strip())
    if _LITERAL.fullmatch(plain):
        return parse_literal(plain)
    # A spreadsheet's #DIV/0! is no comment.
    text = re.sub(r'^[ \t"]*(?!#N/A|#[A-Z/0]+[!?])[%#].*', "", text, flags=re.MULTILINE)
    delimiter = _delimiter(text)
    rows = _without_labels(list(split_rows(text, delimiter)))
    return _numbers(rows, Table(rows, delimiter).number, "line")


def _delimiter(text: str) -> str:
    """The first of the delimiters that parts the last line with a digit."""
    last = next((line for line in reversed(text.split("\n")) if re.search(r"\d", line)), "")
    unquoted = re.sub(r'"[^"]*"', "0", last).strip()
    delimiter = next((mark for mark in DELIMITERS if mark in unquoted), ",")
    if delimiter == "," and re.search(r"\d,\d\S*(?<!,) +\S?\d", unquoted):
        return " "  # decimal commas, between spaces
    return delimiter


def _without_labels(rows: list[Row]) -> list[Row]:
    def numeric(cell: str) -> bool:
        return is_number(cell.replace(",", "."))

    def is_data(row: Row) -> bool:
        # One mistyped entry must not turn the first row into a title.
        needed = max(1, len(rows[-1].cells) - 1)
        return numeric(row.cells[0]) or (
            len(row.cells) == len(rows[-1].cells) and sum(map(numeric, row.cells)) >= needed
        )

    body = rows[next((index for index, row in enumerate(rows) if is_data(row)), len(rows)) :]
    above = rows[: len(rows) - len(body)]
    if body and body[0].cells == ["", *map(str, range(len(body[0].cells) - 1))]:
        above, body = body[:1], body[1:]  # numbered columns, as pandas writes them
    empty_corner = (
        bool(above and body) and not above[-1].cells[0] and len(above[-1].cells) == len(body[0].cells)
    )
    if empty_corner or all(re.match(r"[^\W\d]|$", row.cells[0]) for row in body):
        return [Row(line, cells[1:]) for line, cells in body]
    return body


def _numbers(rows: list[Row], read: Callable[[str], Printed], unit: str) -> list[list[float]]:
    if not rows:
        raise InputError("holds no numbers")
    numbers = []
    for line, cells in rows:
        try:
            numbers.append([read(cell).value for cell in cells])
        except InputError as error:
            raise InputError(f"in {unit} {line}, {error}") from None
        if len(cells) != len(rows[0].cells):
            raise InputError(
                f"{unit} {line} has {len(cells)} entries, but {unit} {rows[0].line} has {len(rows[0].cells)}"
            )
    return numbers
