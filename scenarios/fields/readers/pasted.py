"""Matrices pasted from MATLAB, Octave, Python, Mathematica, R, Julia or a paper. Nothing is evaluated."""

import re
from collections.abc import Callable

from ...errors import InputError
from ..numerals import Printed, parse_number, plain_numerals, plain_signs
from ..remarks import remark
from ..text import quoted
from .delimited import Row
from .displays import Cells, displayed_cells
from .latex import is_latex, latex_cells
from .shapes import MATRIX, Wanted

_COMMENT = re.compile(r"(?:^|(?<=[\s;\]]))[%#].*", re.MULTILINE)
# What a console shows before the matrix: a prompt with the name that was typed, `Out[3]:`, or `T =`.
_PREAMBLE = re.compile(
    r"(?:(?:>{1,3}|julia>|octave:\d+>|In ?\[\d+\]:=?) *(?:\w+|\w+\(\w+\)) *\n\s*)?"
    r"(?:Out ?\[\d+\](?://\w+)?[:=]\s*)?(?:[A-Za-z][\w.]*\s*(?:=|<-)\s*)?(?:Diagonal Matrix\s+)?"
)
_MATLAB = re.compile(r"(?:(?:Float|Int)\d+|Any)?\[(.*)\]\s*(\.?['’])?\s*;?", re.DOTALL)
_CALL = r"(?:\w+\.)?(?:array|asarray|matrix|Matrix|tensor)\("
_OPTIONS = r"""(?:,\s*(?:dtype=[\w.'"]+|shape=\([\d, ]*\)))*"""
_LISTS = [
    re.compile(pattern, re.DOTALL)
    for pattern in (
        rf"{_CALL}\s*(\[.*\]){_OPTIONS}\s*\)",  # Python
        r"(\{.*\})\s*(?://\s*(?:MatrixForm|N))?\s*;?",  # Mathematica
        r"MatrixForm\[(\{.*\})\]",
        r"c(\([^()]*\))",  # R
    )
]
_INNER_ARRAY = re.compile(rf"{_CALL}(\[[^][]*\]){_OPTIONS}\)")
_SQUARE_BRACKETS = str.maketrans("{(})", "[[]]")
_SPLIT_OR_SCALED = re.compile(r"^[ \t]*(?:Columns? \d|\S+ +\*[ \t]*$)", re.MULTILINE)
# MATLAB continues a line with three dots too, but never puts them on their own or before a number.
_ELLIPSIS = re.compile(r"^[ \t]*\.\.\.|\.\.\.[ \t]*[-+,\d]|[…⋮⋱⋯]", re.MULTILINE)
_CONTINUATION = re.compile(r"\.\.\..*\n")
_WRAPPED_LINE = 40
"""A console breaks no line that is shorter than this."""
_ONE_COMMA = re.compile(r"[+-]?\d+,\d+")


def parse_literal(text: str, wanted: Wanted = MATRIX) -> list[list[float]]:
    """The rows of a string in a scenario, such as `[-8 1 3; 0 -6 4]`, with or without its brackets."""
    cells = pasted_cells(text, wanted, with_names=True)
    if cells is None:
        body = _without_preamble(text)
        cells = _matlab_cells(body, wanted, may_wrap=False)
        if _ONE_COMMA.fullmatch(body):
            remark(f"{quoted(body)} was read as two numbers; for one, write {body.replace(',', '.')}")
    return numbers_of(_numbered(cells), parse_number, "row", wanted)


def parse_pasted(text: str, wanted: Wanted) -> list[list[float]] | None:
    """The rows of a file that holds a literal or a display, or None if it is a plain table."""
    cells = pasted_cells(text, wanted, with_names=False)
    return None if cells is None else numbers_of(_numbered(cells), parse_number, "row", wanted)


