"""The solvers for queues with further features, against closed forms, stored cases and one another."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from benchmarks.hostile.queues import comparisons, scenario_for
from qbdlab.analytic import solve
from qbdlab.scenarios import BMAP, MMAP, PH, Erlang, Geometric, MeanLevel, Poisson, Queue, Scenario, load

from support.feature_queues import ONE, exactly, values_of

CASES = sorted((Path(__file__).parents[2] / "cases" / "features").glob("*.toml"))


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.stem)
def test_values_that_were_computed_without_qbdlab(case):
    expected = [float(line.split(",")[-1]) for line in case.with_suffix(".csv").read_text().splitlines()[1:]]
    assert [row["value"] for row in solve(load(case)).rows] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("seed", [0, 4, 6, 8, 12, 13, 14, 104, 475, 1013])
def test_solvers_match_within_their_errors(seed):
    found = list(comparisons(scenario_for(seed)))
    assert found
    assert [told for _, ratio, told in found if ratio > 1] == []


@pytest.mark.parametrize("load", [1e-8, 0.5, 0.999])
def test_batches_at_one_server(load):
    queue = Queue(arrival=Poisson(rate=load / 2.5), service=ONE, batch=[0.5, 0, 0, 0.5])
    mean = load / (1 - load) * (8.5 / 2.5 + 1) / 2
    exactly(
        queue, mean, kind="mean_level", by=["reblocking", "mg1-formulas"], skip=["truncation"] * (load > 0.9)
    )


@pytest.mark.parametrize(("rate", "retrial_rate"), [(0.5, 1e-3), (0.9, 1e6), (1e-6, 1)])
def test_retrials_at_one_server(rate, retrial_rate):
    queue = Queue(arrival=Poisson(rate=rate), service=ONE, retrial_rate=retrial_rate)
    exactly(
        queue, rate / (1 - rate) * (1 + 1 / retrial_rate), kind="mean_waiting_time", by=["level-reduction"]
    )


def test_a_tiny_probability_keeps_its_digits():
    queue = Queue(arrival=Poisson(rate=2), service=ONE, servers=3, patience=ONE)
    scenario = Scenario(model=queue, measures=[{"name": "m", "kind": "level_distribution", "levels": [90]}])
    assert solve(scenario).rows[0]["value"] == pytest.approx(stats.poisson.pmf(90, 2), rel=1e-9, abs=0)


def test_the_cut_is_reported():
    queue = Queue(arrival=Poisson(rate=1), service=ONE, servers=2, retrial_rate=1)
    assert (
        "cut at level"
        in solve(Scenario(model=queue, measures=[MeanLevel(name="m")])).remarks["level-reduction"]
    )


def test_batches_in_slots():
    """With service of one slot, the level is a random walk that falls by 1."""
    queue = Queue(arrival=BMAP(D0=0.7, D=[0.1, 0.2]), service=Geometric(p=1), time="discrete")
    exactly(queue, 0.5 + 0.4 / (2 * 0.5), kind="mean_level", by=["reblocking", "truncation"])
    slow = queue.replace(service=PH(alpha=[1, 0], T=[[0.1, 0.3], [0, 0.5]]), capacity=7, n_policy=2)
    blocks, listed = values_of(slow, kind="loss_probability").values()
    assert blocks[0] == pytest.approx(listed[0], rel=1e-12)


def test_vacations_add_what_is_left_of_one_to_the_wait():
    queue = Queue(arrival=Poisson(rate=0.5), service=ONE, vacation=ONE)
    exactly(queue, math.exp(-1.5), kind="tail", of="waiting_time", x=[3], by=["reblocking", "truncation"])


def test_alike_classes_in_order_of_arrival_are_one_queue():
    marked = MMAP(D0=[[-1.2, 0.2], [0.1, -0.4]], D=[[[0.5, 0.1], [0, 0.1]], [[0.4, 0], [0.1, 0.1]]])
    service = Erlang(phases=2, mean=1.5)
    classes = Queue(arrival=marked, classes=[{"name": name, "service": service} for name in "ab"])
    plain = Queue(arrival={"kind": "map", "D0": marked.D0, "D1": sum(marked.D)}, service=service)
    for asked in (
        {"kind": "tail", "of": "sojourn_time", "x": [20]},
        {"kind": "tail", "of": "level", "x": [9]},
    ):
        expected = next(iter(values_of(plain, **asked).values()))[0]
        assert values_of(classes, **asked)["workload"][0] == pytest.approx(expected, rel=1e-7)


def test_large_bulks_need_no_phase_for_their_size():
    """The line of M/M[a,b]/1 is geometric while the server is busy, with the ratio r: λ/μ = r + ... + r^b."""
    least, most, ratio = 50, 100, 0.997
    rate = sum(ratio**power for power in range(1, most + 1))
    busy = ratio ** np.arange(20_000)
    idle = np.cumsum(busy[:least]) / rate
    line = (np.arange(least) @ idle + np.arange(len(busy)) @ busy) / (idle.sum() + busy.sum())
    queue = Queue(arrival=Poisson(rate=rate), service=ONE, bulk=[least, most])
    ((value,), _) = values_of(queue, skip=["truncation"], kind="mean_level")["reblocking"]
    assert value == pytest.approx(line + rate, rel=1e-9)
