"""Compiled kernels, kept on disk so that a stale or damaged file costs a compilation and nothing worse.

Both sides compile with numba, and this is the one package that both may import. It holds no mathematics.
Importing it loads numba, whose cache has no public hooks: hence the imports from `numba.core`.
"""

import gc
import hashlib
import inspect
import pickle
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, config, serialize, sigutils
from platformdirs import user_cache_path

from .compiling import marked

_ROOT = Path(__file__).parents[1]
_MARK = "_qbdlab"
"""Stands in the name of each cache file, and tells ours from other programs' in a shared folder."""
_RELATIVE_IMPORT = re.compile(r"^ *from (\.+)([\w.]*) import (\([^)]*|.*)", re.MULTILINE)
"""Parsing all the sources instead would add a fifth of a second to every start."""


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    """`numba.njit(**options)(function)`, with the machine code kept on disk where that is possible."""
    # numba's cache misses edits to helpers in other files, unless the name that it files under changes.
    function.__qualname__ += _MARK + _source_digest(Path(inspect.getfile(function)))
    dispatcher: Any = numba.njit(**options)(function)
    with suppress(RuntimeError):  # no folder for the cache is writable
        dispatcher._cache = _ForgivingCache(function)
        stem = Path(dispatcher._cache.cache_path, function.__qualname__)
        dispatcher._compiler.compile = partial(_compile, dispatcher._compiler.compile, stem)
    return dispatcher


def _compile(compile_: Callable[..., Any], stem: Path, arguments: Any, result: Any) -> Any:
    """What numba does when its cache has no code for these types of `arguments`."""
    digest = hashlib.sha256(str(arguments).encode()).hexdigest()[:12]
    with marked(stem.with_name(f"{stem.name}-{digest}.compiling")), _without_garbage_collection():
        return compile_(arguments, result)


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Compiling makes millions of objects, and the collector would go through them again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def clear_kernels() -> int:
    """Delete the compiled kernels from every folder where numba may keep them, and count the files."""
    files = [path for side in ("analytic", "simulate") for path in (_ROOT / side).rglob("*.nb[ic]")]
    for shared in filter(None, (vars(config)["CACHE_DIR"], user_cache_path("numba", appauthor=False))):
        files += Path(shared).glob(f"*/*{_MARK}*.nb[ic]")
    deleted = 0
    for path in files:
        with suppress(OSError):  # a read-only install, whose damaged files are passed over when read
            path.unlink()
            deleted += 1
    return deleted


def sources_of(module: Path) -> set[Path]:
    """The file `module`, and all files of its own package that it imports, directly or through others."""
    in_qbdlab = module.is_relative_to(_ROOT)
    package = _ROOT / module.relative_to(_ROOT).parts[0] if in_qbdlab else module.parent
    found, waiting = set(), {module}
    while waiting:
        found.add(path := waiting.pop())
        waiting |= {other for other in _imported_files(path) if other.is_relative_to(package)} - found
    return found


@cache
def _source_digest(module: Path) -> str:
    return hashlib.sha256(b"".join(map(Path.read_bytes, sorted(sources_of(module))))).hexdigest()[:12]


@cache
def _imported_files(module: Path) -> list[Path]:
    """The files that the relative imports in `module` name. Within qbdlab there are no other imports."""
    stems = []
    for dots, name, members in _RELATIVE_IMPORT.findall(module.read_text("utf-8")):
        origin = module.parents[len(dots) - 1].joinpath(*name.split("."))
        stems += [origin, *(origin / member for member in re.findall(r"\w+", members))]
    candidates = (path for stem in stems for path in (stem.with_suffix(".py"), stem / "__init__.py"))
    return [path for path in candidates if path.is_file()]


class _Checksummed(caching.CompileResultCacheImpl):
    """Machine code under a checksum. With a few wrong bytes it would still load, and then miscompute."""

    def reduce(self, cres: Any) -> Any:
        content = serialize.dumps(super().reduce(cres))
        return hashlib.sha256(content).digest(), content

    def rebuild(self, target_context: Any, payload: Any) -> Any:
        checksum, content = payload
        if checksum != hashlib.sha256(content).digest():
            raise ValueError("the compiled kernel is damaged")
        return super().rebuild(target_context, pickle.loads(content))


class _ForgivingCache(caching.FunctionCache):
    """What cannot be read counts as missing, and what cannot be written is dropped."""

    _impl_class = _Checksummed

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            loaded = super().load_overload(sig, target_context)
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                self.flush()  # or else saving would trip over a damaged index, too
            return None
        # Two processes that save at once can leave the index pointing at the code for other arguments.
        arguments, _ = sigutils.normalize_signature(sig)
        return loaded if loaded and loaded.signature.args == tuple(arguments) else None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):  # a full disk, or a damaged index that could not be replaced
            super().save_overload(sig, data)
