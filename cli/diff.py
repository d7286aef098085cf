"""qbdlab diff."""

from pathlib import Path
from typing import Annotated

import typer

from .output import say


def diff(
    old: Annotated[Path, typer.Argument(help="The baseline: a results.json, or its report folder.")],
    new: Annotated[Path, typer.Argument(help="The results to hold against it.")],
) -> None:
    """Show what changed between two runs. Exit with 1 on a regression."""
    from ..compare.judging import baseline

    changes = baseline.diff(old, new)
    say(str(changes))
    raise typer.Exit(int(changes.regressed))
