"""The laws with no matrix form, against SciPy's distributions."""

import math

import numpy as np
import pytest
from scipy import stats

from qbdlab.scenarios import (
    Deterministic,
    Empirical,
    Gamma,
    Lognormal,
    Pareto,
    Poisson,
    Queue,
    ScenarioError,
    Uniform,
    Weibull,
)


@pytest.mark.parametrize(
    ("law", "reference"),
    [
        (Uniform(low=0.5, high=2), stats.uniform(0.5, 1.5)),
        (Gamma(mean=2, scv=0.4), stats.gamma(2.5, scale=0.8)),
        (Lognormal(mean=math.exp(0.5), scv=math.e - 1), stats.lognorm(1)),
        (Weibull(mean=6, scv=5), stats.weibull_min(0.5, scale=3)),
        (Pareto(shape=4.5, minimum=0.7), stats.pareto(4.5, scale=0.7)),
        (Empirical(samples=[3, 0, 1, 1]), stats.rv_discrete(values=([0, 1, 3], [0.25, 0.5, 0.25]))),
        (Deterministic(value=1), stats.rv_discrete(values=([1], [1]))),
    ],
)
def test_moments_and_distribution_function(law, reference):
    assert [law.moment(k) for k in range(5)] == pytest.approx([reference.moment(k) for k in range(5)], 1e-9)
    xs = [-1, 0, 0.6, 1, 2.5, 40, math.inf]
    assert [law.cdf(x) for x in xs] == pytest.approx(reference.cdf(xs), rel=1e-12)


@pytest.mark.parametrize("scv", [1e-8, 1e-4, 0.014, 0.015, 1, 300, 1e8])
def test_the_weibull_shape_gives_back_its_scv(scv):
    import mpmath

    with mpmath.workdps(40):
        inverse = 1 / mpmath.mpf(Weibull(mean=1, scv=scv).shape)
        found = mpmath.gamma(1 + 2 * inverse) / mpmath.gamma(1 + inverse) ** 2 - 1
    assert float(found) == pytest.approx(scv, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Uniform(low=1, high=1), "deterministic"),
        (lambda: Uniform(low=-1, high=1), "low: must not be negative"),
        (lambda: Pareto(shape=1, minimum=1), "mean is infinite"),
        (lambda: Gamma(mean=1, scv=1e-20), "scv: must be from"),
        (lambda: Empirical(samples=[1, -2]), "time 2 must not be negative"),
        (lambda: Empirical(samples=[0, 0]), "must not all be 0"),
        (
            lambda: Queue(time="discrete", arrival=Deterministic(value=2), service=Poisson(rate=1)),
            "continuous",
        ),
    ],
)
def test_faults_are_named(build, message):
    with pytest.raises(ScenarioError, match=message):
        build()


def test_samples_compare_by_content_and_round_trip():
    times = np.array([0.1, 0.2, 0.2])
    law = Empirical(samples=times)
    times[0] = 9
    assert law == Empirical(**law.to_dict()) != Empirical(samples=times)
    assert hash(law) == hash(Empirical(samples="[0.1 0.2 0.2]"))
