"""qbdlab stress."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from .options import Plain, Relative, Seed, Timeout
from .output import complain, say


def stress(
    solver: Annotated[
        str, Option(metavar="SOLVER", help="file.py:function, module:function, or a solver's name.")
    ],
    models: Annotated[int, Option(metavar="N", help="The most random models to draw.")] = 200,
    seed: Seed = 0,
    measures: Annotated[
        list[str] | None,
        Option("--measure", metavar="KIND", help="Ask only for this kind of measure. Repeat for several."),
    ] = None,
    max_distance: Annotated[
        float, Option(metavar="D", help="How far beyond its error a value may lie from the exact one.")
    ] = 1e-6,
    timeout: Timeout = 60,
    out: Annotated[
        Path | None,
        Option(metavar="FILE", help="Where to write the scenario. Default: a new counterexample*.toml."),
    ] = None,
    relative: Relative = False,
    plain: Plain = False,
) -> None:
    """Search random models for one that a solver gets wrong, and shrink it."""
    from rich.console import Console
    from rich.status import Status

    from .. import compare
    from ..reports.text import counted
    from ..scenarios import InputError, save

    out = out or _unused_path()
    if out.exists() or out.suffix not in (".toml", ".json") or not out.parent.is_dir():
        raise InputError(f"--out must name a new .toml or .json file in a folder that exists, but is {out}")
    with Status("loading", console=Console(stderr=True, quiet=not sys.stderr.isatty())) as status:
        result = compare.stress(
            solver,
            models=models,
            seed=seed,
            measures=measures or (),
            max_distance=max_distance,
            timeout=timeout,
            relative=relative,
            plain=plain,
            on_model=lambda count: status.update(f"model {count} of {models}"),
        )
    say(f"Drew {counted(result.models, 'model')}, and checked {result.solver} on {result.checked}.")
    if found := result.counterexample:
        save(found.scenario.replace(name=out.stem), out)
        say(f"{found.cause}\n{found.evidence}\nWrote {out}.")
        raise Exit(1)
    if not result.checked:
        complain("error: nothing was checked; the solver declined every model that an exact solver answers")
        raise Exit(1)
    say("Found no counterexample.")


def _unused_path() -> Path:
    path, number = Path("counterexample.toml"), 1
    while path.exists():
        number += 1
        path = Path(f"counterexample-{number}.toml")
    return path
