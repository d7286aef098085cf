import math

import pytest

from qbdlab.compare import Settings
from qbdlab.compare.estimation.simulation import Simulation
from qbdlab.compare.judging.verdicts import judge, verdict
from qbdlab.scenarios import (
    Exponential,
    FirstPassage,
    LevelDistribution,
    MeanLevel,
    MeanWaitingTime,
    Poisson,
    Queue,
    Scenario,
    Start,
)

MEAN = MeanLevel(name="mean")


def mm1(*measures, load=0.5, unit=1.0, **fields):
    model = Queue(arrival=Poisson(rate=load / unit), service=Exponential(rate=1 / unit))
    return Scenario(model=model, measures=measures, **fields)


def judged(scenario, values, **settings):
    simulated = Simulation(scenario, Settings(**settings)).run()
    solved = [
        point._asdict() | {"solver": "test", "value": value, "error": 0.0}
        for point, value in zip(scenario.points(), values, strict=True)
    ]
    return judge(scenario, Settings(**settings), solved, simulated.rows), simulated


def verdicts(scenario, values, **settings):
    return [row["verdict"] for row in judged(scenario, values, **settings)[0]]


@pytest.mark.parametrize(
    ("value", "error", "low", "high", "expected"),
    [
        (1.0, 0, 0.95, 1.05, "agree"),
        (1.0, 0, 1.01, 1.02, "disagree"),
        (1.0, 0.02, 1.01, 1.02, "agree"),
        (1.0, 0, 0.95, 1.2, "inconclusive"),
        (1.0, 5, 2.0, 2.01, "inconclusive"),
        (1.0, 0, 0, math.inf, "inconclusive"),
        (math.nan, 0, 0.95, 1.05, "inconclusive"),
    ],
)
def test_the_rule(value, error, low, high, expected):
    assert verdict(value, error, low, high, tolerance=0.1) == expected


def test_a_solver_three_percent_off_disagrees_and_a_right_one_agrees():
    scenario = mm1(MEAN, load=0.8)
    assert [verdicts(scenario, [4 * factor])[0] for factor in (0.97, 1, 1.03)] == [
        "disagree",
        "agree",
        "disagree",
    ]


@pytest.mark.parametrize("budget", [1, 1000, 100_000, 2_000_000])
def test_a_starved_simulation_is_inconclusive_within_its_budget(budget):
    later = MeanLevel(name="later", at=[300])
    scenario = mm1(MEAN, later, load=0.8, starts=[Start(name="four", level=4)])
    rows, simulated = judged(scenario, [4, 4], budget=budget)
    assert [row["verdict"] for row in rows] == ["inconclusive"] * 2
    assert simulated.events <= budget + 1
    assert ", ".join(note.split(":")[0] for note in simulated.notes) == "mean, later"


def test_a_state_never_visited_gets_an_upper_bound():
    far = [
        LevelDistribution(name="long run", levels=[90]),
        LevelDistribution(name="soon", levels=[90], at=[1]),
    ]
    rows, _ = judged(mm1(*far, starts=[Start(name="empty", level=0)]), [2.0**-91, 0], plain=True)
    assert all(row["estimate"] == row["low"] == 0 < row["high95"] < row["high"] for row in rows)
    assert [row["verdict"] for row in rows] == ["agree", "agree"]


def test_what_is_surely_zero_agrees_with_zero_alone():
    measures = MeanWaitingTime(name="wait", customers=[1]), FirstPassage(name="there", levels=[0])
    scenario = mm1(*measures, MeanLevel(name="now", at=[0]), starts=[Start(name="empty", level=0)])
    assert verdicts(scenario, [1e-17, 0, 0]) == ["agree"] * 3
    assert verdicts(scenario, [1e-4] * 3) == ["disagree"] * 3


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_a_change_of_units_changes_no_verdict(unit):
    scenario = mm1(MeanWaitingTime(name="wait"), unit=unit)
    assert [verdicts(scenario, [factor * unit])[0] for factor in (1, 1.03)] == ["agree", "disagree"]


def test_a_wrong_value_cannot_widen_the_tolerance_of_the_others():
    scenario = mm1(MeanLevel(name="mean", at=[1, 2]), starts=[Start(name="five", level=5)])
    rows, _ = judged(scenario, [4.5, 1e6])
    assert rows[0]["tolerance"] == pytest.approx(0.02 * 4.5, rel=0.02)


def test_the_name_and_the_order_of_tasks_change_nothing_but_the_seed_does():
    def estimate(seed, name, order):
        run = Simulation(mm1(MEAN, load=0.9, name=name), Settings(seed=seed, rtol=0.04))
        while tasks := run.tasks():
            run.absorb([task() for task in tasks[::order]][::order])
        return run.result().rows[0]["estimate"]

    assert estimate(1, "a", 1) == estimate(1, "b", -1) != estimate(2, "a", 1)
