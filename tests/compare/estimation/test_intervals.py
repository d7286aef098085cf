from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from qbdlab.compare.estimation.estimators import path_estimates
from qbdlab.compare.estimation.intervals import Estimates, clopper_pearson
from qbdlab.simulate.observers import moments


def estimates(value, **fields):
    return replace(
        Estimates.exact(np.array(value, float)), **{k: np.array(v, float) for k, v in fields.items()}
    )


@pytest.mark.parametrize("successes", [0, 1, 37, 100])
def test_proportions_get_the_exact_binomial_interval(successes):
    expected = stats.binomtest(successes, 100).proportion_ci(0.999, "exact")
    assert clopper_pearson(np.array(successes), np.array(100), 0.001) == pytest.approx(tuple(expected))
    low, high = estimates([successes / 100], trials=[100]).bounds(0.001)
    assert (low[0], high[0]) == pytest.approx(tuple(expected))


@pytest.mark.parametrize("count", [0, 1, 5, 400])
def test_a_poisson_count_gets_garwoods_upper_bound(count):
    _, high = estimates([count], variance=[count], third=[count], above=[1]).bounds(1e-6)
    assert high[0] == pytest.approx(stats.gamma(count + 1).isf(5e-7), rel=1e-6)


def test_a_symmetric_sample_gets_students_interval():
    low, high = estimates([10], variance=[4], freedom=[15]).bounds(1e-5)
    assert (low[0], high[0]) == pytest.approx(stats.t(15, 10, 2).interval(1 - 1e-5), abs=5e-3)


@pytest.mark.parametrize(("chance", "burst"), [(0.005, 1), (0.02, 3), (0.1, 10), (1, 1)])
def test_the_mean_of_rare_bursts_is_covered_in_the_tail_where_student_fails(chance, burst):
    rng, alpha, shape = np.random.default_rng(0), 0.001, (20_000, 400)
    samples = (rng.random(shape) < chance) * rng.exponential(burst, shape)
    summary = moments.no_observations(len(samples))
    moments.observe(samples, summary)
    reach = np.full(len(samples), burst / 2)  # the size of a burst is known only roughly
    low, high = path_estimates(summary, reach, np.zeros(len(samples), bool)).bounds(alpha)
    student = samples.mean(axis=1) + stats.t(399).isf(alpha / 2) * stats.sem(samples, axis=1)
    assert (student < chance * burst).mean() > alpha / 2
    assert (high < chance * burst).mean() <= alpha / 2
    assert (low > chance * burst).mean() <= alpha / 2
