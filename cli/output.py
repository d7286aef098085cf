"""Terminal output. Everything is printed as text, so that no user's name is taken for markup."""

import re
import sys
from collections.abc import Iterable, Sequence
from typing import Any

import typer

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
_COLOURS = {
    "agree": "green",
    "disagree": "red",
    "error": "red",
    "inconclusive": "yellow",
    "simulated": "blue",
}
_STATUS_COLUMNS = ("status", "verdict")


def _printable(text: str) -> str:
    """`text` without control characters, or any that the terminal's encoding lacks."""
    encoding = sys.stdout.encoding or "utf-8"
    return _CONTROL.sub(" ", text).encode(encoding, "backslashreplace").decode(encoding)


def say(text: str = "") -> None:
    """Print a result."""
    typer.echo(_printable(text))


def complain(text: str) -> None:
    """Print to standard error."""
    typer.echo(_printable(text), err=True)


def say_unresolved(count: int) -> None:
    """Say what it means that `count` points are unresolved, if any are."""
    from ..reports.text import counted
    from ..reports.views import UNRESOLVED

    if count:
        say(f"Unresolved: {counted(count, 'point')}. {UNRESOLVED}")


def print_json(rows: list[dict[str, Any]], **more: Any) -> None:
    """Print the JSON form of a table of results."""
    from ..compare.judging.results import rows_to_json

    typer.echo(rows_to_json(rows, **more), nl=False)


def print_table(rows: Sequence[dict[str, Any]], columns: Iterable[str] | None = None) -> None:
    """Print aligned columns, leaving out the empty ones. No cell is ever wrapped or cut."""
    from rich.cells import cell_len

    if not rows:
        return
    shown = [name for name in columns or rows[0] if any(row.get(name) not in (None, "") for row in rows)]
    lines = [shown, *([_cell(name, row.get(name)) for name in shown] for row in rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = []
        for name, text, width in zip(shown, line, widths, strict=True):
            colour = _COLOURS.get(text) if name in _STATUS_COLUMNS else None
            cells.append((typer.style(text, fg=colour) if colour else text) + " " * (width - cell_len(text)))
        typer.secho("  ".join(cells).rstrip(), bold=line is shown or None)


def _cell(column: str, value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return format(value, {"error": ".1e", "distance": ".1e", "value": ".12g"}.get(column, ".6g"))
    return "" if value is None else _printable(str(value)).replace("\n", " ")
