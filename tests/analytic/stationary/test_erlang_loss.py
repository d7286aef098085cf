import mpmath
import numpy as np
import pytest

from qbdlab.analytic import solve
from qbdlab.scenarios import (
    Erlang,
    Expectation,
    Hyperexponential,
    LevelDistribution,
    LossProbability,
    MeanLevel,
    MeanWaitingTime,
    PhaseDistribution,
    Piece,
    Poisson,
    Queue,
    Reward,
    Scenario,
    WaitingTime,
)

from support.answers import assert_exact
from support.models import random_ph

MEASURES = [
    LevelDistribution(name="levels", levels=[0, 2, 3, 9]),
    PhaseDistribution(name="phase", phases=[1]),
    MeanLevel(name="mean"),
    Expectation(name="f", function=[Piece(first=1, linear=-3, quadratic=0.5), Piece(first=3, constant=7)]),
    LossProbability(name="loss"),
    Reward(name="reward", per_level=2, per_arrival=3, per_loss=-5),
    WaitingTime(name="wait", x=[0, 1]),
    MeanWaitingTime(name="mean-wait"),
]


@pytest.mark.parametrize("servers", [3, 5])
def test_every_measure_matches_the_full_chain(servers):
    service = random_ph(np.random.default_rng(servers), 3, 0.6)
    model = Queue(arrival=Poisson(rate=1.3), service=service, servers=servers, capacity=3)
    for measure in MEASURES:
        rows = solve(Scenario(model=model, measures=[measure]), "truncation").rows
        assert_exact("erlang-loss", model, measure, [row["value"] for row in rows], slack=1e-13)


@pytest.mark.parametrize(("rate", "servers"), [(1e-3, 40), (9000, 10_000), (1e9, 500)])
def test_erlang_b_keeps_its_digits(rate, servers):
    with mpmath.workdps(40):
        exact = mpmath.mpf(1)
        for count in range(1, servers + 1):
            exact = rate * exact / (count + rate * exact)
    service = Hyperexponential(probs=[0.75, 0.25], rates=[1.5, 0.5])
    model = Queue(arrival=Poisson(rate=rate), service=service, servers=servers, capacity=servers)
    (row,) = solve(Scenario(model=model, measures=[LossProbability(name="m")]), "erlang-loss").rows
    assert abs(row["value"] - exact) <= row["error"] < 1e-10 * exact


def test_servers_must_be_ample_if_there_is_room_to_wait():
    ample = Queue(arrival=Poisson(rate=2), service=Erlang(phases=6, mean=8), servers=200)
    assert_exact("erlang-loss", ample, MeanLevel(name="m"), 16)
    scenario = Scenario(model=ample.replace(servers=40), measures=[MeanLevel(name="m")])
    assert "may wait" in solve(scenario, "erlang-loss").declined["m"]
