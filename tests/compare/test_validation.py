import numpy as np
import pytest

from qbdlab.analytic import Answer, Solution, Solver, solving
from qbdlab.compare import Run, simulate, validate
from qbdlab.compare.execution.cache import Cache
from qbdlab.compare.rows import COLUMNS
from qbdlab.scenarios import ConvergenceError, InputError, UnstableModelError, save

from support.running import SOLVER, mm1


def formula(name, *, factor=1.0, error=0.0, automatic=True, only=None, caveat=None):
    """A built-in solver for M/M/1, whose values are off by `factor`."""

    class Formula(Solver):
        def declines(self, measure):
            return None if only in (None, measure.name) else "not my measure"

        def evaluate(self, measure):
            if factor is None:
                raise ConvergenceError("it stalled")
            load = self.scenario.model.arrival.rate
            exact = load / (1 - load) if measure.name == "mean" else (1 - load) * load ** np.arange(2)
            return Answer(factor * exact, error)

        def caveat(self):
            return caveat

    Formula.name, Formula.automatic = name, automatic
    return Formula


@pytest.fixture
def run_with(monkeypatch):
    def run(*solvers, scenario=None, **options):
        monkeypatch.setattr(solving, "SOLVERS", solvers)
        return validate(scenario or mm1(), jobs=1, cache=False, **options)

    return run


class Fixed:
    """An outside solver that gives `values` for the first points of the scenario named `only`."""

    name = "fixed"

    def __init__(self, values, error=0.0, only="load-0.5"):
        self.values, self.error, self.only = values, error, only

    def solve(self, scenario, timeout=None):
        answers = zip(scenario.points(), self.values if scenario.name == self.only else (), strict=False)
        cells = {"solver": self.name, "error": self.error}
        return Solution(
            [point._asdict() | cells | {"value": value} for point, value in answers], seconds=0.25
        )


def test_the_built_in_solvers_agree_and_the_run_is_recorded(tmp_path):
    run = validate(mm1(), jobs=1, seed=3)
    (outcome,) = run.scenarios
    assert (run.status, run.exit_code, outcome.problems) == ("agree", 0, ())
    assert {"truncation"} < {row["solver"] for row in run.rows}
    assert all(tuple(row) == COLUMNS for row in run.rows)
    assert (outcome.hash, run.settings["seed"]) == (mm1().content_hash(), 3)
    assert outcome.events > 0
    assert run.versions["numpy"] == np.__version__
    run.save(tmp_path / "results.json")
    assert Run.load(tmp_path / "results.json").rows == run.rows


def test_a_solver_three_percent_off_disagrees(run_with):
    run = run_with(formula("high", factor=1.03))
    assert (run.status, run.exit_code) == ("disagree", 1)
    assert "high disagrees with the simulation" in run.scenarios[0].problems[0]


def test_a_starved_simulation_is_inconclusive(run_with):
    run = run_with(formula("right"), budget=2000)
    assert (run.status, run.exit_code) == ("inconclusive", 3)


@pytest.mark.parametrize(
    ("factor", "error", "status"),
    [(1 + 1e-9, 0, "disagree"), (1 + 1e-9, 2e-9, "agree"), (1 + 4e-16, 0, "agree")],
)
def test_exact_solvers_must_match_within_their_errors(run_with, factor, error, status):
    run = run_with(formula("first"), formula("second", factor=factor, error=error))
    assert {row["verdict"] for row in run.rows} == {"agree"}
    assert run.status == status


def test_every_point_needs_an_answer(run_with):
    assert run_with(formula("a", only="mean"), formula("b", only="length")).status == "agree"
    (outcome,) = run_with(formula("a", only="mean")).scenarios
    assert outcome.status == "error"
    assert outcome.problems == (
        "No solver answers 'length': measure 'length' has no answer (a: not my measure).",
    )
    assert run_with().status == "error"


def test_a_failing_solver_fails_the_scenario_and_the_others_are_judged(run_with):
    run = run_with(formula("right"), formula("broken", factor=None))
    assert [solver.status for solver in run.scenarios[0].solvers] == ["agree", "error"]
    assert run.exit_code == 1
    assert "it stalled" in run.scenarios[0].problems[0]


@pytest.mark.parametrize(
    ("expected", "traits", "options", "status"),
    [
        ("disagree", {"factor": 1.1}, {}, "agree"),
        ("disagree", {"factor": 1.1}, {"solver": "rough"}, "agree"),
        ("disagree", {}, {}, "disagree"),
        ("disagree", {}, {"budget": 2000}, "inconclusive"),
        ("disagree", {"factor": None}, {}, "error"),
        ("disagree", {"only": "nothing"}, {}, "error"),
        ("agree", {"factor": 1.1}, {}, "disagree"),
        ("agree", {"factor": 1 + 1e-6}, {}, "agree"),
    ],
)
def test_expectations(run_with, expected, traits, options, status):
    solvers = formula("right"), formula("rough", automatic=False, **traits)
    assert run_with(*solvers, scenario=mm1(expect={"rough": expected}), **options).status == status


def test_a_chosen_solver_is_judged_alone_with_its_caveat_and_distance(run_with):
    rough = formula("rough", automatic=False, factor=1 + 1e-6, caveat="It is rough.")
    run = run_with(formula("right"), formula("wrong", factor=2, error=1e-3), rough, solver="rough")
    (solver,) = run.scenarios[0].solvers
    assert (run.status, solver.caveat) == ("agree", "It is rough.")
    assert solver.distance == pytest.approx(1e-6)


