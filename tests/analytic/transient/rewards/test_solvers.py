from fractions import Fraction

import numpy as np
import pytest

from qbdlab.analytic import solve
from qbdlab.scenarios import (
    QBD,
    Deviation,
    Erlang,
    Exponential,
    FirstPassage,
    Geometric,
    Levels,
    Piece,
    Queue,
    Reward,
    Scenario,
    Start,
)

from support.answers import assert_exact
from support.cases import case, key, reference
from support.models import random_map, random_ph, random_qbd

BOTH = ["difference-equations", "perturbation"]


def scenario(model, levels, phases=None):
    starts = [Start(name=str(n), level=n, phase=phases) for n in levels]
    earnings = {"per_level": 0.5, "per_arrival": 1, "function": (Piece(first=2, quadratic=0.1),)}
    measures = [
        Reward(name="total", at=[0, 4], **earnings),
        Reward(name="rate", **earnings),
        Deviation(name="deviation-at", levels=levels, at=[3]),
        Deviation(name="deviation", levels=levels),
        FirstPassage(name="passage", levels=levels),
        FirstPassage(name="to-state", levels=levels, phase=model.phases(0)),
    ]
    if model.discrete:
        measures = [measure for measure in measures if measure.ats == (None,)]
    return Scenario(model=model, starts=starts, measures=measures)


def assert_match_the_default(asked, solver, declined=()):
    solution, best = solve(asked, solver), {key(row): row for row in solve(asked).rows}
    assert set(solution.declined) == set(declined)
    for row in solution.rows:
        other = best[key(row)]
        assert other["solver"] != solver
        assert abs(row["value"] - other["value"]) <= row["error"] + other["error"]
        assert row["error"] <= 1e-7 * max(1, abs(row["value"]))
    return solution.declined


def mm1(arrival, **more):
    return Queue(arrival=Exponential(rate=arrival), service=Exponential(rate=1), **more)


@pytest.mark.parametrize("solver", BOTH)
def test_the_papers_queue(solver):
    name = "ph-ph-1-5-high-blocking"
    solution, expected = solve(case(name), solver), reference(name)
    assert set(solution.declined) == {"blocking"}
    for row in solution.rows:
        assert row["value"] == pytest.approx(expected[key(row)], rel=1e-10, abs=1e-10)


@pytest.mark.parametrize("solver", BOTH)
@pytest.mark.parametrize(("capacity", "load"), [(1, 0.7), (2, 1.5), (3, 0.5), (14, 0.7), (14, 1.4)])
def test_queues_of_any_capacity(solver, capacity, load):
    rng = np.random.default_rng(capacity)
    queue = Queue(arrival=random_map(rng, rate=load), service=random_ph(rng), capacity=capacity)
    assert_match_the_default(scenario(queue, sorted({0, 1, capacity - 1, capacity})), solver)


@pytest.mark.parametrize("solver", BOTH)
def test_the_long_run_in_slots(solver):
    rng = np.random.default_rng(0)
    arrival, service = random_map(rng, rate=0.15, discrete=True), random_ph(rng, rate=0.5, discrete=True)
    asked = scenario(Queue(arrival=arrival, service=service, time="discrete"), [0, 1, 4])
    declined = {"rate", "deviation"} | ({"passage", "to-state"} if solver == "perturbation" else set())
    assert_match_the_default(asked, solver, declined)


@pytest.mark.parametrize("solver", BOTH)
def test_slots_in_which_little_happens(solver):
    p, q = Fraction(21990233, 2**40), Fraction(87960931, 2**40)
    queue = Queue(arrival=Geometric(p=p), service=Geometric(p=q), capacity=9, time="discrete")
    climbs = [1 / p]
    for _ in range(3):
        climbs.append((1 + q * (1 - p) * climbs[-1]) / (p * (1 - q)))
    asked = Scenario(
        model=queue, starts=[Start(name="a", level=0)], measures=[FirstPassage(name="m", levels=[4])]
    )
    (row,) = solve(asked, solver).rows
    assert abs(row["value"] - sum(climbs)) <= row["error"] < 1e-5


def test_the_limits_of_infinite_capacity():
    rng = np.random.default_rng(1)
    asked = scenario(Queue(arrival=random_map(rng, rate=0.6), service=random_ph(rng)), [0, 1, 2, 9])
    reasons = assert_match_the_default(asked, "difference-equations", {"rate", "deviation"})
    assert "finite capacity" in reasons["deviation"]


def test_a_million_levels():
    asked = scenario(mm1(0.9, capacity=10**6), [0, 30])
    reasons = assert_match_the_default(asked, "difference-equations", {"rate", "deviation"})
    assert "visits every level" in reasons["deviation"]
    assert not solve(asked, "perturbation").rows


@pytest.mark.parametrize("load", [1, 1 + 1e-7])
def test_only_the_difference_equations_fail_at_load_one(load):
    queue = Queue(arrival=Erlang(phases=2, mean=1 / load), service=Erlang(phases=2, mean=1), capacity=9)
    asked = scenario(queue, [0, 4, 9])
    assert_match_the_default(asked, "perturbation")
    reasons = assert_match_the_default(asked, BOTH[0], {"rate", "deviation", "passage", "to-state"})
    assert "load 1" in reasons["passage"]


@pytest.mark.parametrize("load", [0.2, 5])
def test_a_very_rare_target_is_right_or_declined(load):
    rng = np.random.default_rng(2)
    asked = scenario(Queue(arrival=random_map(rng, rate=load), service=random_ph(rng), capacity=30), [0, 30])
    assert_match_the_default(asked, "perturbation")
    reasons = assert_match_the_default(asked, "difference-equations", {"passage", "to-state"})
    assert "for this model" in reasons["passage"]


@pytest.mark.parametrize("solver", BOTH)
def test_piecewise_models_are_declined(solver):
    piecewise = scenario(random_qbd(np.random.default_rng(0), (2, 2)), [0], [1, 0])
    two_servers = scenario(mm1(0.5, servers=2, capacity=6), [0])
    for asked, cause in ((piecewise, "piecewise"), (two_servers, "several servers")):
        solution = solve(asked, solver)
        assert not solution.rows
        assert all(cause in reason for reason in solution.declined.values())


@pytest.mark.parametrize("solver", BOTH)
def test_level_1_may_step_down_at_its_own_rate(solver):
    levels = [
        Levels(first=0, local=-1, up=1),
        Levels(first=1, down=2, local=-3, up=1),
        Levels(first=2, down=5, local=-5),
    ]
    model, starts = QBD(levels=levels), [Start(name="s", level=0)]
    # The stationary vector is (10, 5, 1) / 16.
    assert_exact(solver, model, Reward(name="m", per_level=1), 7 / 16)
    assert_exact(solver, model, FirstPassage(name="m", levels=[1, 2]), [1, 4], starts=starts)


@pytest.mark.parametrize("solver", BOTH)
def test_level_0_may_be_left_for_good(solver):
    levels = [
        Levels(first=0, local=-0.4, up=[[0.4, 0]]),
        Levels(first=1, down=[[0], [0]], local=[[-1, 1], [0, -0.4]], up=[[0, 0], [0.4, 0]]),
        Levels(first=2, down=[[0, 0], [0, 1]], local=[[-1, 1], [0, -1]]),
    ]
    measure, starts = FirstPassage(name="m", levels=[1, 2]), [Start(name="s", level=0)]
    assert_exact(solver, QBD(levels=levels), measure, [2.5, 6], starts=starts)
