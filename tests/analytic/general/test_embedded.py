"""Queues with general laws, against closed forms, the Markov solvers and one another."""

from collections import Counter
from fractions import Fraction

import mpmath
import numpy as np
import pytest

from qbdlab.analytic import solve
from qbdlab.scenarios import (
    MAP,
    DeclinedError,
    Deterministic,
    Empirical,
    Erlang,
    Expectation,
    Exponential,
    Gamma,
    Hyperexponential,
    LevelDistribution,
    Lognormal,
    LossProbability,
    Mean,
    Moment,
    Pareto,
    Piece,
    Poisson,
    Quantile,
    Queue,
    Scenario,
    Tail,
    Throughput,
    Uniform,
    UnstableModelError,
    Variance,
    Weibull,
)

from support.answers import assert_exact

BURSTS = MAP(D0=[[-2.2, 0.2], [0.1, -0.5]], D1=[[1.8, 0.2], [0, 0.4]])
SLOW_BURSTS = MAP(D0=[[-0.9001, 1e-4], [1e-4, -1e-4]], D1=[[0.9, 0], [0, 0]])
TWO_SPEEDS = Hyperexponential(probs=[0.9, 0.1], rates=[1.8, 0.2])
MEASURES = [
    LevelDistribution(name="length", levels=[0, 1, 6, 30]),
    LossProbability(name="loss"),
    Throughput(name="throughput"),
    Mean(name="busy-period", of="busy_period"),
    Expectation(name="cost", function=[Piece(first=1, constant=[2]), Piece(first=3, quadratic=[1])]),
    Variance(name="line", of="queue_length"),
    Variance(name="busy", of="busy_servers"),
    Quantile(name="level", of="level", p=[0.9]),
    Moment(name="wait", of="waiting_time", orders=[1, 3]),
    Tail(name="late", of="waiting_time", x=[0, 2.5]),
    Quantile(name="sojourn", of="sojourn_time", p=[0.9]),
]


def assert_same(model, solver, twin, twin_solver=None):
    ours, theirs = (
        solve(Scenario(model=m, measures=MEASURES), s) for m, s in ((model, solver), (twin, twin_solver))
    )
    for row, other in zip(ours.rows, theirs.rows, strict=True):
        assert abs(row["value"] - other["value"]) <= row["error"] + other["error"], (row, other)
        assert row["error"] <= 1e-6 * max(1, row["value"]), row


@pytest.mark.parametrize(("arrival", "capacity"), [(BURSTS, None), (SLOW_BURSTS, 4), (Poisson(rate=3), 12)])
def test_gamma_service_of_whole_shape_is_erlang(arrival, capacity):
    queue = Queue(arrival=arrival, service=Gamma(mean=0.6, scv=1 / 3), capacity=capacity)
    assert_same(queue, "embedded-departures", queue.replace(service=Erlang(phases=3, mean=0.6)))


@pytest.mark.parametrize(("servers", "capacity"), [(1, None), (3, None), (2, 5), (3, 2)])
def test_gamma_arrivals_of_whole_shape_are_erlang(servers, capacity):
    queue = Queue(
        arrival=Gamma(mean=2 / servers, scv=0.5), service=TWO_SPEEDS, servers=servers, capacity=capacity
    )
    assert_same(queue, "embedded-arrivals", queue.replace(arrival=Erlang(phases=2, mean=2 / servers)))


@pytest.mark.parametrize("arrival", [BURSTS, SLOW_BURSTS])
def test_two_methods_agree_on_map_d_1(arrival):
    queue = Queue(arrival=arrival, service=Deterministic(value=0.7))
    assert_same(queue, "embedded-departures", queue, "crommelin")


def erlangs_wait(rate, samples, x):
    """P(wait ≤ x) in M/G/1 with equally likely service times, by Erlang's alternating sum."""
    with mpmath.workdps(60):
        sums, total, n = Counter({Fraction(0): Fraction(1)}), 0, 0
        while sums:
            for used, chance in sums.items():
                left = rate * mpmath.mpmathify(Fraction(x) - used)
                total += mpmath.mpmathify(chance) * mpmath.exp(left) * (-left) ** n / mpmath.factorial(n)
            before, sums, n = sums, Counter(), n + 1
            for used, chance in before.items():
                for sample in (one for one in map(Fraction, samples) if used + one <= x):
                    sums[used + sample] += chance / len(samples)
        return float((1 - rate * mpmath.fsum(samples) / len(samples)) * total)


