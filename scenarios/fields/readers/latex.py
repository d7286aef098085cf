"""A matrix as it stands in the LaTeX source of a paper."""

import re

from ...errors import InputError
from ..numerals import plain_numerals
from ..text import quoted

_ENVIRONMENT = re.compile(
    r"(?P<before>.*?)\\begin\{(?P<name>[pbB]?(?:small)?matrix\*?|array)\}"
    r"(?:\[[lcr]\]|\{[lcr| ]+\})?(?P<body>.*?)\\end\{(?P=name)\}(?P<after>.*)",
    re.DOTALL,
)
_COMMENT = re.compile(r"(?<!\\)%.*")
_LAYOUT = re.compile(r"\\(?:[,;:! ]|q?quad\b|hline\b|hfill\b|displaystyle\b|h?phantom\{[^{}]*\})|~")
_SURROUNDINGS = re.compile(
    r"\\(?:begin|end)\{(?:equation|align|displaymath)\*?\}|\\label\{[^{}]*\}"
    r"|\\(?:left|right|[bB]igg?[lr]?)\b|\\[][()]|[][()$&\s]"
)
_TRANSPOSED = re.compile(r"'|\^\{?(?:T|\\top|\\intercal|\\prime|\\math\w+\{T\})\}?")
_FRACTION = re.compile(r"\\[tds]?frac\s*(?:\{([^{}]*)\}|(\d))\s*(?:\{([^{}]*)\}|(\d))")
_END_OF_ROW = re.compile(r"\\\\(?:\[[\d.]+ ?[a-z]{2}\])?|\\cr\b")


def is_latex(text: str) -> bool:
    """Whether `text` has a LaTeX environment."""
    return "\\begin{" in text


def latex_cells(text: str) -> list[list[str]]:
    """The entries, by rows, of the one matrix in `text`. It may have a name before it, and be transposed."""
    matrix = _ENVIRONMENT.fullmatch(_COMMENT.sub("", text))
    if matrix is None:
        raise InputError("is LaTeX, but no whole matrix, pmatrix, bmatrix or array")
    before = _without_surroundings(matrix["before"].rpartition("=")[2])
    after = _without_surroundings(matrix["after"]).rstrip(".,;")
    transposed = _TRANSPOSED.fullmatch(after) is not None
    if before or (after and not transposed):
        raise InputError(f"has {quoted(before or after)} beside its matrix, and nothing is worked out")
    lines = (_LAYOUT.sub("", line) for line in _END_OF_ROW.split(matrix["body"]))
    rows = [[_entry(cell) for cell in line.split("&")] for line in lines if line.strip()]
    if transposed and len(set(map(len, rows))) == 1:
        return [list(column) for column in zip(*rows, strict=True)]
    return rows


def _without_surroundings(text: str) -> str:
    return _SURROUNDINGS.sub("", _LAYOUT.sub("", text))


def _entry(cell: str) -> str:
    cell = re.sub(r"\s*\\(?:times|cdot)\b\s*", "×", cell.strip()).replace("{,}", ",").replace("\\%", "%")
    fraction = _FRACTION.search(cell)
    if fraction and cell[: fraction.start()].strip() in ("", "-", "+") and fraction.end() == len(cell):
        sign = cell[: fraction.start()].strip()
        cell = f"{sign}{fraction[1] or fraction[2]}/{fraction[3] or fraction[4]}"
    return plain_numerals(re.sub(r"^([+-]?)\s*10\^", r"\g<1>1×10^", cell))
