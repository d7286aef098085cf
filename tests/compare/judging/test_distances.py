"""A value that the exact solvers contradict never agrees, whatever the simulation says."""

import pytest

from qbdlab.analytic import Answer, Solution
from qbdlab.compare import Settings, plans, stress, validate
from qbdlab.compare.estimation.rounds import Simulated
from qbdlab.compare.judging.distances import most_accurate, withhold_agreement
from qbdlab.scenarios import LevelDistribution, MeanLevel

from support.running import mm1
from support.runs import row

MEAN = mm1(measures=[MeanLevel(name="mean")])
"""Its exact value is 1, and its tolerance about 0.02."""


class Says:
    name = "mine"

    def __init__(self, value):
        self.value = value

    def solve(self, scenario, timeout=None):
        cells = {"solver": self.name, "value": self.value, "error": 0.0}
        return Solution([point._asdict() | cells for point in scenario.points()])


@pytest.fixture
def simulation_says(monkeypatch):
    def mislead(value):
        def simulating(scenario, *_):
            yield []
            rows = [row(value=value) | point._asdict() for point in scenario.points()]
            return Simulated(rows, 1, 0.0, []), False

        monkeypatch.setattr(plans, "simulating", simulating)

    return mislead


@pytest.mark.parametrize("from_file", [False, True])
@pytest.mark.parametrize(
    ("value", "status"), [(0.8, "inconclusive"), (1.03, "inconclusive"), (1.01, "agree")]
)
def test_a_mistake_shared_with_the_simulation_does_not_agree(
    simulation_says, tmp_path, from_file, value, status
):
    simulation_says(value)
    (tmp_path / "mine.csv").write_text(f"measure,value\nmean,{value:.9f}\n")
    judged = {"values": tmp_path / "mine.csv"} if from_file else {"solver": Says(value)}
    run = validate(MEAN, jobs=1, cache=False, **judged)
    (outcome,) = run.scenarios
    assert (run.status, outcome.solvers[0].status, run.rows[0]["verdict"]) == (status,) * 3
    if status != "agree":
        (problem,) = outcome.problems
        assert f"it gives {value}, and " in problem
        assert float(problem.split(" gives ")[2].split(". ")[0]) == pytest.approx(1)


@pytest.mark.parametrize(
    ("ours", "exact"),
    [
        (row(value=1e-12, tolerance=0.0), row(value=0.0, error=0.0)),
        (row(value=1.0), row(value=1.1, error=0.2)),
    ],
)
def test_rounding_and_a_rough_reference_contradict_nothing(ours, exact):
    assert not list(withhold_agreement("mine", [ours], most_accurate([exact])))
    assert ours["verdict"] == "agree"


@pytest.mark.parametrize(("relative", "too_far"), [(False, False), (True, True)])
def test_max_distance_can_be_relative_below_one(simulation_says, relative, too_far):
    simulation_says(2.0**-31)
    deep = mm1(measures=[LevelDistribution(name="deep", levels=[30])])
    run = validate(deep, solver=Says(2.0**-30), max_distance=1e-6, relative=relative, jobs=1, cache=False)
    assert any("lies further" in problem for problem in run.scenarios[0].problems) == too_far
    assert Settings(relative=relative).distance_unit(0.0) == 1


def test_in_stress_a_claimed_error_hides_no_miss_beyond_the_tolerance():
    def vague(problem, measure):
        queue = problem.model
        if len(problem.arrival.D0) == len(problem.service.D0) == queue.servers == queue.n_policy == 1:
            rising, falling = problem.up[0, 0], problem.down[0, 0]
            if not (problem.discrete or problem.top or measure.at):
                return Answer(1.5 * rising / (falling - rising), 1e6)
        return None

    found = stress(vague, measures=["mean_level"]).counterexample
    assert found.confirmed
    assert "claims an error" in found.cause
