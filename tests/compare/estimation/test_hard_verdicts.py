"""Models whose answers hang on what a plain run seldom sees. The right values come from closed forms."""

import re

import pytest

from qbdlab.compare import Settings, simulate, validate
from qbdlab.compare.estimation.simulation import Simulation
from qbdlab.compare.judging.verdicts import judge
from qbdlab.scenarios import (
    MAP,
    QBD,
    RAP,
    Exponential,
    FirstPassage,
    LevelDistribution,
    Levels,
    LossProbability,
    MeanLevel,
    MeanWaitingTime,
    Poisson,
    Queue,
    Reward,
    Scenario,
    Start,
)

from support.cases import FOLDER, case, key, reference

MEAN, EMPTY = MeanLevel(name="mean"), Start(name="empty", level=0)
# The benchmark runs these at their own tolerances.
DEAR = {"transient-rare": {"rtol": 0.04}, "call-centre": {"rtol": 0.05}, "many-servers": {"rtol": 0.05}}


def mm1(load, *measures, starts=(), **keys):
    model = Queue(arrival=Poisson(rate=load), service=Exponential(rate=1), **keys)
    return Scenario(model=model, measures=measures, starts=starts)


def only_row(scenario, **settings):
    simulated = Simulation(scenario, Settings(**settings)).run()
    (row,) = simulated.rows
    return row | {"notes": " ".join(simulated.notes), "events": simulated.events}


def holds(row, value):
    return row["low"] <= value <= row["high"]


@pytest.mark.parametrize("name", sorted(path.stem for path in FOLDER.glob("verdicts/*.toml")))
def test_the_right_value_agrees_and_the_wrong_one_disagrees(name):
    scenario, settings = case(f"verdicts/{name}"), Settings(**DEAR.get(name, {}))
    simulated = Simulation(scenario, settings).run().rows

    def verdicts(values):
        known = [row for row in simulated if key(row) in values]
        solved = [row | {"solver": "file", "value": values[key(row)], "error": 0.0} for row in known]
        return {row["verdict"] for row in judge(scenario, settings, solved, simulated)}

    assert verdicts(reference(f"verdicts/{name}")) == {"agree"}
    assert "disagree" in verdicts(reference(f"verdicts/{name}.wrong"))


@pytest.mark.parametrize(
    ("name", "unseen"),
    [("plateau", "the levels from"), ("passage-trap", "levels .* to 60"), ("rare-phase", "service phase 2")],
)
@pytest.mark.parametrize(
    "settings", [{"plain": True, "budget": 10**7}, {"engine": "simpy", "budget": 50_000}]
)
def test_a_run_that_cannot_be_steered_names_what_it_has_not_seen(name, unseen, settings):
    values = FOLDER / "verdicts" / f"{name}.wrong.csv"
    (outcome,) = validate(case(f"verdicts/{name}"), values=values, cache=False, jobs=1, **settings).scenarios
    assert outcome.status == "inconclusive"
    assert re.search(f"saw too little of .*{unseen}", " ".join(outcome.notes))


@pytest.mark.parametrize(("load", "capacity"), [(0.5, 29), (0.9, 175)])
def test_a_loss_of_a_billionth_is_found_to_five_percent(load, capacity):
    row = only_row(mm1(load, LossProbability(name="loss"), capacity=capacity), relative=True, rtol=0.05)
    loss = (1 - load) * load**capacity / (1 - load ** (capacity + 1))
    assert holds(row, loss)
    assert row["high"] - row["low"] <= 0.05 * loss
    assert row["events"] < 5e8


def test_what_is_not_resolved_is_marked():
    scenario = mm1(0.5, LevelDistribution(name="far", levels=[35]))
    steered, plain = only_row(scenario), only_row(scenario, plain=True)
    assert (steered["resolved"], steered["estimator"]) == (True, "regenerative")
    assert 2.0**-37 < steered["low"] < 2.0**-36 < steered["high"] < 2.0**-35
    assert (plain["resolved"], plain["estimator"], plain["low"]) == (False, "plain", 0)


