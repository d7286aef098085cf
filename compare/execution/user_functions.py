"""Find a user's function, and pack it so that other processes and machines can call it."""

import ast
import hashlib
import inspect
import pickle
import sys
import sysconfig
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, reduce
from importlib import import_module
from importlib.abc import MetaPathFinder, SourceLoader
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import decode_source, find_spec, module_from_spec, spec_from_file_location
from pathlib import Path
from typing import Any

from ...scenarios import InputError

SOLVER_ENTRY_POINTS = "qbdlab.solvers"


@dataclass(frozen=True)
class UserFunction:
    """A user's function in a form that can be pickled. None of their code runs until it is resolved."""

    name: str = field(compare=False)
    digest: str
    """Changes whenever the function's source does."""
    module: str = field(default="", compare=False)
    attribute: str = field(default="", compare=False)
    folder: str = field(default="", compare=False)
    """Where the user's own modules lie."""
    sources: dict[str, bytes] = field(default_factory=dict, compare=False, repr=False)
    """The text of `module` and of the files beside it that it imports, by module name."""
    pickled: bytes = field(default=b"", compare=False, repr=False)

    def resolve(self) -> Callable[..., Any]:
        """The function itself. Its module runs once in each process."""
        return _resolve(self)

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        return self.resolve()(*args, **keywords)


def load_function(spec: str | Callable[..., Any], *, group: str = SOLVER_ENTRY_POINTS) -> UserFunction:
    """Pack `file.py:function`, `package.module:function`, an entry point of `group`, or a callable."""
    if isinstance(spec, UserFunction):
        return spec
    if callable(spec):
        return _from_callable(spec)
    where, _, attribute = spec.rpartition(":")
    if spec.endswith(".py"):
        raise InputError(f"{spec}: name the function too, as in {spec}:solve")
    if not where:
        return _from_entry_point(spec, group)
    if not all(part.isidentifier() for part in attribute.split(".")):
        raise InputError(f"{spec}: {attribute!r} is not the name of a function")
    if where.endswith(".py"):
        path = Path(where).expanduser()
        return _from_file(f"{path.name}:{attribute}", path, attribute)
    return _from_module(spec, where, attribute)


def entry_point_names(group: str = SOLVER_ENTRY_POINTS) -> list[str]:
    """The names that installed packages have registered in `group`."""
    from importlib.metadata import entry_points

    return sorted(entry_points(group=group).names)


def _from_entry_point(name: str, group: str) -> UserFunction:
    from importlib.metadata import entry_points

    for entry in entry_points(group=group, name=name):
        return _from_module(name, entry.module, entry.attr)
    installed = ", ".join(entry_point_names(group)) or "none"
    raise InputError(
        f"{name!r} is not file.py:function, package.module:function or an entry point "
        f"of the group {group} (installed: {installed})"
    )


def _from_file(name: str, path: Path, attribute: str) -> UserFunction:
    sources = _with_neighbours(path, {})
    digest = _digest(attribute.encode(), *sources.values())
    return UserFunction(name, digest, path.stem, attribute, str(path.resolve().parent), sources)


def _with_neighbours(path: Path, sources: dict[str, bytes]) -> dict[str, bytes]:
    """Add to `sources` the file, and the files beside it that it imports."""
    try:
        sources[path.stem] = path.read_bytes()
        tree = ast.parse(decode_source(sources[path.stem]))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except SyntaxError as error:
        raise InputError(f"{path}, line {error.lineno}: {error.msg}") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    for node in ast.walk(tree):
        names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        for name in [node.module] if isinstance(node, ast.ImportFrom) and node.module else names:
            neighbour = path.with_name(f"{name}.py")
            if name not in sources and neighbour.is_file():
                _with_neighbours(neighbour, sources)
    return sources


def _from_module(name: str, module: str, attribute: str) -> UserFunction:
    if not all(part.isidentifier() for part in module.split(".")):
        raise InputError(f"{name}: {module!r} is neither a .py file nor the name of a module")
    top = module.partition(".")[0]
    installed = find_spec(top)
    found = installed or PathFinder.find_spec(top, [str(Path.cwd())])
    if found is None:
        raise InputError(f"{name}: no module named {top!r} is installed or lies in the current folder")
    if module == top and not found.submodule_search_locations and str(found.origin).endswith(".py"):
        return _from_file(name, Path(str(found.origin)), attribute)
    digest = _digest(f"{module}:{attribute}".encode(), *_package_sources(found))
    return UserFunction(name, digest, module, attribute, "" if installed else str(Path.cwd()))


