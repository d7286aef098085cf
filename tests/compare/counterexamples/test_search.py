from itertools import islice

import pytest
from typer.testing import CliRunner

from qbdlab.analytic.queues.loads import arrival_rates, class_drifts
from qbdlab.cli import app
from qbdlab.compare import Problem, stress, validate
from qbdlab.compare.counterexamples.forms import Forms
from qbdlab.compare.counterexamples.search import _random_scenarios
from qbdlab.compare.external.declarations import RELEASED_LAWS, RELEASED_MEASURES, Declaration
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

def erlang_loss(problem, measure):
    queue = problem.model
    if problem.capacity and queue.servers == queue.n_policy == 1:
        if (queue.arrival.kind, queue.service.kind) == ("poisson", "exponential"):
            loss = 1
            for _ in range(queue.capacity):
                loss = problem.load * loss / (1 + problem.load * loss)
            return loss

def kingman(problem, measure):
    if measure.long_run:
        variances = sum(law.scv * law.mean**2 for law in (problem.arrival, problem.service))
        return problem.arrival_rate * variances / (2 * (1 - problem.load))

def wrong_when_fast(problem, measure):
    if measure.long_run:
        wait = problem.load / (1 - problem.load) * problem.service.mean
        return 1.1 * wait if wait < 1e-5 else wait

def idle(problem, measure):
    return None
"""


@pytest.fixture
def solvers(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(SOLVERS)


def drawn(count, accepts=None, max_load=None, measures=()):
    declaration = Declaration(released_only=True).overridden(accepts, None)
    scenarios = _random_scenarios(0, Forms(declaration), declaration, frozenset(measures), max_load)
    return [(recipe, scenario) for _, recipe, scenario in islice(scenarios, count)]


def test_drawn_models_cover_the_format_and_have_their_load():
    cases = drawn(200)
    models = [scenario.model for _, scenario in cases]
    laws = {law.kind for model in models if model.kind == "queue" for law in model.laws.values()}
    assert laws == RELEASED_LAWS
    assert {model.kind for model in models} == {"queue", "qbd", "rap-qbd", "marked-qbd", "multi-qbd"}
    assert {measure.kind for _, scenario in cases for measure in scenario.measures} == RELEASED_MEASURES
    for recipe, scenario in cases:
        if scenario.model.kind == "queue" or (scenario.model.top is None and recipe["kind"] == "qbd"):
            assert Problem(scenario).load == pytest.approx(recipe["load"], rel=1e-3)


def test_draws_begin_easy_and_reach_the_extremes_of_what_is_accepted():
    problems = [Problem(scenario) for _, scenario in drawn(150, "M/M/c/K", measures=["mean_level"])]
    assert all(one.load < 0.81 and one.capacity <= 6 and one.service.mean == 1 for one in problems[:10])
    assert all(one.capacity >= one.servers for one in problems)
    assert max(one.servers for one in problems) >= 500
    assert max(one.capacity for one in problems) >= 3000
    assert any(one.model.arrival.rate == one.servers * one.model.service.rate for one in problems)
    means = [one.service.mean for one in problems]
    assert (min(means), max(means)) == pytest.approx((1e-6, 3600))


def test_numbers_in_the_notation_and_the_highest_load_are_kept():
    for _, scenario in drawn(35, "E5/H2/7/9", max_load=0.6, measures=["mean_level"]):
        queue = scenario.model
        assert (queue.arrival.phases, len(queue.service.rates), queue.servers, queue.capacity) == (5, 2, 7, 9)
        assert Problem(scenario).load < 0.6001


@pytest.mark.usefixtures("solvers")
def test_the_search_steers_toward_what_was_answered():
    result = stress("mine.py:erlang_loss", models=60, measures="loss_probability")
    assert result.counterexample is None
    assert result.checked >= 20


@pytest.mark.usefixtures("solvers")
def test_a_bound_fails_only_on_its_wrong_side():
    options = {"accepts": "G/G/1", "measures": "mean_waiting_time", "models": 15}
    valid = stress("mine.py:kingman", claim="upper", **options)
    assert (valid.checked, valid.counterexample) == (15, None)
    steps = []
    wrong = stress("mine.py:kingman", claim="lower", on_found=lambda *step: steps.append(step), **options)
    assert wrong.counterexample.confirmed
    assert [(found.confirmed, step) for found, step in steps] == [(False, "shrinking"), (False, "simulating")]


@pytest.mark.usefixtures("solvers")
def test_a_wait_of_microseconds_is_not_excused_for_being_small():
    found = stress("mine.py:wrong_when_fast", accepts="M/M/1", measures="mean_waiting_time").counterexample
    assert found.scenario.model.service.rate == 1e6


@pytest.mark.usefixtures("solvers")
def test_the_time_limit_ends_the_search_and_says_so():
    result = stress("mine.py:idle", models=10**6, max_time=0.01)
    assert result.models < 10
    assert "time limit" in result.notes[0]


@pytest.mark.usefixtures("solvers")
def test_an_ignored_policy_is_found_shrunk_confirmed_and_written():
    arguments = ["stress", "--solver", "mine.py:memoryless", "--measure", "mean_level"]
    result = CliRunner().invoke(app, arguments)
    assert result.exit_code == 1, result.output
    assert "Simulation confirms it" in result.output
    scenario = load("counterexample.toml")
    assert (scenario.model.n_policy, scenario.model.service.rate, len(scenario.points())) == (2, 1, 1)
    assert (scenario.model.arrival.kind, scenario.model.service.kind) == ("poisson", "exponential")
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
    assert first.counterexample.cause.endswith("assert len(problem.local) < 2")


@pytest.mark.usefixtures("solvers")
def test_a_search_that_checked_nothing_fails():
    result = CliRunner().invoke(app, ["stress", "--solver", "mine.py:idle", "--models", "2"])
    assert result.exit_code == 1
    assert "nothing was checked" in result.output
    with pytest.raises(InputError, match='did you mean "mean_level"'):
        stress("mine.py:idle", measures=["mean_levl"])


def test_a_built_in_solver_is_tried_on_the_models_that_it_is_made_for():
    result = stress("level-reduction", models=6, measures=["mean_level"])
    assert result.checked >= 3
    assert result.counterexample is None


def test_classes_and_batches_are_drawn_unequal_and_have_their_load():
    models = [one.model for _, one in drawn(40, "M/M/1 classes batches", max_load=0.3)]
    ratios = {round(arrival_rates(one)[0] / arrival_rates(one)[1], 3) for one in models if one.classes}
    assert min(ratios) < 1 < max(ratios)
    assert {one.services[0].moment(1) < one.services[1].moment(1) for one in models if one.classes} == {
        True,
        False,
    }
    assert any(len(set(one.batch)) > 1 for one in models if one.batch is not None)
    assert [class_drifts(one)[-1].load for one in models] == pytest.approx([0.3] * len(models), rel=1e-4)
