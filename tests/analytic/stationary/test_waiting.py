from functools import partial

import numpy as np
import pytest
from scipy import stats

from qbdlab.analytic import solve
from qbdlab.scenarios import Exponential, Geometric, MeanWaitingTime, Poisson, Queue, Scenario, WaitingTime

from support import answers
from support.models import random_map, random_ph
from support.queues import disguised, mm1

assert_exact = partial(answers.assert_exact, "matrix-geometric")
MEAN = MeanWaitingTime(name="mean")


def cdf(*x):
    return WaitingTime(name="cdf", x=x)


@pytest.mark.parametrize("load", [0.5, 0.9999])
def test_mm1(load):
    x = np.array([0, 1e-3, 1, 30, 1e4, 1e5, 1e12])
    assert_exact(mm1(load), cdf(*x), 1 - load * np.exp(-(1 - load) * x), within=1e-9)
    assert_exact(mm1(load), MEAN, load / (1 - load), within=1e-9)


def test_erlang_c():
    model = Queue(arrival=Poisson(rate=2), service=Exponential(rate=1), servers=3)
    assert_exact(model, cdf(0, 2), 1 - 4 / 9 * np.exp([0, -2]))


def test_geometric_slots():
    model, x = (
        Queue(arrival=Geometric(p=0.3), service=Geometric(p=0.5), time="discrete"),
        np.array([0, 0.5, 1, 7.9]),
    )
    ratio = 0.3 * 0.5 / (0.5 * 0.7)
    assert_exact(model, cdf(*x), 1 - ratio * (0.5 / 0.7) ** np.floor(x))


def test_a_full_queue_of_a_million():
    capacity, x = 10**6, 10**6 + np.array([-1000.0, 0, 2000])
    room = np.arange(1, 70)[:, None]
    exact = (0.5**room * stats.gamma.cdf(x, capacity - room)).sum(axis=0)
    assert_exact(mm1(2, capacity=capacity), cdf(*x), exact, within=1e-10, slack=1e-11)


def test_a_long_n_policy():
    # Every wait is a sum of stages of rate 1, and an interval between arrivals is a geometric number of them.
    size, x, counts = 300, 450.0, np.arange(1, 1000)
    on = 0.5 * (1 - 0.5 ** np.minimum(counts, size)) * 0.5 ** np.maximum(counts - size, 0)
    extra = stats.nbinom.pmf(counts - 1, np.arange(1, size)[:, None], 0.5).sum(axis=0) + (counts == 1)
    exact = (on @ stats.gamma.cdf(x, counts) + 0.5 * extra @ stats.gamma.cdf(x, size - 2 + counts)) / size
    assert_exact(mm1(0.5, n_policy=size), cdf(x), exact, slack=1e-13)
    assert_exact(mm1(0.5, n_policy=10**9), MEAN, 1 + (10**9 - 1))


@pytest.mark.parametrize(
    ("servers", "n_policy", "capacity", "correlated", "discrete"),
    [
        (1, 1, None, True, False),
        (1, 4, 6, True, False),
        (1, 2, 2, False, False),
        (2, 5, 7, False, False),
        (3, 2, 5, False, False),
        (3, 4, 4, False, False),
        (3, 1, 2, False, False),
        (1, 1, 1, False, True),
        (1, 1, 4, True, True),
        (1, 4, 4, True, True),
        (1, 3, None, False, True),
    ],
)
def test_queues_match_the_tagged_customer_of_truncation(servers, n_policy, capacity, correlated, discrete):
    rng = np.random.default_rng(servers + n_policy)
    model = Queue(
        arrival=random_map(rng, 2, 0.25, discrete=discrete),
        service=(random_map if correlated else random_ph)(rng, 2, 0.6 / servers, discrete=discrete),
        servers=servers,
        n_policy=n_policy,
        capacity=capacity,
        time="discrete" if discrete else "continuous",
    )
    twins = [model]
    if not discrete:
        service = disguised(model.service) if servers == 1 else model.service
        twins.append(model.replace(arrival=disguised(model.arrival), service=service))
    for measure in (cdf(0, 0.5, 4, 25), MEAN):
        exact = [row["value"] for row in solve(Scenario(model=model, measures=[measure]), "truncation").rows]
        for twin in twins:
            assert_exact(twin, measure, exact, slack=1e-9)
