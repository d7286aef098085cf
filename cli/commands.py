"""The table of commands.

A command is a plain function in a module of its own. It imports the library in its body, so that `--help`
stays quick, lets qbdlab's errors rise, and sets any other exit status by raising `typer.Exit`.
"""

import functools
import gc
import os
from collections.abc import Callable
from typing import Annotated, Any

import typer

from .cache import cache
from .calibrate import calibrate
from .diff import diff
from .export import export
from .interrupts import enforce_interrupts
from .report import report
from .scenarios import list_, new, schema
from .simulate import simulate
from .solve import solve
from .stress import stress
from .validate import validate

COMMANDS: tuple[Callable[..., None], ...] = (
    # the main job
    validate,
    solve,
    simulate,
    # everything else
    stress,
    calibrate,
    export,
    list_,
    new,
    schema,
    cache,
    report,
    diff,
)


def _with_exit_status(command: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(command)
    def guarded(**arguments: Any) -> None:
        from ..scenarios import InputError, QbdlabError
        from .output import complain

        try:
            command(**arguments)
        except BrokenPipeError:
            raise
        except (QbdlabError, OSError) as error:
            complain(f"error: {error}")
            raise typer.Exit(2 if isinstance(error, InputError | OSError) else 1) from None

    return guarded


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"qbdlab {version('qbdlab')}")
        raise typer.Exit


app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
"""The Typer application, with every command in `COMMANDS`."""


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Is this queueing solver right? Compare matrix-analytic solvers with independent simulation.

    Exit status: 0 all as expected; 1 a disagreement, regression or solver failure; 2 bad input;
    3 only inconclusive results stand in the way.
    """


for _command in COMMANDS:
    # A trailing underscore keeps a function from hiding a builtin.
    app.command(_command.__name__.rstrip("_"))(_with_exit_status(_command))


def main() -> None:
    """Run the command line, and end the process with the command's exit status."""
    # Apple's Accelerate cannot be held to one thread once it is loaded, as the other BLAS libraries are.
    os.environ["VECLIB_MAXIMUM_THREADS"] = "1"
    # The imports make a million objects that live to the end. Searching them for garbage only takes time.
    gc.set_threshold(50_000)
    enforce_interrupts()
    app(prog_name="qbdlab")
