"""Banded, level-dependent and fluid models from end to end: verdicts, users' solvers, export and stress."""

import json

import numpy as np
import pytest

from qbdlab.analytic import mg1_matrix, solve
from qbdlab.compare import Problem, simulate, stress, validate
from qbdlab.reports import export, to_html
from qbdlab.scenarios import (
    QBD,
    Banded,
    DeclinedError,
    FirstPassage,
    LevelDistribution,
    MeanLevel,
    Moment,
    Reward,
    Scenario,
    Start,
    load,
)
from qbdlab.simulate.experiments.ceiling import with_ceiling

MEAN = MeanLevel(name="mean", rtol=0.1)
HERE = {"jobs": 1, "cache": False}


def walk(*entries):
    """Each entry is its first level, and the rate of each move."""
    levels = [
        {
            "from": first,
            "steps": [{"move": m, "block": r} for m, r in (rates | {0: -sum(rates.values())}).items()],
        }
        for first, rates in entries
    ]
    return Banded(levels=levels)


def linear(immigration, birth):
    slopes = {"down": 1, "local": -1 - birth, "up": birth}
    return QBD(levels=[{"from": 0, "local": -immigration, "up": immigration, "per_level": slopes}])


HIDDEN = {
    "a rare long jump": (
        walk((0, {-1: 1, 1: 0.3, 300: 1e-8})),
        Moment(name="m", of="level", orders=[3], rtol=0.2),
    ),
    "a plateau beyond a jump": (
        walk((0, {-1: 1, 1: 0.3, 40: 1e-9}), (30, {-1: 1, 2: 0.9}), (60, {-2: 1, 1: 0.5})),
        MEAN,
    ),
    "a second well": (
        QBD(
            levels=[
                {"from": 0, "down": None, "local": -0.3, "up": 0.3},
                {"from": 1, "down": 1, "local": -1.3, "up": 0.3},
                {"from": 18, "local": -3, "up": 3, "per_level": {"down": 0.05, "local": -0.05}},
            ]
        ),
        MEAN,
    ),
    "levels of one parity": (
        walk((0, {-2: 1, 2: 0.5})),
        LevelDistribution(name="m", levels=[0, 1, 2, 3, 4], atol=0.02),
    ),
}


@pytest.mark.parametrize("name", HIDDEN)
def test_an_interval_allows_for_what_a_plain_run_never_meets(name):
    scenario = Scenario(model=HIDDEN[name][0], measures=[HIDDEN[name][1]])
    for exact, row in zip(
        solve(scenario).rows, simulate(scenario, budget=3 * 10**6, **HERE).rows, strict=True
    ):
        assert (row["low"] or 0) <= exact["value"] + exact["error"], row
        assert row["high"] is None or exact["value"] - exact["error"] <= row["high"], row


@pytest.mark.parametrize("engine", ["compiled", "simpy"])
@pytest.mark.parametrize("model", [walk((0, {-3: 1, 2: 0.6})), linear(2, 1.2)], ids=["banded", "growing"])
def test_both_engines_agree_from_a_start(model, engine):
    measures = [Reward(name="r", per_level=1, per_arrival=3, at=[1]), FirstPassage(name="p", levels=[4])]
    scenario = Scenario(model=model, starts=[Start(name="two", level=2)], measures=measures, rtol=0.5)
    assert validate(scenario, engine=engine, **HERE).status == "agree"


def test_the_ceiling_lies_beyond_reach_and_beyond_what_is_asked():
    def ceiling(model, measure):
        return with_ceiling(Scenario(model=model, measures=[measure])).model.top

    assert 11_100 < ceiling(linear(1e4, 0), MEAN) < 13_000
    assert ceiling(linear(3, 0), LevelDistribution(name="far", levels=[900])) > 910
    with pytest.raises(DeclinedError, match="cannot show"):
        ceiling(linear(1, 1), MEAN)


def test_a_solver_gets_the_blocks_and_the_export_holds_them(tmp_path):
    names = "mg1-type", "reneging-by-level", "finite-fluid"
    banded, growing, fluid = (Problem(load(name)) for name in names)
    steps = banded.steps(banded.repeats_from)
    series = [steps.get(move, np.zeros((2, 2))) for move in range(-1, 5)]
    assert mg1_matrix(series).matrix.sum(axis=1) == pytest.approx(1)
    assert (growing.blocks(10).down.item(), growing.per_level(10).down.item()) == pytest.approx((3.6, 0.2))
    assert (fluid.net_rates.tolist(), fluid.capacity, fluid.starts[0].level) == ([-1, 0, 1], 3, 1.5)
    assert fluid.load == pytest.approx(1)
    for problem in (banded, growing, fluid):
        with pytest.raises(DeclinedError):
            _ = problem.down  # a solver of plain QBDs must not get a part of the model for the whole

    export(*names, out=tmp_path)
    banded, growing, fluid = (json.loads((tmp_path / f"{name}.json").read_text()) for name in names)
    assert [step["move"] for step in banded["steps"][-1]["steps"]] == [-1, 0, 1, 4]
    assert growing["level_dependent"][-1]["per_level"]["down"] == [[0.2]]
    assert growing["level_dependent"][-1]["down"] == [[pytest.approx(2.2)]]
    assert (fluid["fluid"]["inflow"], fluid["levels"], growing["levels"]) == ([0, 1, 2], None, None)


@pytest.mark.parametrize(
    ("solver", "accepts"),
    [("skip-free", "banded"), ("level-dependent", "per-level"), ("fluid-spectral", "fluid")],
)
def test_stress_draws_each_family(solver, accepts):
    found = stress(
        solver,
        accepts=accepts,
        models=8 if accepts == "per-level" else 3,
        measures=["mean_level"],
        max_time=None,
    )
    assert found.counterexample is None
    assert found.checked >= 2


def test_the_report_shows_each_move():
    scenario = load("jumps-both-ways")
    html = to_html(validate(scenario.replace(measures=[MEAN]), **HERE))
    assert "levels 0 and above" in html
    assert "move −3" in html
