"""The formulas for general laws, against closed forms and integrals in high precision."""

import math

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

from qbdlab.analytic import solve
from qbdlab.scenarios import (
    MAP,
    Deterministic,
    Empirical,
    Exponential,
    Gamma,
    Lognormal,
    Pareto,
    Poisson,
    Queue,
    Scenario,
    Uniform,
)

from support.feature_queues import ONE, exactly, values_of

WAIT, SOJOURN = {"kind": "mean", "of": "waiting_time"}, {"kind": "mean", "of": "sojourn_time"}


@pytest.fixture(autouse=True)
def _many_digits():
    with mp.workdps(25):
        yield


@pytest.mark.parametrize(("servers", "rate"), [(1, 1e-4), (3, 400), (5000, 4800), (5000, 5200)])
def test_patience_as_long_as_service_makes_the_level_poisson(servers, rate):
    queue, asked = (
        Queue(arrival=Poisson(rate=rate), service=ONE, servers=servers, patience=ONE),
        {"by": ["erlang-a"]},
    )
    asked["skip"] = ["truncation", "level-reduction"] if servers > 100 else ["truncation"]

    def beyond(level):
        return mp.gammainc(level + 1, 0, rate, regularized=True)

    waiting = mp.mpf(rate) * beyond(servers - 1) - servers * beyond(servers)
    exactly(queue, waiting / rate, kind="abandonment_probability", **asked)
    exactly(queue, beyond(servers + 2), kind="tail", of="level", x=[servers + 2], **asked)
    exactly(queue, [math.exp(-0.7)], kind="tail", of="sojourn_time", x=[0.7], **asked)


@pytest.mark.parametrize(("rate", "timeout"), [(0.5, 1e-6), (1, 1e4), (50, 30)])
def test_one_server_and_a_timeout(rate, timeout):
    queue = Queue(arrival=Poisson(rate=rate), service=ONE, patience=Deterministic(value=timeout))
    growth = mp.exp((rate - 1) * mp.mpf(timeout))
    within = rate * (timeout if rate == 1 else (growth - 1) / (rate - 1))
    abandon = rate * growth / (1 + within + rate * growth)
    exactly(queue, abandon, kind="abandonment_probability")
    exactly(queue, timeout, kind="quantile", of="waiting_time", p=[1 - float(abandon) / 2])


@pytest.mark.parametrize(
    ("patience", "survival", "limited_mean"),
    [
        (
            Pareto(shape=1.5, minimum=1),
            lambda x: min(1, x**-1.5),
            lambda x: x if x < 1 else 3 - 2 / mp.sqrt(x),
        ),
        (Empirical(samples=[0, 1]), lambda x: (x < 1) / 2, lambda x: min(x, 1) / 2),
    ],
)
def test_the_wait_of_the_served_under_any_patience(patience, survival, limited_mean):
    def served(power):
        return mp.quad(
            lambda x: x**power * survival(x) * 3 * mp.exp(3 * limited_mean(x) - 2 * x), [0, 1, 8, mp.inf]
        )

    queue = Queue(arrival=Poisson(rate=3), service=ONE, servers=2, patience=patience)
    exactly(queue, served(1) / (1 + mp.mpf(1) / 3 + served(0)), among="served", **WAIT)


@pytest.mark.parametrize(
    ("service", "density", "work", "edges"),
    [
        (ONE, lambda x: mp.exp(-x), lambda x: 1 - (1 + x) * mp.exp(-x), [0, 3, 9, 14, 25, mp.inf]),
        (Uniform(low=0.5, high=1.5), lambda x: 1, lambda x: (x * x - 0.25) / 2, [0.5, 1.4, 1.499, 1.5]),
    ],
)
@pytest.mark.parametrize("rate", [0.01, 0.9999])
def test_short_jobs_first(service, density, work, edges, rate):
    found = rate * service.moment(2) / 2
    wait = mp.quad(lambda x: density(x) * found / (1 - rate * work(x)) ** 2, edges)
    exactly(Queue(arrival=Poisson(rate=rate), service=service, discipline="sjf"), wait, **WAIT)


