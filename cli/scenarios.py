"""qbdlab list, new and schema: help with finding and writing scenarios."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, echo

from . import options
from .output import print_json, print_table, say


def list_(
    sources: options.SourcesOrCatalogue = None, tag: options.Tags = None, json: options.Json = False
) -> None:
    """List the scenarios of the catalogue, or of your files."""
    from ..compare.execution.selection import select

    rows = [
        {"name": scenario.name, "tags": scenario.tags, "description": scenario.description}
        for scenario in select(sources or (), tag or ())
    ]
    if json:
        print_json(rows)
        return
    print_table(rows, ("name", "description"))
    if tags := sorted({tag for row in rows for tag in row["tags"]}):
        say(f"\nTags: {' '.join(tags)}")


def new(
    path: Annotated[Path, Argument(metavar="[FILE]", help="The file to create.")] = Path("scenario.toml"),
) -> None:
    """Write a commented scenario to start from."""
    from ..compare.files import write_atomically
    from ..scenarios import InputError, template

    if path.suffix.lower() == ".json":
        raise InputError(f"{path}: the commented scenario is TOML, so name the file {path.stem}.toml")
    if path.suffix.lower() != ".toml":
        path = Path(f"{path}.toml")
    if path.exists():
        raise InputError(f"{path} exists already; choose another name")
    write_atomically(path, template())
    say(f"Wrote {path}. Edit it, then run: qbdlab validate {path}")


def schema() -> None:
    """Print the JSON Schema of scenario files, for editors."""
    from ..scenarios import json_schema

    echo(json.dumps(json_schema(), indent=2))
