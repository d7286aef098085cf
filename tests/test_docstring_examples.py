"""Every public name has a docstring, and the examples in docstrings print what they say."""

import ast
import doctest
import importlib
import inspect
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MODULES = [
    ".".join(("qbdlab", *path.relative_to(ROOT).with_suffix("").parts)).removesuffix(".__init__")
    for package in ("scenarios", "analytic", "simulate", "compare", "reports", "cli")
    for path in sorted((ROOT / package).rglob("*.py"))
    if b">>> " in path.read_bytes()
]


@pytest.mark.parametrize("module", MODULES)
def test_examples(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, attempted = doctest.testmod(importlib.import_module(module), verbose=False)
    assert attempted
    assert not failed


@pytest.mark.parametrize("package", ["scenarios", "analytic", "simulate", "compare", "reports", "cli"])
def test_every_public_function_and_class_has_a_docstring(package):
    module = importlib.import_module(f"qbdlab.{package}")
    exported = {name: getattr(module, name) for name in module.__all__}
    defined = {name: one for name, one in exported.items() if inspect.isroutine(one) or inspect.isclass(one)}
    # The source is read, since a dataclass or a named tuple makes up a docstring where it has none.
    ours = {name: one for name, one in defined.items() if one.__module__.startswith("qbdlab.")}
    definitions = {name: ast.parse(inspect.getsource(one)).body[0] for name, one in ours.items()}
    assert definitions
    assert [name for name, definition in definitions.items() if not ast.get_docstring(definition)] == []