def test_declined_points_are_counted_and_declined_scenarios_not_simulated():
    run = validate(mm1(0.5), mm1(0.6), solver=Fixed([0.5, 0.25]), jobs=1)
    partly, wholly = run.scenarios
    assert (run.status, partly.status, wholly.status, wholly.events) == ("agree", "agree", "declined", 0)
    assert [(one.answered, one.declined) for one in (*partly.solvers, *wholly.solvers)] == [(2, 1), (0, 3)]
    assert partly.solvers[0].seconds == 0.25


def test_a_run_that_checked_nothing_fails():
    assert validate(mm1(), solver=Fixed([]), jobs=1).exit_code == 1


@pytest.mark.parametrize("error", [0.02, 1.0, 1e300])
def test_a_large_claimed_error_hides_no_miss(error):
    assert validate(mm1(), solver=Fixed([0.51], error), jobs=1).exit_code != 0
    assert validate(mm1(), solver=Fixed([0.500001], error), max_distance=1e-9, jobs=1).status == "disagree"


def test_distance_counts_only_on_request():
    close = Fixed([0.5, 0.25, 1 + 1e-7])
    statuses = [
        validate(mm1(), solver=close, max_distance=limit, jobs=1).status for limit in (None, 1e-6, 1e-8)
    ]
    assert statuses == ["agree", "agree", "disagree"]


def test_distance_cannot_pass_without_an_exact_value(run_with):
    assert run_with(formula("broken", factor=None), solver=Fixed([0.5]), max_distance=1e-8).status == "error"


def test_an_exact_solver_is_not_its_own_reference(run_with):
    solvers = formula("near", factor=1 + 1e-6), formula("right")
    assert run_with(*solvers, solver="near", max_distance=1e-8).status == "disagree"


def test_values_are_judged_alone_and_their_gaps_reported(tmp_path):
    (tmp_path / "v.csv").write_text("measure,x,value\nlength,0,0.5000\nlength,7,0.1000\nmean,,1.1000\n")
    run = validate(mm1(), values=tmp_path / "v.csv", jobs=1)
    assert [row["verdict"] for row in run.rows] == ["agree", "disagree"]
    assert "missing" in run.notes[0]
    assert "line 3" in run.scenarios[0].notes[0]


def test_every_unstable_scenario_is_named_before_any_work(tmp_path):
    with pytest.raises(UnstableModelError, match=r"(?s)load-1\.0: .*load-1\.5: "):
        validate(mm1(0.5), mm1(1.0), mm1(1.5), cache=tmp_path)
    assert Cache(tmp_path).usage()[0] == 0
    with pytest.raises(UnstableModelError):
        simulate(mm1(1.5))


@pytest.mark.parametrize(
    ("sources", "options", "cause"),
    [
        ([[]], {}, "no scenario is given"),
        ([mm1(), mm1()], {}, "2 scenarios are named"),
        ([mm1(tags=["small"])], {"tags": ["smal"]}, 'did you mean "small"'),
        ([mm1(expect={"truncaton": "agree"})], {}, 'did you mean "truncation"'),
        ([mm1()], {"solver": "truncaton"}, 'did you mean "truncation"'),
        ([mm1()], {"solver": "truncation", "values": "v.csv"}, "not both"),
        ([mm1()], {"max_distance": 1e-8}, "needs a solver"),
        ([mm1()], {"timeout": float("nan")}, "timeout"),
        ([mm1()], {"jobs": 0}, "jobs"),
        ([mm1()], {"engine": "steam"}, "steam"),
    ],
)
def test_bad_requests_are_refused(sources, options, cause):
    with pytest.raises(InputError, match=cause):
        validate(*sources, **options)


def test_the_cache_serves_a_renamed_scenario_and_no_other(tmp_path):
    def run(scenario, **options):
        return validate(scenario, jobs=1, cache=tmp_path, **options)

    first, renamed = run(mm1()), run(mm1(name="again"))
    assert (first.scenarios[0].cached, renamed.scenarios[0].cached) == (False, True)
    assert renamed.rows == [row | {"scenario": "again"} for row in first.rows]
    for options in ({"seed": 1}, {"alpha": 0.01}, {"atol": 0.01}, {"rtol": 0.1}, {"budget": 5000}):
        assert not run(mm1(), **options).scenarios[0].cached, options
    edited = run(mm1(0.6, name="load-0.5"))
    assert (edited.status, edited.scenarios[0].cached) == ("agree", False)

    for path in tmp_path.iterdir():
        path.write_bytes(path.read_bytes().replace(b"0.", b"1."))
    mended = run(mm1())
    assert (mended.rows, mended.scenarios[0].cached) == (first.rows, False)


def test_an_edited_solver_runs_again_against_the_cached_simulation(tmp_path):
    save(mm1(), tmp_path / "queue.toml")
    outcomes = []
    for text in (SOLVER, SOLVER.replace("load / (1 - load)", "1 / (1 - load)")):
        (tmp_path / "mine.py").write_text(text)
        run = validate(
            tmp_path / "queue.toml", solver=f"{tmp_path}/mine.py:solve", jobs=1, cache=tmp_path / "c"
        )
        outcomes += [(outcome.status, outcome.cached) for outcome in run.scenarios]
    assert outcomes == [("agree", False), ("disagree", True)]


def test_simulate_gives_the_intervals_that_validate_uses():
    alone = simulate(mm1(0.4), mm1(0.5), jobs=1, cache=False).rows[3:]
    judged = validate(mm1(0.5), solver="truncation", jobs=1, cache=False).rows
    assert [{column: row[column] for column in alone[0]} for row in judged] == alone
