"""Slotted queues with several servers: R against the truncation, which builds its own matrix."""

import pytest

from qbdlab.analytic import solve
from qbdlab.scenarios import (
    MAP,
    PH,
    LevelDistribution,
    LossProbability,
    MeanWaitingTime,
    PhaseDistribution,
    Queue,
    Reward,
    Scenario,
    Variance,
)

MEASURES = [
    LevelDistribution(name="length", levels=[0, 2, 9], phase=2),
    PhaseDistribution(name="phase", phases=[1]),
    LossProbability(name="loss"),
    MeanWaitingTime(name="wait"),
    Reward(name="reward", per_level=1, per_arrival=2, per_loss=-3),
    Variance(name="busy", of="busy_servers"),
]


@pytest.mark.parametrize(("servers", "capacity"), [(2, None), (4, None), (3, 7), (3, 2)])
def test_two_solvers_agree(servers, capacity):
    arrival = MAP(D0=[[0.8, 0.05], [0.1, 0.3]], D1=[[0.1, 0.05], [0.05, 0.55]])
    service = PH(alpha=[0.6, 0.4], T=[[0.2, 0.7], [0.1, 0.5]])
    queue = Queue(arrival=arrival, service=service, servers=servers, capacity=capacity, time="discrete")
    ours = solve(Scenario(model=queue, measures=MEASURES), "slotted-servers").rows
    theirs = solve(Scenario(model=queue, measures=MEASURES[:-1]), "truncation").rows
    theirs += solve(Scenario(model=queue, measures=MEASURES[-1:]), "absorbing-chain").rows
    for row, other in zip(ours, theirs, strict=True):
        assert abs(row["value"] - other["value"]) <= row["error"] + other["error"] < 1e-9, row
