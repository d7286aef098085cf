"""Each law's sampler, tail and hazard curve, against the law's own distribution function."""

import numpy as np
import pytest
from scipy import stats

from qbdlab.scenarios import (
    PH,
    DeclinedError,
    Deterministic,
    Empirical,
    Erlang,
    Exponential,
    Gamma,
    Geometric,
    Hyperexponential,
    Law,
    Lognormal,
    Pareto,
    Uniform,
    Weibull,
)
from qbdlab.simulate.engines.draws import draws_of, hazard_curve, require_sampler, support, survival_on_grid
from qbdlab.simulate.kernels.random_bits import seed_words
from qbdlab.simulate.kernels.variates import fill_normal

from support.orbits import bean_me

GENERAL = [
    Exponential(rate=3),
    Erlang(phases=3, mean=2),
    Deterministic(value=0.7),
    Uniform(low=0.5, high=2),
    Gamma(mean=2, scv=0.4),
    Gamma(mean=2, scv=6),
    Lognormal(mean=2, scv=3),
    Weibull(mean=2, scv=4),
    Pareto(shape=2.5, minimum=0.4),
    Empirical(samples=[0.2, 0.2, 1, 5]),
]
WITH_PHASES = [
    (Hyperexponential(probs=[0.9, 0.1], rates=[2, 0.1]), False),
    (PH(alpha=[1, 0], T=[[-2, 2], [0, -1]]), False),
    (bean_me(), False),
    (Geometric(p=0.3), True),
    (PH(alpha=[0.5, 0.5], T=[[0.2, 0.7], [0, 0.4]]), True),
]
LAWS = [*((law, False) for law in GENERAL), *WITH_PHASES]


@pytest.mark.parametrize(("law", "discrete"), LAWS, ids=lambda one: getattr(one, "kind", ""))
def test_draws_and_tail_follow_the_distribution_function(law, discrete):
    law, count = law.in_time(discrete), 200_000
    times, survival = survival_on_grid(law, discrete, range(-3, 4), 2)
    exact = np.array([1 - law.cdf(time, discrete) for time in times])
    assert survival == pytest.approx(exact, abs=1e-9)

    draws = draws_of(law, discrete)(np.random.default_rng(1), count)
    above = (draws[:, None] > times).sum(axis=0)
    low, high = stats.binom.interval(1 - 1e-5, count, exact.clip(0, 1))
    assert ((low <= above) & (above <= high)).all()
    assert support(law)[0] <= draws.min() <= draws.max() <= support(law)[1]


def test_an_interval_can_begin_in_another_phase():
    draws = draws_of(Erlang(phases=4, mean=4), False, np.array([0, 0, 0.5, 0.5]))
    assert draws(np.random.default_rng(1), 100_000).mean() == pytest.approx(1.5, abs=0.02)


def test_normal_draws_are_right_in_the_body_and_beyond_the_ziggurat():
    draws = np.empty(4_000_000)
    fill_normal(seed_words(np.random.default_rng(1)), 0.0, 1.0, draws)
    edges = np.array([-np.inf, -4, -3.7, *np.linspace(-3.5, 3.5, 71), 3.7, 4, np.inf])
    expected = len(draws) * np.diff(stats.norm.cdf(edges))
    assert stats.chisquare(np.histogram(draws, edges)[0], expected).pvalue > 1e-4


@pytest.mark.parametrize("law", GENERAL, ids=lambda law: law.kind)
def test_the_hazard_curve_gives_back_the_survival(law):
    times, hazards = hazard_curve(law, 40.0)
    for x in law.moment(1) * np.array([0.3, 0.9, 1.3, 6]):
        assert np.exp(-np.interp(x, times, hazards)) == pytest.approx(1 - law.cdf(x), rel=1e-5, abs=1e-15)


def test_a_law_with_no_sampler_is_declined():
    class Triangle(Law):
        def moment(self, order, discrete=False):
            return 2 / (order + 2)

        def cdf(self, x, discrete=False):
            return min(x, 1) ** 2

    with pytest.raises(DeclinedError, match='no sampler for the service law, a "Triangle"'):
        require_sampler("service", Triangle())
