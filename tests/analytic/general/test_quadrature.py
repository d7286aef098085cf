"""The counts of Poisson events within each law, against integration in high precision."""

import mpmath
import numpy as np
import pytest

from qbdlab.analytic.general.quadrature import integrable
from qbdlab.analytic.general.uniformization import event_counts
from qbdlab.scenarios import Empirical, Gamma, Lognormal, Pareto, Uniform, Weibull

RATE = 0.7
HOSTILE = [
    *(kind(mean=1, scv=scv) for kind in (Gamma, Lognormal, Weibull) for scv in (1e-8, 0.3, 50, 1e8)),
    Pareto(shape=1.01, minimum=0.01),
    Pareto(shape=300, minimum=1),
    Uniform(low=0, high=2),
    Uniform(low=1, high=1 + 1e-9),
]


def counts(law, most=16):
    with np.errstate(all="ignore"):
        found = event_counts(integrable(law), np.array([[-RATE]]), np.array([[RATE]]), most, 0)
    return [part.ravel() for part in found]


@pytest.mark.parametrize("law", HOSTILE, ids=repr)
def test_mass_and_mean_are_kept(law):
    end, during = counts(law)
    assert (end.sum(), during.sum()) == pytest.approx((1, law.moment(1)), rel=2e-12)


@mpmath.workdps(40)
def test_gamma_counts_are_negative_binomial():
    for scv in (1e-4, 0.3, 1e4):
        shape, odds = mpmath.mpf(1) / scv, mpmath.mpf(RATE) * scv
        exact = [mpmath.binomial(shape + k - 1, k) * odds**k / (1 + odds) ** (shape + k) for k in range(40)]
        np.testing.assert_allclose(
            counts(Gamma(mean=1, scv=scv), 40)[0][:40], np.array(exact, float), rtol=1e-12
        )


def test_pareto_counts_are_incomplete_gamma_functions():
    exact = [1.5 * RATE**1.5 * mpmath.gammainc(k - 1.5, RATE) / mpmath.factorial(k) for k in range(16)]
    np.testing.assert_allclose(
        counts(Pareto(shape=1.5, minimum=1))[0][:16], np.array(exact, float), rtol=1e-13
    )


def test_many_samples_are_gathered_without_loss():
    samples = np.append(np.random.default_rng(0).lognormal(size=30_000), [0, 0, 1e-200, 4e3])
    exact = [
        np.mean(np.exp(-RATE * samples) * (RATE * samples) ** k) / float(mpmath.factorial(k))
        for k in range(16)
    ]
    np.testing.assert_allclose(counts(Empirical(samples=samples))[0][:16], exact, rtol=1e-13)
