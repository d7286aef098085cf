import numpy as np
import pytest

from qbdlab.compare.estimation.steered_runs import SteeredRuns


def interval(values, starts):
    runs = SteeredRuns("splitting", np.arange(1), speed=1e7, handicap=4, charge=1)
    chunk = {"max_unseen_effect": [0.0], "max_bias": [0.0], "size": 1, "starts": starts}
    runs.record(1, [chunk | {"values": part[:, None]} for part in np.split(values, 10)])
    return np.ravel(runs.estimates.bounds(1e-5))


@pytest.mark.parametrize("starts", [2, 3])
def test_a_start_that_is_not_forgotten_widens_the_interval_to_the_truth(starts):
    values = 1 + 0.05 * np.random.default_rng(0).normal(size=360)
    forgotten = interval(values, starts)
    np.testing.assert_array_equal(forgotten, interval(values, 1))
    values[1::starts] += np.random.default_rng(1).exponential(0.25, 360 // starts)
    assert interval(values, 1)[0] > 1 > interval(values, starts)[0]
