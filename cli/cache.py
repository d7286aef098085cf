"""qbdlab cache."""

from enum import StrEnum
from typing import Annotated

from typer import Argument

from .output import say


class Action(StrEnum):
    INFO = "info"
    CLEAR = "clear"


def cache(action: Annotated[Action, Argument(metavar="[info|clear]")] = Action.INFO) -> None:
    """Show the cache, or clear it and the compiled kernels."""
    from ..compare.execution.cache import Cache

    store = Cache()
    if action is Action.CLEAR:
        from ..scenarios.kernel_cache import clear_kernels

        store.clear()
        say(f"Deleted {clear_kernels()} files of compiled kernels.")
    entries, megabytes = store.usage()
    say(f"{store.folder}: {entries} entries, {megabytes:.1f} of {store.megabytes:g} MB")
