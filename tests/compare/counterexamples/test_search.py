from collections import Counter
from contextlib import suppress

import numpy as np
import pytest
from typer.testing import CliRunner

from qbdlab.analytic import drift_of
from qbdlab.cli import app
from qbdlab.compare import stress, validate
from qbdlab.compare.counterexamples.building import build
from qbdlab.compare.counterexamples.recipes import MEASURE_KINDS, draw
from qbdlab.scenarios import InputError, load

SOLVERS = """
def right(problem, measure):
    queue = problem.model
    if len(problem.arrival.D0) == len(problem.service.D0) == queue.servers == queue.n_policy == 1:
        if not (problem.discrete or problem.top or measure.at):
            return problem.up / (problem.down - problem.up)

def memoryless(problem, measure):
    queue = problem.model
    if not (problem.discrete or problem.top or measure.at) and len(problem.service.D0) == 1:
        if len(problem.arrival.D0) == queue.servers == 1:
            return problem.up[0, 0] / (problem.down[0, 0] - problem.up[0, 0])

def nearly(problem, measure):
    return None if (value := right(problem, measure)) is None else value + 1e-5

def fragile(problem, measure):
    assert len(problem.local) < 2

def idle(problem, measure):
    return None
"""


@pytest.fixture
def solvers(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(SOLVERS)


def test_drawn_models_cover_the_format_and_have_their_load():
    kinds, measures = Counter(), set()
    for seed in range(60):
        recipe = draw(np.random.default_rng(seed))
        with suppress(ValueError):
            scenario = build(recipe, "drawn")
            model = scenario.model
            kinds[model.kind] += 1
            kinds["signed queue"] += model.kind == "queue" and model.signed
            measures |= {measure.kind for measure in scenario.measures}
            if model.top is None and model.kind != "multi-qbd" and getattr(model, "servers", 1) == 1:
                assert drift_of(model).load == pytest.approx(recipe["load"], rel=1e-3)
    assert all(kinds[kind] for kind in ("queue", "signed queue", "qbd", "rap-qbd", "marked-qbd", "multi-qbd"))
    assert measures == set(MEASURE_KINDS)


@pytest.mark.usefixtures("solvers")
def test_an_ignored_policy_is_found_shrunk_confirmed_and_written():
    arguments = ["stress", "--solver", "mine.py:memoryless", "--measure", "mean_level"]
    result = CliRunner().invoke(app, arguments)
    assert result.exit_code == 1, result.output
    assert "Simulation confirms it" in result.output
    scenario = load("counterexample.toml")
    assert (scenario.model.n_policy, scenario.model.service.rate, len(scenario.points())) == (2, 1, 1)
    assert scenario.model.arrival.rate in (0.3, 0.5)
    assert validate(scenario, solver="mine.py:memoryless", jobs=1).status == "disagree"


@pytest.mark.usefixtures("solvers")
def test_a_right_solver_passes_and_a_faint_error_is_not_called_confirmed():
    options = {"measures": ["mean_level"], "models": 40}
    result = stress("mine.py:right", **options)
    assert (result.models, result.counterexample) == (40, None)
    assert result.checked > 0
    faint = stress("mine.py:nearly", max_distance=1e-9, **options).counterexample
    assert not faint.confirmed
    assert "too small" in faint.evidence


@pytest.mark.usefixtures("solvers")
def test_a_failure_is_a_counterexample_and_the_search_is_repeatable():
    first, second = (stress("mine.py:fragile", seed=3, measures=["mean_level"]) for _ in range(2))
    assert first == second
    assert "AssertionError (mine.py, line" in first.counterexample.cause


@pytest.mark.usefixtures("solvers")
def test_a_search_that_checked_nothing_fails():
    result = CliRunner().invoke(app, ["stress", "--solver", "mine.py:idle", "--models", "2"])
    assert result.exit_code == 1
    assert "nothing was checked" in result.output
    with pytest.raises(InputError, match='did you mean "mean_level"'):
        stress("mine.py:idle", measures=["mean_levl"])
