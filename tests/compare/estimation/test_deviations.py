"""Deviations to infinity of queues beyond the tables, whose paths end at a regeneration or at a horizon."""

import numpy as np
import pytest

from qbdlab.analytic import solve
from qbdlab.compare import Settings
from qbdlab.compare.estimation.campaign.campaign import Campaign
from qbdlab.scenarios import MAP, Deterministic, Erlang, Exponential, Gamma, Poisson, Queue, Scenario, Uniform
from qbdlab.simulate.engines.trace import ADMITTED, EMPTY
from qbdlab.simulate.experiments.preparation import engine_for
from qbdlab.simulate.experiments.regeneration import find_regeneration
from qbdlab.simulate.steering.bounds.horizons import horizons

ONE, QUICK, TWO_STAGES = Exponential(rate=1), Exponential(rate=4), Erlang(phases=2, mean=1)
BURSTS = MAP(D0=[[-1.2, 0.2], [0.1, -0.3]], D1=[[1, 0], [0.1, 0.1]])


def deviation(queue, start, **keys):
    measure = {"name": "d", "kind": "deviation", "levels": [0]} | keys
    return Scenario(model=queue, starts=[start | {"name": "s"}], measures=[measure])


def two_classes(first, second, service=ONE):
    return [
        {"name": "a", "arrival": first, "service": ONE},
        {"name": "b", "arrival": second, "service": service},
    ]


def assert_holds(scenario, value, rtol):
    (row,) = Campaign(scenario, Settings(rtol=rtol, budget=5 * 10**7)).run().rows
    assert row["low"] <= value <= row["high"] <= row["low"] + rtol * abs(value)


@pytest.mark.parametrize(
    ("queue", "start", "keys"),
    [
        (Queue(arrival=Poisson(rate=0.3), service=TWO_STAGES, vacation=TWO_STAGES), {"level": 8}, {}),
        (Queue(arrival=BURSTS, service=ONE, servers=2, patience=ONE), {"level": 20}, {}),
        (Queue(arrival=TWO_STAGES, service=QUICK, vacation=QUICK), {"level": 30}, {}),  # by a horizon
        (
            Queue(classes=two_classes(Poisson(rate=0.1), Poisson(rate=0.1)), discipline="priority"),
            {"level": 12, "classes": [9, 3]},
            {"class": "b"},
        ),
    ],
)
def test_the_interval_holds_the_exact_value(queue, start, keys):
    scenario = deviation(queue, start, **keys)
    assert_holds(scenario, solve(scenario).rows[0]["value"], 0.2)


def test_what_oscillates_for_ever_averages_out():
    """Both classes come at 4, 8, ... and keep the server busy for 2. So the idle time is 2 ahead at time 4,
    and falls behind that by 1/2 on average."""
    classes = [
        {"name": name, "arrival": Deterministic(value=4), "service": Deterministic(value=1)} for name in "ab"
    ]
    assert_holds(deviation(Queue(classes=classes), {"level": 0}), 1.5, 0.1)


@pytest.mark.parametrize(
    ("keys", "mask", "level"),
    [
        ({"arrival": Poisson(rate=0.5), "vacation": Uniform(low=0, high=1)}, EMPTY, 0),
        ({"arrival": Gamma(mean=2, scv=2)}, ADMITTED, 1),
        ({"arrival": Gamma(mean=2, scv=2), "vacation": ONE}, None, None),
        ({"arrival": BURSTS, "vacation": TWO_STAGES}, None, None),
        ({"arrival": Poisson(rate=30), "servers": "inf"}, None, None),  # it is all but never empty
    ],
)
def test_a_regeneration_leaves_no_time_under_way(keys, mask, level):
    scenario = deviation(Queue(service=TWO_STAGES, **keys), {"level": 0})
    engine = engine_for(scenario, "compiled")
    found = find_regeneration(scenario.model, engine, scenario.starts[0], 20_000, np.random.default_rng(0))
    assert (found and found.mask, found and found.level) == (mask, level)


def test_the_horizon_outlasts_a_backlog_that_is_not_watched():
    queue = Queue(classes=two_classes(Poisson(rate=0.25), Poisson(rate=0.25)), discipline="priority")
    scenario = deviation(queue, {"level": 2000, "classes": [0, 2000]}, **{"class": "a"})
    (horizon,), _ = horizons(scenario, 100, 100.0, np.random.default_rng(0))
    assert horizon > 2000 / (1 - 0.5)


def test_beside_an_overloaded_class_there_is_no_estimate():
    queue = Queue(classes=two_classes(Poisson(rate=0.2), Poisson(rate=2)), discipline="priority")
    found = Campaign(deviation(queue, {"level": 0}, **{"class": "a"}), Settings(budget=10**6)).run()
    assert found.rows[0]["estimate"] is None
    assert "give the deviation a time" in found.notes[0]