@pytest.mark.parametrize(
    ("samples", "within"), [([1], 2e-9), ([0.5, 0.9, 1.5], 2e-9), ([2**-0.5, np.pi / 2], 1e-4)]
)
def test_waits_hold_their_error_at_the_kinks(samples, within):
    queue = Queue(arrival=Poisson(rate=0.8), service=Empirical(samples=samples))
    times = [1e-6, samples[0], samples[0] * (1 + 1e-5), samples[0] + samples[-1], 2.345, 7]
    late = [1 - erlangs_wait(0.8, samples, x) for x in times]
    assert_exact(
        "embedded-departures", queue, Tail(name="m", of="waiting_time", x=times), late, within=within
    )
    stays = [
        np.mean([1 - erlangs_wait(0.8, samples, x - s) if x >= s else 1 for s in samples]) for x in times
    ]
    assert_exact(
        "embedded-departures", queue, Tail(name="m", of="sojourn_time", x=times), stays, within=within
    )


def test_a_quantile_lands_on_an_atom():
    queue = Queue(arrival=Poisson(rate=0.1), service=Empirical(samples=[0.3, 2]))
    assert_exact(None, queue, Quantile(name="m", of="sojourn_time", p=[0.2, 0.8]), [0.3, 2], within=1e-9)


@pytest.mark.parametrize("load", [1e-6, 0.9999])
@pytest.mark.parametrize(
    "law",
    [
        Lognormal(mean=1, scv=1e4),
        Weibull(mean=1, scv=30),
        Pareto(shape=2.01, minimum=1),
        Uniform(low=0, high=2),
    ],
    ids=repr,
)
def test_pollaczek_and_khinchines_mean(law, load):
    rate = load / law.moment(1)
    exact = load + rate**2 * law.moment(2) / (2 * (1 - load))
    queue = Queue(arrival=Poisson(rate=rate), service=law)
    assert_exact(None, queue, Mean(name="m", of="level"), exact, within=1e-9)


def test_a_tail_without_a_variance_has_its_waits():
    """The transform of Pareto's law is an incomplete gamma function, and the wait is smooth at 20."""

    def transform(s):
        return 0.4 / (s - 0.2 + 0.2 * 1.5 * s**1.5 * mpmath.gammainc(-1.5, s))

    exact = 1 - float(mpmath.invertlaplace(transform, 20, method="dehoog"))
    queue = Queue(arrival=Poisson(rate=0.2), service=Pareto(shape=1.5, minimum=1))
    assert_exact(None, queue, Tail(name="m", of="waiting_time", x=[20]), exact, within=1e-8, slack=1e-9)


def test_a_heavy_tail_under_bursts_is_the_limit_of_a_large_room():
    queue = Queue(arrival=BURSTS, service=Lognormal(mean=0.3, scv=0.6))
    measures = [
        MEASURES[0],
        Variance(name="level", of="level"),
        Moment(name="wait", of="waiting_time", orders=[2]),
    ]
    endless, large = (
        solve(Scenario(model=one, measures=measures)).table for one in (queue, queue.replace(capacity=90))
    )
    np.testing.assert_allclose(endless.value, large.value, rtol=1e-7)


@pytest.mark.parametrize("load", [0.2, 0.99])
def test_d_m_1_has_its_root(load):
    root = float(-load * mpmath.lambertw(-mpmath.exp(-1 / mpmath.mpf(load)) / load))
    queue = Queue(arrival=Deterministic(value=1 / load), service=Exponential(rate=1))
    assert_exact(None, queue, Mean(name="m", of="sojourn_time"), 1 / (1 - root), within=1e-9)


@pytest.mark.parametrize(("servers", "load"), [(2, 0.5), (12, 0.95)])
def test_m_d_c_has_crommelins_series(servers, load):
    from scipy.special import pdtrc

    n = np.arange(1, 20_000)
    excess = load * pdtrc(n * servers - 1, n * servers * load) - pdtrc(n * servers, n * servers * load)
    queue = Queue(arrival=Poisson(rate=servers * load), service=Deterministic(value=1), servers=servers)
    assert_exact(
        None, queue, Mean(name="m", of="waiting_time"), excess.sum() / load, within=1e-10, slack=1e-12
    )


def test_what_has_no_exact_solver_is_declined_and_an_overload_refused():
    mean, law = [Mean(name="m", of="level")], Lognormal(mean=1, scv=2)
    with pytest.raises(DeclinedError):
        solve(Scenario(model=Queue(arrival=Poisson(rate=1), service=law, servers=2), measures=mean))
    with pytest.raises(UnstableModelError, match="load 2"):
        solve(Scenario(model=Queue(arrival=Poisson(rate=2), service=law), measures=mean))