def test_jobs_of_equal_size_keep_their_order():
    """Three sizes are three classes. Under srpt a job of size 2 is preempted only in its first half."""
    queue = Queue(arrival=Poisson(rate=0.9), service=Empirical(samples=[0, 1, 2]), discipline="sjf")
    exactly(queue, 0.75 * (1 + 1 / 0.7 + 1 / 0.07) / 3, **WAIT)
    waits = [0, 0.3 / 0.7, 0.75 / 0.07]
    exactly(queue.replace(discipline="srpt"), np.mean(waits), **WAIT)
    exactly(queue.replace(discipline="srpt"), np.mean(np.add(waits, [0, 1, 1 + 1 / 0.7])), **SOJOURN)


def test_srpt_with_an_infinite_variance():
    rate, slowdown = 0.3, lambda x: 1 / (1 - 0.3 * 3 * (1 - 1 / mp.sqrt(x)))
    wait = mp.quad(lambda u: 3 * u**2 * rate * (2 / u - 1.5) * slowdown(u**-2) ** 2, [0, 0.1, 1])
    residence = 1 + mp.quad(lambda u: 2 * slowdown(u**-2), [0, 0.1, 1])
    queue = Queue(arrival=Poisson(rate=rate), service=Pareto(shape=1.5, minimum=1), discipline="srpt")
    exactly(queue, wait + residence, **SOJOURN)


def test_sjf_where_most_jobs_are_all_but_instant():
    service, rate = Gamma(mean=1, scv=100), 1e-9  # at so light a load the order does not matter
    (wait,), _ = values_of(Queue(arrival=Poisson(rate=rate), service=service, discipline="sjf"), **WAIT)[
        "mg1-formulas"
    ]
    assert wait == pytest.approx(rate * service.moment(2) / 2, rel=1e-8)


@pytest.mark.parametrize(("discipline", "factor"), [("lcfs", 1 / (1 - 0.6)), ("random", 1 / (1 - 0.3))])
def test_the_order_of_service_widens_the_wait(discipline, factor):
    queue = Queue(arrival=Poisson(rate=0.6), service=Deterministic(value=1), discipline=discipline)
    exactly(queue, [0.75, (2 * 0.75**2 + 0.5) * factor], kind="moment", of="waiting_time", orders=[1, 2])


@pytest.mark.parametrize(("discipline", "found"), [("priority", 0.25 / 2 + 0.75), ("preemptive", 0.25 / 2)])
def test_a_high_class_beside_an_unstable_one(discipline, found):
    classes = [
        {"name": "high", "arrival": Poisson(rate=0.25), "service": Deterministic(value=1)},
        {"name": "low", "arrival": Poisson(rate=5), "service": Deterministic(value=2)},
    ]
    exactly(Queue(classes=classes, discipline=discipline), found / 0.75, customer_class="high", **WAIT)


@pytest.mark.parametrize(
    "law", [Deterministic(value=1), Lognormal(mean=1, scv=20), Pareto(shape=1.5, minimum=0.3)]
)
def test_classes_in_order_of_arrival_have_the_level_of_one_class(law):
    """The plain queue is solved by its chain at departures."""
    asked = {"kind": "level_distribution", "levels": [0, 1, 12]}
    (plain, _), *_ = values_of(Queue(arrival=Poisson(rate=0.9), service=law), **asked).values()
    classes = [{"name": str(rate), "arrival": Poisson(rate=rate), "service": law} for rate in (0.2, 0.7)]
    exactly(Queue(classes=classes), plain, **asked)


def test_a_system_with_vacations_is_empty_only_until_their_first_arrival():
    queue = Queue(arrival=Poisson(rate=0.5), service=Deterministic(value=1), vacation=Deterministic(value=4))
    exactly(queue, 0.5 * -math.expm1(-2) / 2, kind="level_distribution", levels=[0])


