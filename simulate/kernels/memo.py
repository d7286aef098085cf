"""Keep what was built for the last few models, since a worker runs many chunks of each."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])


def remembered(build: F) -> F:
    return cast(F, lru_cache(maxsize=8)(build))