def _package_sources(package: ModuleSpec) -> list[bytes]:
    folders = [Path(folder) for folder in package.submodule_search_locations or ()]
    paths = [path for folder in folders for path in sorted(folder.rglob("*.py"))]
    return [path.read_bytes() for path in paths or [Path(str(package.origin))] if path.is_file()]


def _from_callable(function: Callable[..., Any]) -> UserFunction:
    import cloudpickle

    inner = getattr(function, "func", function)  # functools.partial
    name = f"{inner.__module__}:{getattr(inner, '__name__', type(inner).__name__)}"
    module = inspect.getmodule(inner)
    path = Path(getattr(module, "__file__", None) or "")
    # Another process may not be able to import a script or a test module, so these travel by value.
    by_value = path.is_file() and not is_library(path)
    by_value &= getattr(module, "__name__", "") not in cloudpickle.list_registry_pickle_by_value()
    if by_value:
        cloudpickle.register_pickle_by_value(module)
    try:
        pickled = cloudpickle.dumps(function)
    except Exception as error:
        raise InputError(
            f"{name} cannot be sent to another process ({error}); name it as 'file.py:function' instead"
        ) from None
    finally:
        if by_value:
            cloudpickle.unregister_pickle_by_value(module)
    sources = _with_neighbours(path, {}) if path.suffix == ".py" and path.is_file() else {}
    return UserFunction(name, _digest(pickled, *sources.values()), path.stem, pickled=pickled)


def is_library(path: str | Path) -> bool:
    """Whether a source file belongs to Python, an installed package or qbdlab, and so not to the user."""
    path, here = Path(path), Path(__file__).parents[1]
    roots = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
    roots += [here.with_name(name) for name in ("analytic", "compare", "scenarios", "simulate")]
    # Packages may also lie outside this environment, in the user's own folder or in the system's.
    installed = not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
    return installed or path.name.startswith("<frozen") or any(path.is_relative_to(root) for root in roots)


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"".join(hashlib.sha256(part).digest() for part in parts)).hexdigest()


class _CarriedSources(MetaPathFinder, SourceLoader):
    """Imports a function's modules from the text that it carries, whatever the disk now holds."""

    def __init__(self, function: UserFunction) -> None:
        self.function = function

    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        is_neighbour = fullname in self.function.sources and fullname != self.function.module
        return self.spec(fullname, fullname) if is_neighbour else None

    def spec(self, name: str, stem: str) -> ModuleSpec:
        spec = spec_from_file_location(name, self.get_filename(stem), loader=self)
        assert spec is not None
        return spec

    def get_filename(self, fullname: str) -> str:
        stem = fullname if fullname in self.function.sources else self.function.module
        return str(Path(self.function.folder, f"{stem}.py"))

    def get_data(self, path: str) -> bytes:
        return self.function.sources[Path(path).stem]


@cache
def _resolve(function: UserFunction) -> Callable[..., Any]:
    if function.pickled:
        return pickle.loads(function.pickled)
    if function.folder and function.folder not in sys.path:
        sys.path.append(function.folder)
    module = _run_sources(function) if function.sources else import_module(function.module)
    try:
        found: Any = reduce(getattr, function.attribute.split("."), module)
    except AttributeError:
        raise InputError(f"{function.name}: the module defines no {function.attribute!r}") from None
    if not callable(found):
        raise InputError(f"{function.name} is not a function")
    return found


def _run_sources(function: UserFunction) -> Any:
    finder = _CarriedSources(function)
    for name in function.sources:
        if isinstance(getattr(sys.modules.get(name), "__loader__", None), _CarriedSources):
            del sys.modules[name]  # an earlier version of the file
    sys.meta_path.insert(0, finder)
    # A name of its own keeps a file called queue.py from displacing the module of that name.
    spec = finder.spec(f"_qbdlab_user_{function.digest[:16]}", function.module)
    module = sys.modules[spec.name] = module_from_spec(spec)
    finder.exec_module(module)
    return module
