"""The order of folders and subfolders, which imports must follow."""

import ast
from collections import Counter
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]

# Each folder's parts, in the order that data flows. A part imports only from those before it, and parts that
# are joined by "|" stand side by side and never import each other.
ORDER = {
    "qbdlab": "scenarios analytic|simulate compare reports cli",
    "qbdlab.scenarios": "errors display limits compiling kernel_cache fields checks spec scenario "
    "tabulation io",
    "qbdlab.scenarios.spec": "features questions functions laws models starts measures serving",
    "qbdlab.analytic": "scope chain servers blocks phase_process load cost solver fundamental stationary "
    "skip_free transient discrete multi truncation distributions general banded fluid "
    "level_dependent queues formulas|enumeration ages queue_truncation "
    "registry stability invariants input_rounding choice solving",
    "qbdlab.simulate": "kernels fluid engines observers experiments steering",
    "qbdlab.simulate.steering": "screening experiment state_graph tail zeros hidden_modes "
    "bounds|regenerative|splitting choice",
    "qbdlab.compare": "files digests settings rows estimation judging execution external plans validation "
    "counterexamples selftest",
    "qbdlab.reports": "text vocabulary notation definitions views accuracy outline drawing "
    "csv|html|junit|latex|markdown folder exporting notebook",
}
MOST_MODULES = 16

PLACES = {
    folder: {part: place for place, parts in enumerate(order.split()) for part in parts.split("|")}
    for folder, order in ORDER.items()
}
SOURCES = {
    ".".join(("qbdlab", *path.relative_to(ROOT).with_suffix("").parts)).removesuffix(".__init__"): path
    for package in PLACES["qbdlab"]
    for path in (ROOT / package).rglob("*.py")
}


def imported_modules(source, package):
    """The modules of qbdlab that `source` imports, anywhere in it."""
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            members = [f"{module}.{alias.name}" for alias in node.names]
            names += [member if member in SOURCES else module for member in members]
    return set(names) & set(SOURCES)


def imports_of(module):
    path = SOURCES[module]
    return imported_modules(path.read_bytes(), ".".join(("qbdlab", *path.relative_to(ROOT).parent.parts)))


def part_of(module, folder):
    """The part of `folder` that `module` lies in, or None."""
    return module.removeprefix(f"{folder}.").partition(".")[0] if module.startswith(f"{folder}.") else None


@pytest.mark.parametrize(
    "source",
    [
        "from ..analytic import solve",
        "from .. import analytic",
        "import qbdlab.analytic.registry",
        "def f():\n    from qbdlab.analytic.registry import SOLVERS",
    ],
)
def test_every_form_of_import_is_seen(source):
    assert {part_of(module, "qbdlab") for module in imported_modules(source, "qbdlab.simulate")} == {
        "analytic"
    }


@pytest.mark.parametrize("folder", ORDER)
def test_imports_follow_the_flow_of_data(folder):
    places = PLACES[folder]
    assert {part_of(module, folder) for module in SOURCES} - {None} == set(places)
    for module in SOURCES:
        if own := part_of(module, folder):
            used = {part_of(other, folder) for other in imports_of(module)} - {None, own}
            assert all(places[part] < places[own] for part in used), (module, used)


def test_no_import_circle():
    order = list(TopologicalSorter({module: imports_of(module) for module in SOURCES}).static_order())
    assert set(order) >= set(SOURCES)


def test_a_listing_fits_on_a_screen():
    sizes = Counter(path.parent for path in SOURCES.values() if not path.name.startswith("__"))
    assert not {folder: size for folder, size in sizes.items() if size > MOST_MODULES}
