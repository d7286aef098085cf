"""qbdlab export."""

from pathlib import Path
from typing import Annotated

from typer import Option

from .options import SourcesOrCatalogue, Tags
from .output import say


def export(
    sources: SourcesOrCatalogue = None,
    out: Annotated[Path, Option(metavar="DIR", help="The folder to write to.")] = Path("qbdlab-export"),
    tags: Tags = None,
    everything: Annotated[
        bool, Option("--all", help="Of the catalogue, also the models and measures newer than release 0.1.0.")
    ] = False,
) -> None:
    """Write scenarios for a solver in another language.

    Each goes to JSON and .mat with its blocks, and one CSV lists the points to fill in.
    """
    from .. import reports

    *files, points = reports.export(*sources or (), out=out, tags=tags or (), everything=everything)
    say(f"Wrote {len(files)} JSON and .mat files to {out}.")
    say(f"Fill in the column value of {points}, and give that file to qbdlab validate --values.")
