"""A scenario file as plain data, from TOML or JSON."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from .. import limits
from ..errors import InputError
from ..fields.text import plain_key, quoted, read_text

_STRING_OR_COMMENT = re.compile(
    r'''("""(?:\\.|[^\\])*?"""|'{3}.*?'{3}|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|\#[^\n]*)''', re.DOTALL
)
_PASTED = str.maketrans(dict.fromkeys("−–", "-") | dict.fromkeys("\xa0\u2009\u202f\u200b", " "))
_TOO_DEEP = f"nests lists and tables deeper than the limit of {limits.NESTING}"
_SLIPS = (
    (r"[“”‘’]", "use straight quotes"),
    (r"= *(?:\{\{|\\begin|(?:np\.)?array\()", "put a pasted matrix between ''' and '''"),
    (r"\[.*(?:;|\d +[-\d])", 'put a MATLAB matrix in quotes, "[1 2; 3 4]"'),
    (r"\d ?/ ?\d", 'put a fraction in quotes, "2/3"'),
    (r"= *-?\d+,\d+ *(?:[,}]|$)", "write a decimal point, not a comma"),
    (r"(?<!\w)\.\d|\d\.(?!\d)", "write digits on both sides of a decimal point"),
    (r"= *(?!true|false|inf|nan)[^\W\d]", "put text in quotes"),
    (r"= *\{[^}]*,[ \"]*$", "keep a { table } on one line"),
)
"""Common slips in a line of TOML, outside its strings, and their remedies. The first that fits is given."""
_SEARCHED_CHARACTERS = 1000
"""Of a line, since some of those patterns take quadratic time."""


def read_document(path: Path) -> dict[str, Any]:
    """The tables of a file, with the names of its matrix files made relative to it."""
    if path.suffix.lower() == ".csv":
        raise InputError("is a table, not a scenario; a file of answers goes after --values")
    text = _without_typography(read_text(path))
    if not text.strip():
        raise InputError("is empty")
    is_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
    try:
        data = json.loads(text, object_pairs_hook=_table) if is_json else tomllib.loads(text)
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    except ValueError as error:
        raise InputError(
            f"is not valid {'JSON' if is_json else 'TOML'}: {error}{_hint(text, error)}"
        ) from None
    if not isinstance(data, dict):
        raise InputError("must hold one table, with the keys model and measure")
    data.pop("$schema", None)
    return _with_full_paths(data, path.parent, 0)


def _without_typography(text: str) -> str:
    """Mend pasted minus signs and spaces where they would be syntax errors."""
    if text.isascii():
        return text
    parts = _STRING_OR_COMMENT.split(text)
    parts[::2] = [part.translate(_PASTED) for part in parts[::2]]
    return "".join(parts)


def _table(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """A JSON object. Left to itself, the parser would keep the last of two equal keys."""
    table = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f"the key {quoted(key)} stands twice")
        table[key] = value
    return table


def _hint(text: str, error: ValueError) -> str:
    """The likely cause of a syntax error, from the line that it names."""
    if "Unescaped" in str(error) or "hex value" in str(error):
        return "; put text with a backslash in 'single quotes'"
    place = re.search(r"line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1] if place else ""
    bare = _STRING_OR_COMMENT.sub('""', line)[:_SEARCHED_CHARACTERS]
    return next((f"; {hint}" for pattern, hint in _SLIPS if re.search(pattern, bare)), "")


def _with_full_paths(node: Any, folder: Path, depth: int) -> Any:
    """`node`, with each `file` taken to lie in `folder`, unless its path is absolute."""
    if depth > limits.NESTING:
        raise InputError(_TOO_DEEP)
    if isinstance(node, list):
        return [_with_full_paths(item, folder, depth + 1) for item in node]
    if not isinstance(node, dict):
        return node
    return {
        key: folder / value.strip().replace("\\", "/")
        if isinstance(value, str) and plain_key(key) == "file"
        else _with_full_paths(value, folder, depth + 1)
        for key, value in node.items()
    }
