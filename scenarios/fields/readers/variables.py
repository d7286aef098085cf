"""Files that hold several named matrices, of which a scenario chooses one."""

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

from ...errors import InputError
from ..text import quoted, suggestion
from .shapes import MATRIX, Wanted

_MOST_LISTED = 20


class Variable(NamedTuple):
    """A matrix whose `shape` is known before `load` is called, so that a huge one is never unpacked."""

    shape: tuple[int, ...]
    load: Callable[[], Any]


def load_chosen(variables: Mapping[str, Variable], name: str | None, wanted: Wanted) -> Any:
    """The matrix called `name`. Without a name it is the only one, or the only one outside a struct."""
    outside_structs = [other for other in variables if "." not in other]
    if name is None and len(outside_structs) == 1:
        name = outside_structs[0]
    name = chosen_name(variables, name, key="variable", noun="matrix", nouns="matrices")
    try:
        wanted.require_size(variables[name].shape)
        return variables[name].load()
    except InputError as error:
        raise InputError(f"{name} {error}") from None


def chosen_name(names: Collection[str], name: str | None, *, key: str, noun: str, nouns: str) -> str:
    """`name` if it is one of `names`, or else the only one of them. `key` is how a scenario gives it."""
    if name in names or (name is None and len(names) == 1):
        return name or next(iter(names))
    if not names:
        raise InputError("holds no numbers")
    holds = f"; its {nouns} are {', '.join(list(names)[:_MOST_LISTED])}"
    if name is None:
        raise InputError(f'needs {key} = "..."{holds}')
    raise InputError(f"has no {noun} {quoted(name)}{suggestion(name, names) or holds}")


def require_small_unpacked(size: int, wanted: Wanted = MATRIX) -> None:
    """Hold compressed content, of `size` bytes when unpacked, to the limit of any other file."""
    if size > wanted.most_bytes:
        raise InputError(f"is larger than the limit of {wanted.most_bytes >> 20} MB when unpacked")


@contextmanager
def unless_damaged(cause: str) -> Iterator[None]:
    """Report any failure of a library inside the block as `cause`. A damaged file fails in many ways."""
    try:
        yield
    except (InputError, ImportError):
        raise
    except Exception:
        raise InputError(cause) from None
