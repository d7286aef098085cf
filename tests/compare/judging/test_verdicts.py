import math

import pytest

from qbdlab.compare import Settings, calibrate, validate
from qbdlab.compare.estimation.intervals import Estimates
from qbdlab.compare.estimation.simulation import Simulation
from qbdlab.compare.judging.verdicts import judge, verdict
from qbdlab.compare.selftest import calibration
from qbdlab.scenarios import (
    MAP,
    QBD,
    Exponential,
    FirstPassage,
    LevelDistribution,
    Levels,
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
    rows, _ = judged(mm1(*far, starts=[Start(name="empty", level=0)]), [2.0**-91, 0])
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


def test_phases_that_never_switch_within_the_budget_are_inconclusive_at_once():
    # Staying in the first phase would give the mean 1 with a narrow interval.
    arrival = MAP(D0=[[-0.5 - 1e-9, 1e-9], [1e-9, -0.51 - 1e-9]], D1=[[0.5, 0], [0, 0.51]])
    rows, simulated = judged(
        Scenario(model=Queue(arrival=arrival, service=Exponential(rate=1)), measures=[MEAN]), [1]
    )
    assert rows[0]["verdict"] == "inconclusive"
    assert simulated.events < 1e6
    assert "mix" in simulated.notes[0]


def test_a_chain_with_two_traps_is_inconclusive():
    # Nearly all the mass is at the top, but a path from level 0 would stay near 0 for 2^60 steps.
    levels = [
        Levels(first=0, local=[[-1]], up=[[1]]),
        Levels(first=1, down=[[2]], local=[[-3]], up=[[1]]),
        Levels(first=60, down=[[1]], local=[[-3]], up=[[2]]),
        Levels(first=150, down=[[1]], local=[[-1]]),
    ]
    assert verdicts(Scenario(model=QBD(levels=levels), measures=[MEAN]), [1], budget=10**7) == [
        "inconclusive"
    ]


def test_the_name_and_the_order_of_tasks_change_nothing_but_the_seed_does():
    def estimate(seed, name, order):
        run = Simulation(mm1(MEAN, load=0.9, name=name), Settings(seed=seed, rtol=0.04))
        while tasks := run.tasks():
            run.absorb([task() for task in tasks[::order]][::order])
        return run.result().rows[0]["estimate"]

    assert estimate(1, "a", 1) == estimate(1, "b", -1) != estimate(2, "a", 1)


def test_a_quick_calibration_passes_on_every_kind_of_measure():
    result = calibrate(seeds=6, jobs=1)
    assert result.passed
    assert result.inconclusive == 0
    assert len({one.kind for one in result.coverage}) == 10


def test_the_calibration_fails_intervals_that_are_too_narrow(monkeypatch):
    honest = Estimates.bounds

    def halved(self, alpha):
        low, high = honest(self, alpha)
        return (low + 3 * self.value) / 4, (high + 3 * self.value) / 4

    monkeypatch.setattr(Estimates, "bounds", halved)
    result = calibrate(calibration.MODELS / "tandem.toml", seeds=30, jobs=1)
    assert not result.passed
    assert result.false_disagree > 0
    assert min(one.high for one in result.coverage) < 0.95


def test_a_mean_that_is_zero_in_the_long_run_needs_an_absolute_tolerance():
    dying = QBD(levels=[Levels(first=0, local=[[0]]), Levels(first=1, down=[[2]], local=[[-3]], up=[[1]])])
    relative = validate(Scenario(model=dying, measures=[MEAN]), budget=10**6, jobs=1)
    assert relative.status == "inconclusive"
    assert "give the measure an atol" in relative.scenarios[0].problems[0]
    assert validate(Scenario(model=dying, measures=[MEAN.replace(atol=0.01)]), jobs=1).status == "agree"