def pasted_cells(text: str, wanted: Wanted, *, with_names: bool) -> Cells | None:
    """The entries of `text` if brackets or labels show its form, or else None."""
    if is_latex(text):
        return latex_cells(plain_signs(text))
    if ("*" in text or "Column" in text) and _SPLIT_OR_SCALED.search(text):
        raise InputError("is a MATLAB display, split or scaled for the screen: use mat2str or writematrix")
    text = _without_preamble(text)
    if (cells := displayed_cells(text, with_names=with_names)) is not None:
        return cells
    for pattern in _LISTS:
        if lists := pattern.fullmatch(text):
            # These languages break lines anywhere, and only brackets end a row.
            one_line = plain_numerals(lists[1].replace("\\\n", "")).replace("\n", " ")
            one_line = _INNER_ARRAY.sub(r"\1", one_line)
            return _matlab_cells(one_line.translate(_SQUARE_BRACKETS)[1:-1], wanted, may_wrap=False)
    if literal := _MATLAB.fullmatch(text):
        cells = _matlab_cells(_INNER_ARRAY.sub(r"\1", literal[1]), wanted, may_wrap=True)
        is_transposed = literal[2] and len(set(map(len, cells))) == 1
        return [list(column) for column in zip(*cells, strict=True)] if is_transposed else cells
    return None


def _without_preamble(text: str) -> str:
    if "%" in text or "#" in text:
        text = _COMMENT.sub("", text)
    text = plain_signs(text).strip()
    preamble = _PREAMBLE.match(text)
    return text[preamble.end() :] if preamble else text


def _matlab_cells(body: str, wanted: Wanted, *, may_wrap: bool) -> Cells:
    """The entries between the outer brackets. Semicolons, line ends or inner brackets end rows."""
    if _ELLIPSIS.search(body):
        raise InputError("leaves out entries, where it has dots: print it in full, or save it to a file")
    body = plain_numerals(_CONTINUATION.sub(" ", body)).strip()
    if body.startswith("[") and body.rstrip(",").endswith("]"):
        body = re.sub(r"\]\s*(?:[,;]\s*)?\[", ";", body.rstrip(",")[1:-1].replace("\n", " "))
    lines = (" ".join(line.split()).removesuffix(",") for line in re.split(r"[;\n]", body))
    rows = [_entries(line) for line in lines if line]
    if may_wrap and wanted.vector and _is_wrapped(body):
        return [[entry for row in rows for entry in row]]
    return rows


def _is_wrapped(body: str) -> bool:
    """Whether the lines are those of one long vector, as Python prints it, and not the rows of a matrix."""
    broken = [line.strip() for line in body.split("\n")[:-1]]
    return ";" not in body and all(line.endswith(",") or len(line) >= _WRAPPED_LINE for line in broken)


def _entries(line: str) -> list[str]:
    line = re.sub(r" ?/ ?", "/", line.strip())
    if "." not in line and re.search(r"\d,\d", line) and re.search(r"\d,? [-+\d]|,0\d", line):
        raise InputError(f"the commas in {quoted(line)} could be decimal commas: write decimal points")
    if re.search(r"(?:^|[ ,])[+-] ", line):
        raise InputError(
            f"a sign stands apart in {quoted(line)}: join it to its number; sums are not worked out"
        )
    return re.split(r" ?, ?| ", line)


def _numbered(cells: Cells) -> list[Row]:
    return [Row(number, row) for number, row in enumerate(cells, 1)]


def numbers_of(
    rows: list[Row], read: Callable[[str], Printed], unit: str, wanted: Wanted
) -> list[list[float]]:
    """Each cell as `read` takes it. Messages count in `unit`, which is "row" or "line"."""
    if not rows:
        raise InputError("holds no numbers")
    width, numbers = len(rows[0].cells), []
    if width:
        wanted.require_size((len(rows), width))
    for row in rows:
        try:
            numbers.append([read(cell).value for cell in row.cells])
        except InputError as error:
            raise InputError(f"in {unit} {row.line}, {error}") from None
        if len(row.cells) != width:
            raise InputError(
                f"{unit} {row.line} has {len(row.cells)} entries, but {unit} {rows[0].line} has {width}"
            )
    return numbers