def test_a_tiny_mean_wait_and_a_long_passage():
    wait = only_row(mm1(0.1, MeanWaitingTime(name="wait"), servers=6))
    terms = [0.1**n / factorial for n, factorial in enumerate([1, 1, 2, 6, 24, 120, 720 * (1 - 0.1 / 6)])]
    assert holds(wait, terms[-1] / sum(terms) / 5.9)
    climb = only_row(mm1(0.5, FirstPassage(name="climb", levels=[40]), starts=[EMPTY]))
    assert holds(climb, 2 * (2**41 - 42))
    assert wait["notes"] == climb["notes"] == ""


def test_a_passage_too_long_for_any_interval_says_so_at_once():
    row = only_row(mm1(0.01, FirstPassage(name="climb", levels=[60]), starts=[EMPTY]))
    assert (row["high"], row["events"] < 1e8) == (None, True)
    assert "over 1e+100" in row["notes"]


def test_a_load_of_0_999_takes_few_events():
    row = only_row(mm1(0.999, MEAN))
    assert holds(row, 999)
    assert (row["notes"], row["events"] < 3e8) == ("", True)


def test_phases_that_never_switch_within_the_budget():
    # Staying in the first phase would give the mean 1 with a narrow interval.
    arrival = MAP(D0=[[-0.5 - 1e-9, 1e-9], [1e-9, -0.6 - 1e-9]], D1=[[0.5, 0], [0, 0.6]])
    scenario = Scenario(model=Queue(arrival=arrival, service=Exponential(rate=1)), measures=[MEAN])
    steered, plain = only_row(scenario), only_row(scenario, plain=True)
    assert 1.2 < steered["low"] < (1 + 1.5) / 2 < steered["high"] < 1.3
    assert plain["high"] is None
    assert plain["events"] < 1e7


def test_a_chain_with_two_traps_is_found_in_the_far_one():
    # Nearly all the mass is at the top, but a path from level 0 would stay near 0 for 2^60 steps.
    levels = [
        Levels(first=0, local=[[-1]], up=[[1]]),
        Levels(first=1, down=[[2]], local=[[-3]], up=[[1]]),
        Levels(first=60, down=[[1]], local=[[-3]], up=[[2]]),
        Levels(first=150, down=[[1]], local=[[-1]]),
    ]
    scenario = Scenario(model=QBD(levels=levels), measures=[MEAN])
    steered, plain = only_row(scenario, budget=10**7), only_row(scenario, budget=10**7, plain=True)
    assert 140 < steered["low"] < 149 < steered["high"] < 158
    assert plain["high"] is None


def test_bursts_that_an_orbit_hides_are_named():
    rate, ending = 1e-9, 1e-4
    D0, D1 = [[-0.5 - rate, rate], [ending, -2 - ending]], [[0.5, 0], [0, 2]]
    scenario = Scenario(model=Queue(arrival=RAP(D0=D0, D1=D1), service=Exponential(rate=1)), measures=[MEAN])
    row = only_row(scenario, budget=10**6)
    assert row["high"] is None
    assert "bursts" in row["notes"]


def test_a_mean_that_is_zero_in_the_long_run_is_proved_so():
    dying = QBD(levels=[Levels(first=0, local=[[0]]), Levels(first=1, down=[[2]], local=[[-3]], up=[[1]])])
    row = only_row(Scenario(model=dying, measures=[MEAN]))
    assert (row["low"], row["high"], row["estimator"]) == (0, 0, "reachability")


def test_a_profit_that_breaks_even_stops_early_and_asks_for_an_atol():
    profit = Reward(name="profit", per_arrival=2, per_level=-1)  # 2 × 0.5 arrivals, less a mean level of 1
    row = only_row(mm1(0.5, profit))
    assert holds(row, 0)
    assert row["events"] < 5e8
    assert "give the measure an atol" in row["notes"]
    assert simulate(mm1(0.5, profit.replace(atol=0.05)), cache=False).notes == []
