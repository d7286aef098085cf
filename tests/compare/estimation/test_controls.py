"""Control variates from the known moments of a queue's laws."""

import math
from dataclasses import replace

import numpy as np
import pytest

from qbdlab.analytic import solve
from qbdlab.compare.estimation.controls import controlled
from qbdlab.compare.estimation.estimators import RatioEstimator
from qbdlab.compare.estimation.intervals import Estimates
from qbdlab.scenarios import Gamma, Mean, Poisson, Queue, Scenario
from qbdlab.simulate.experiments.long_run import LongRun
from qbdlab.simulate.experiments.preparation import engine_for

BURSTY = {"kind": "map", "D0": [[-1.1, 0.2], [0.3, -0.5]], "D1": [[0.8, 0.1], [0, 0.2]]}


def test_controls_narrow_the_interval_and_keep_its_coverage():
    rng, runs, trials = np.random.default_rng(0), 128, 400
    covered, narrowing = 0, []
    for _ in range(trials):
        draws = rng.lognormal(0, 1, (runs, 1))
        values = 3 * draws + rng.normal(size=(runs, 1))
        errors = (values - values.mean()) / runs
        plain = Estimates.exact(values.mean(axis=0))
        plain = Estimates(
            **vars(plain) | {"variance": (errors**2).sum(axis=0), "freedom": np.array([runs - 1.0])}
        )
        better = controlled(plain, errors, draws - math.exp(0.5), np.zeros(1))
        low, high = better.bounds(0.05)
        covered += bool(low[0] < 3 * math.exp(0.5) < high[0])
        narrowing.append(better.variance[0] / plain.variance[0])
    assert covered >= 0.93 * trials
    assert np.median(narrowing) < 0.05


def test_a_control_whose_mean_rests_on_a_draw_that_no_run_met_is_left_out():
    rng, runs = np.random.default_rng(0), 128
    noise = rng.normal(size=(runs, 1))
    errors = (noise - noise.mean()) / runs
    plain = replace(Estimates.exact(np.ones(1)), variance=(errors**2).sum(axis=0))
    assert controlled(plain, errors, noise, np.zeros(1)).variance < plain.variance / 100
    assert controlled(plain, errors, noise - 3, np.zeros(1)).value == plain.value


@pytest.mark.parametrize("arrival", [Poisson(rate=0.6), BURSTY])
def test_the_surprises_of_a_run_save_most_of_the_variance_of_a_mean_wait(arrival):
    queue = Queue(arrival=arrival, service=Gamma(mean=1, scv=2))
    asked = Scenario(model=queue, measures=[Mean(name="wait", of="waiting_time")])
    experiment = LongRun(asked)
    seen = experiment.run(engine_for(asked, "compiled"), range(128), 500, None, np.random.default_rng(0))
    better, plain = (
        RatioEstimator(experiment, one, 500).point_estimates({}, None, 0)
        for one in (seen, seen._replace(surprises=0 * seen.surprises))
    )
    assert better.variance < plain.variance / 4
    assert abs(better.value - solve(asked).rows[0]["value"]) < 4 * np.sqrt(better.variance)
