"""Programs written against release 0.1.0 keep working. .ci/run also holds its solvers to the catalogue."""

import importlib
import inspect
import json
import re
from pathlib import Path

import pytest
from typer.testing import CliRunner

from qbdlab.cli import app
from qbdlab.compare import stress, validate

from support.running import mm1

HERE = Path(__file__).parent
SOLVERS = HERE / "solvers.py"
SURFACE = json.loads((HERE / "surface.json").read_text())
"""Promises such as "compare.Run.save", "compare.diff(new at 1)" and "qbdlab diff --help"."""
PROMISE = re.compile(
    r"(?P<path>[\w.]+)(\((?P<parameter>\w+)( at (?P<place>\d+)| (?P<optional>optional))?\))?"
)


def is_kept(promise):
    parts = PROMISE.fullmatch(promise)
    package, *names = parts["path"].split(".")
    thing = importlib.import_module(f"qbdlab.{package}")
    if names[0] not in thing.__all__:
        return False
    for name in names:
        fields = {*getattr(thing, "model_fields", ()), *getattr(thing, "__dataclass_fields__", ())}
        if name in fields:
            return True
        if not hasattr(thing, name):
            return False
        thing = getattr(thing, name)
    if not parts["parameter"]:
        return True
    parameters = inspect.signature(thing).parameters
    if (parameter := parameters.get(parts["parameter"])) is None:
        return False
    if parts["place"]:
        place = list(parameters).index(parameter.name)
        return place == int(parts["place"]) and parameter.kind is not parameter.KEYWORD_ONLY
    return not parts["optional"] or parameter.default is not parameter.empty


def test_every_name_member_and_parameter_is_kept():
    assert [
        promise for promise in SURFACE if not promise.startswith("qbdlab ") and not is_kept(promise)
    ] == []


@pytest.mark.parametrize(
    "broken",
    [
        "compare.rows",
        "compare.Run.gone",
        "compare.diff(gone)",
        "compare.diff(new at 0)",
        "compare.diff(new optional)",
    ],
)
def test_a_broken_promise_is_seen(broken):
    assert not is_kept(broken)


def test_every_command_and_option_is_kept():
    promised = [promise.split()[1:] for promise in SURFACE if promise.startswith("qbdlab ")]
    for command in {words[0] for words in promised}:
        result = CliRunner().invoke(app, [command, "--help"], terminal_width=250)
        assert result.exit_code == 0, command
        options = {option for name, *options in promised if name == command for option in options}
        assert options <= set(re.findall(r"--[a-z-]+", result.output)), command


@pytest.mark.parametrize(("solver", "answered"), [("pollaczek", "m-h2-1"), ("mm1", "mm1")])
def test_a_solver_agrees_where_it_answers_and_declines_the_rest(solver, answered):
    files = [HERE / "catalogue" / f"{name}.toml" for name in (answered, "mm3", "priority", "geo-geo-1")]
    run = validate(*files, solver=f"{SOLVERS}:{solver}", max_distance=1e-9, jobs=1)
    assert [outcome.status for outcome in run.scenarios] == ["agree", "declined", "declined", "declined"]


def test_a_solver_passes_stress():
    result = stress(f"{SOLVERS}:pollaczek", models=40)
    assert result.checked > 0
    assert result.counterexample is None


def test_a_simpy_model_agrees():
    run = validate(mm1(), engine=f"{SOLVERS}:shop", rtol=0.2, atol=0.05, jobs=1)
    assert run.status == "agree"