def test_a_class_under_processor_sharing_is_geometric():
    classes = [
        {"name": "a", "arrival": Poisson(rate=0.2), "service": Lognormal(mean=1, scv=50)},
        {"name": "b", "arrival": Poisson(rate=0.1), "service": Pareto(shape=1.5, minimum=2)},
    ]
    queue = Queue(classes=classes, discipline="sharing")
    exactly(queue, [0.5, 0.5**61], kind="level_distribution", levels=[0, 60], customer_class="a")


def test_a_poisson_number_at_infinite_servers():
    queue = Queue(arrival=Poisson(rate=3), service=Uniform(low=1, high=3), servers="inf")
    both = ["product-form", "infinite-servers"]
    exactly(queue, stats.poisson.pmf([0, 6], 6), kind="level_distribution", levels=[0, 6], by=both)
    exactly(queue, 2.5, kind="quantile", of="sojourn_time", p=[0.75], by=both)


def test_fixed_service_at_infinite_servers_counts_the_arrivals_in_a_window():
    from scipy.linalg import expm

    bursts = MAP(D0=[[-9, 1], [0.5, -0.5]], D1=[[8, 0], [0, 0]])
    counting = expm(2 * (np.kron(np.eye(4), bursts.D0) + np.kron(np.eye(4, k=1), bursts.D1)))
    chances = (bursts.initial() @ counting[:2]).reshape(4, 2).sum(axis=1)
    queue = Queue(arrival=bursts, service=Deterministic(value=2), servers="inf")
    exactly(queue, chances, kind="level_distribution", levels=[0, 1, 2, 3])


def test_engset_loses_as_if_one_source_were_absent():
    queue = Queue(
        arrival=Poisson(rate=0.5), service=Gamma(mean=1, scv=7), servers=2, capacity=2, population=6
    )
    exactly(queue, stats.binom.pmf(2, 5, 1 / 3) / stats.binom.cdf(2, 5, 1 / 3), kind="loss_probability")
    assert values_of(queue.replace(service=Exponential(rate=1)), kind="loss_probability").keys() > {
        "product-form"
    }


@pytest.mark.parametrize(("discipline", "of"), [("priority", "waiting_time"), ("preemptive", "sojourn_time")])
def test_the_distribution_of_a_time_under_gamma_laws_is_that_under_erlang_laws(discipline, of):
    def found(law):
        classes = [
            {"name": name, "arrival": Poisson(rate=0.3), "service": law | {"mean": mean}}
            for name, mean in (("a", 0.5), ("b", 2))
        ]
        measure = {"name": "m", "kind": "tail", "of": of, "x": [0, 6], "class": "b"}
        scenario = Scenario(model=Queue(classes=classes, discipline=discipline), measures=[measure])
        return solve(scenario, "workload" if "phases" in law else "mg1-formulas").rows

    pairs = zip(found({"kind": "gamma", "scv": 0.5}), found({"kind": "erlang", "phases": 2}), strict=True)
    for one, other in pairs:
        assert abs(one["value"] - other["value"]) <= one["error"] + other["error"] < 1e-7


def test_a_vacation_adds_its_remainder_to_the_wait_of_m_d_1():
    """Below one service the plain wait has P(≤ x) = (1 - ρ) exp(λ x). The remainder is uniform up to 2."""
    laws = {
        "service": {"kind": "deterministic", "value": 1},
        "vacation": {"kind": "deterministic", "value": 2},
    }
    measure = {"name": "m", "kind": "distribution", "of": "waiting_time", "x": [0.6, 1]}
    scenario = Scenario(model=Queue(arrival=Poisson(rate=0.5), **laws), measures=[measure])
    rows = solve(scenario).rows
    assert len(rows) == 2
    for row in rows:
        assert abs(row["value"] - (math.exp(row["x"] / 2) - 1) / 2) <= row["error"] < 1e-7


def test_all_who_come_are_served():
    queue = Queue(
        arrival=Poisson(rate=0.2), service=Deterministic(value=1), batch=[0.5, 0.5], discipline="lcfs"
    )
    exactly(queue, [0.3], kind="throughput")
