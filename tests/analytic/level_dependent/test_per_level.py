"""QBDs with `per_level`, against the closed forms of M/M/∞, a linear birth and death process and retrials."""

import numpy as np
import pytest
from scipy.stats import poisson

from qbdlab.analytic import solve
from qbdlab.scenarios import (
    QBD,
    DeclinedError,
    FirstPassage,
    LevelDistribution,
    MeanLevel,
    Reward,
    Scenario,
    ScenarioError,
    Start,
    UnstableModelError,
    Variance,
)

from support.answers import assert_exact

MEAN = MeanLevel(name="m")
each_solver = pytest.mark.parametrize("solver", ["level-dependent", "truncation"])


def linear(immigration, birth=0.0, death=1.0):
    slopes = {"down": death, "local": -birth - death, "up": birth}
    return QBD(levels=[{"from": 0, "local": -immigration, "up": immigration, "per_level": slopes}])


@each_solver
def test_infinitely_many_servers(solver):
    levels = [0, 30, 90]
    assert_exact(
        solver, linear(30), LevelDistribution(name="m", levels=levels), poisson.pmf(levels, 30), slack=1e-13
    )
    assert_exact(solver, linear(3, 0.5), Reward(name="m", per_level=1, per_arrival=1), 12, within=1e-9)


def test_a_mean_level_of_ten_thousand_is_found_and_its_cut_reported():
    solution = solve(
        Scenario(model=linear(1e4), measures=[MEAN, Variance(name="v", of="level")]), "level-dependent"
    )
    assert [row["value"] for row in solution.rows] == pytest.approx([1e4, 1e4], rel=1e-8)
    assert "cut the chain at level 1" in solution.remarks["level-dependent"]


def test_a_load_of_0_9999_keeps_eight_digits():
    """Beyond level 100 the rates repeat. Below it the servers slow down in proportion."""
    rising = {"from": 0, "local": -0.9999, "up": 0.9999, "per_level": {"down": 0.01, "local": -0.01}}
    model = QBD(levels=[rising, {"from": 100, "down": 1, "local": -1.9999, "up": 0.9999}])
    weights = np.cumprod(np.append(1, 0.9999 / np.minimum(np.arange(1, 600_000) / 100, 1)))
    assert_exact(
        "level-dependent", model, MEAN, weights @ np.arange(600_000) / weights.sum(), within=1e-8, slack=1e-11
    )


@each_solver
def test_retrials_leave_only_from_one_phase(solver):
    slopes = {"down": [[0, 0.3], [0, 0]], "local": [[-0.3, 0], [0, 0]]}
    orbit = {"from": 0, "local": [[-0.8, 0.8], [1, -1.8]], "up": [[0, 0], [0, 0.8]], "per_level": slopes}
    assert_exact(solver, QBD(levels=[orbit]), MEAN, 0.8 * (0.8 + 0.8 / 0.3) / 0.2, within=1e-9)


@each_solver
def test_a_rate_may_fall_to_zero_at_the_top(solver):
    repairs = {"from": 0, "local": -3, "up": 3, "per_level": {"down": 0.2, "local": -0.1, "up": -0.1}}
    assert_exact(solver, QBD(levels=[repairs, {"from": 30, "down": 6, "local": -6}]), MEAN, 10)


def test_transients_and_passages():
    start = [Start(name="five", level=5)]
    assert_exact(None, linear(0, 1.5), MeanLevel(name="m", at=[2]), 5 * np.e, starts=start, within=1e-9)
    assert_exact(None, linear(0), FirstPassage(name="m", levels=[0]), 137 / 60, starts=start)


def test_a_function_gives_the_blocks_of_a_finite_chain():
    model = QBD.from_function(lambda n: {"down": n * n, "local": -n * n - (n < 2), "up": int(n < 2)}, top=2)
    assert_exact(None, model, MEAN, 1.5 / 2.25)


def test_growth_is_refused_and_a_tie_declined():
    with pytest.raises(UnstableModelError, match=r"load 1\.5"):
        solve(Scenario(model=linear(1, 1.5), measures=[MEAN]))
    with pytest.raises(DeclinedError, match="may be unstable"):
        solve(Scenario(model=linear(1, 1), measures=[MEAN]))


@pytest.mark.parametrize(
    ("slopes", "cause"),
    [
        ({"down": 1}, "per_level.down sums to 1"),
        ({"up": -0.1, "local": 0.1}, "falls below 0 in the end"),
        ({"down": [[1, 0]], "local": -1}, "where it leads"),
        ({"local": [[0, 0], [1, -1]]}, "per_level.local: is 2×2"),
    ],
)
def test_bad_slopes_are_refused(slopes, cause):
    with pytest.raises(ScenarioError, match=cause):
        QBD(levels=[{"from": 0, "local": -1, "up": 1, "per_level": slopes}])


def test_in_slots_the_slopes_hold_on_finitely_many_levels():
    """Each slot, one of three balls changes its urn with the chance 0.9, so the level is binomial."""
    sloped = {"from": 0, "local": 0.1, "up": 0.9, "per_level": {"down": 0.3, "up": -0.3}}
    model = QBD(levels=[sloped, {"from": 3, "down": 0.9, "local": 0.1}], time="discrete")
    measure = {"name": "m", "kind": "level_distribution", "levels": [0, 1, 3]}
    found = solve(Scenario(model=model, measures=[measure])).rows
    assert [row["value"] for row in found] == pytest.approx([1 / 8, 3 / 8, 1 / 8])
    with pytest.raises(ScenarioError, match="in the end"):
        QBD(levels=[sloped], time="discrete")
    with pytest.raises(ScenarioError, match="at level 5"):
        QBD(levels=[sloped, {"from": 6, "down": 0.9, "local": 0.1}], time="discrete")
