"""The qbdlab command.

Every pytest run imports this package for its plugin, so the commands are loaded only when asked for.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .commands import app, main

__all__ = ["app", "main"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from . import commands

    return getattr(commands, name)
