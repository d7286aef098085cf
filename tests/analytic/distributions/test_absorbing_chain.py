"""Every statistic of the Markov models, against closed forms, Little's law and dense linear algebra."""

import numpy as np
import pytest
from scipy import integrate, special
from scipy.linalg import expm

from qbdlab.analytic import chain_of, solve
from qbdlab.scenarios import (
    MAP,
    PH,
    Distribution,
    Erlang,
    Geometric,
    InputError,
    Mean,
    Moment,
    Poisson,
    Quantile,
    Queue,
    Scenario,
    Start,
    Tail,
    Throughput,
    UnstableModelError,
    Variance,
)

from support.answers import assert_exact
from support.dense import generator
from support.queues import disguised, mm1

SOLVER = "absorbing-chain"
BURSTS = MAP(D0=[[-2.2, 0.2], [0.1, -0.5]], D1=[[1.8, 0.2], [0, 0.4]])
TWO_SLOTS = PH(alpha=[0.6, 0.4], T=[[0.2, 0.3], [0.1, 0.5]])


def values(model, *measures, starts=()):
    return [row["value"] for row in solve(Scenario(model=model, measures=measures, starts=starts)).rows]


@pytest.mark.parametrize("load", [0.01, 0.5, 0.95])
def test_mm1_has_its_closed_forms(load):
    rate, model = 1 - load, mm1(load)

    def check(measure, exact):
        assert_exact(SOLVER, model, measure, exact, within=1e-8, slack=1e-14)

    check(Tail(name="m", of="sojourn_time", x=[0, 3, 40]), np.exp(-rate * np.array([0, 3, 40])))
    check(Quantile(name="m", of="sojourn_time", p=[0.1, 0.999]), -np.log([0.9, 0.001]) / rate)
    check(Quantile(name="m", of="waiting_time", p=[0.6]), max(np.log(load / 0.4) / rate, 0))
    check(Variance(name="m", of="level"), load / rate**2)
    check(Tail(name="m", of="queue_length", x=[0.5, 7]), load ** np.array([2, 9]))
    check(Moment(name="m", of="busy_period", orders=[1, 2]), [1 / rate, 2 / rate**3])


def test_the_busy_period_of_mm1_has_its_bessel_density():
    def density(t):
        return np.exp(-1.7 * t) * special.iv(1, 2 * t * 0.7**0.5) / (t * 0.7**0.5)

    exact = [integrate.quad(density, 0, x, epsabs=1e-13)[0] for x in (0.5, 20)]
    assert_exact(SOLVER, mm1(0.7), Distribution(name="m", of="busy_period", x=[0.5, 20]), exact, slack=1e-13)


def test_a_tiny_tail_keeps_its_digits():
    assert values(mm1(0.5), Tail(name="m", of="level", x=[199])) == pytest.approx([0.5**200], rel=1e-9, abs=0)


def test_a_quantile_on_a_tie_is_the_lower_value():
    assert values(mm1(0.5), Quantile(name="m", of="level", p=[0.5, 0.75, 0.76])) == [0, 1, 2]


@pytest.mark.parametrize(
    "queue",
    [
        Queue(arrival=BURSTS, service=Erlang(phases=2, mean=1), servers=2, n_policy=4, capacity=7),
        Queue(arrival=Poisson(rate=0.3), service=BURSTS, n_policy=3),
        Queue(arrival=disguised(BURSTS), service=disguised(Erlang(phases=2, mean=0.8))),
        Queue(arrival=Geometric(p=0.6), service=TWO_SLOTS, servers=2, n_policy=3, time="discrete"),
        Queue(arrival=TWO_SLOTS, service=Geometric(p=0.4), capacity=3, time="discrete"),
    ],
)
def test_littles_law_holds(queue):
    means = [Mean(name=of, of=of) for of in ("level", "queue_length", "sojourn_time", "waiting_time")]
    level, line, sojourn, wait, rate = values(queue, *means, Throughput(name="rate"))
    assert [level, line] == pytest.approx([rate * sojourn, rate * wait], rel=1e-9)


def test_transients_and_passages_match_dense_algebra():
    queue = Queue(arrival=BURSTS, service=Erlang(phases=2, mean=1), capacity=4)
    Q, offsets = generator(chain_of(queue))
    levels, start = np.repeat(range(5), np.diff(offsets)), [Start(name="s", level=0, arrival_phase=[1, 0])]
    square = Moment(name="m", of="level", orders=[2], at=[3])
    assert_exact(SOLVER, queue, square, expm(3 * Q)[0] @ levels**2, starts=start, slack=1e-14)
    below, passage = Q[levels < 4][:, levels < 4], {"name": "m", "of": "passage_time", "to": 4}
    assert_exact(SOLVER, queue, Tail(x=[9], **passage), expm(9 * below)[0].sum(), starts=start, slack=1e-14)
    second = 2 * np.linalg.matrix_power(below, -2)[0].sum()
    assert_exact(SOLVER, queue, Moment(orders=[2], **passage), second, starts=start, slack=1e-14)


def test_the_second_customer_may_find_the_first():
    measure, start = Mean(name="m", of="sojourn_time", customers=[1, 2]), [Start(name="empty", level=0)]
    assert_exact(SOLVER, mm1(3), measure, [1, 1.75], starts=start)


def test_what_is_infinite_is_refused():
    with pytest.raises(UnstableModelError):
        values(mm1(1), Quantile(name="m", of="sojourn_time", p=[0.5]))
    draining, start = {"name": "m", "of": "passage_time", "to": 0}, [Start(name="one", level=1)]
    with pytest.raises(InputError, match="infinite"):
        values(mm1(2), Variance(**draining), starts=start)
    with pytest.raises(InputError, match="infinite"):
        values(mm1(2), Quantile(p=[0.6], **draining), starts=start)
    assert values(mm1(2), Distribution(x=[300], **draining), starts=start) == pytest.approx([0.5])
