"""qbdlab stress."""

import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from .options import CLAIM_HELP, Accepts, Plain, Relative, Seed, Timeout
from .output import complain, say

if TYPE_CHECKING:
    from ..compare import Counterexample

_LOG_SECONDS = 5
"""Where there is no terminal, progress is a line this often."""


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
    accepts: Accepts = None,
    claim: Annotated[str | None, Option("--claim", metavar="CLAIM", help=CLAIM_HELP)] = None,
    max_time: Annotated[float, Option(metavar="SECONDS", help="The time for the whole search.")] = 50,
    max_load: Annotated[float | None, Option(metavar="LOAD", help="The highest load to draw.")] = None,
) -> None:
    """Search for a small model that a solver gets wrong."""
    from rich.console import Console
    from rich.status import Status

    from .. import compare
    from ..reports.notation import notation
    from ..reports.text import counted
    from ..scenarios import InputError, save

    out = out or _unused_path()
    if out.exists() or out.suffix not in (".toml", ".json") or not out.parent.is_dir():
        raise InputError(f"--out must name a new .toml or .json file in a folder that exists, but is {out}")
    status = Status("loading", console=Console(stderr=True, quiet=not sys.stderr.isatty()))
    next_line = 0.0

    def on_model(count: int) -> None:
        nonlocal next_line
        status.update(f"model {count} of {models}")
        if not sys.stderr.isatty() and time.monotonic() >= next_line:
            complain(f"model {count} of {models}")
            next_line = time.monotonic() + _LOG_SECONDS

    def on_found(found: "Counterexample", next_step: str) -> None:
        save(found.scenario.replace(name=out.stem), out)
        status.update(f"{next_step} {out}")
        if next_step == "shrinking" or not found.confirmed:
            complain(f"A counterexample is in {out}; {next_step} it.")

    with status:
        result = compare.stress(
            solver,
            models=models,
            seed=seed,
            measures=measures or (),
            max_distance=max_distance,
            timeout=timeout,
            relative=relative,
            plain=plain,
            accepts=accepts or None,
            claim=claim,
            max_time=max_time,
            max_load=max_load,
            on_model=on_model,
            on_found=on_found,
        )
    say(f"Drew {counted(result.models, 'model')}, and checked {result.solver} on {result.checked}.")
    for note in result.notes:
        say(note)
    if found := result.counterexample:
        model = notation(found.scenario.model.to_dict(brief=True))
        say(f"{found.cause}\n{found.evidence}\nWrote {out}. Its model is {model}.")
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
