"""The simulation of fluid queues, against closed forms."""

import numpy as np
import pytest
from scipy import stats

from qbdlab.compare import simulate
from qbdlab.scenarios import DeclinedError, Fluid, Mean, Quantile, Scenario, Start, Tail, Variance
from qbdlab.simulate import check_model
from qbdlab.simulate.fluid.sampling import Sampler

ON_OFF = Fluid(generator=[[-0.4, 0.4], [1, -1]], inflow=[0, 2], outflow=1)
BUSY, DECAY = 0.8 / 1.4, 0.6


def simulated(model, *measures, starts=(), **settings):
    return simulate(Scenario(model=model, starts=starts, measures=measures), jobs=1, cache=False, **settings)


def test_coupling_from_the_past_draws_the_stationary_level():
    levels = Sampler(ON_OFF, None, None, 20).draw(40_000, 1.0, 10**8, np.random.default_rng(0)).levels
    for column in (0, -1):
        busy = levels[:, column][levels[:, column] > 0]
        assert stats.binomtest(len(busy), len(levels), BUSY).pvalue > 1e-3
        assert stats.kstest(busy * DECAY, "expon").pvalue > 1e-3


def test_each_statistic_gets_an_interval_that_holds():
    of = {"of": "level", "rtol": 0.2}
    measures = Mean(name="m", **of), Variance(name="v", **of), Quantile(name="q", p=[0.3, 0.9], **of)
    exact = [BUSY / DECAY, BUSY * (2 - BUSY) / DECAY**2, 0, np.log(10 * BUSY) / DECAY]
    for row, value in zip(simulated(ON_OFF, *measures).rows, exact, strict=True):
        assert row["low"] <= value <= row["high"] <= row["low"] + 0.22 * value


def test_a_path_without_a_change_of_phase_is_exact():
    rising, start = Fluid(generator=[[0]], inflow=0.3, outflow=0, capacity=2), [Start(name="s", level=0.5)]
    rows = simulated(rising, Mean(name="m", of="level", at=[0, 1, 9]), starts=start).rows
    assert [row["estimate"] for row in rows] == pytest.approx([0.5, 0.8, 2], rel=1e-14)


@pytest.mark.parametrize("capacity", [None, 1e5])
def test_a_rare_long_burst_is_never_left_out(capacity):
    """It comes once in 1e9, lasts 1e5, and adds about 20 to a mean of 1."""
    generator = [[-0.4 - 1e-9, 0.4, 1e-9], [1, -1, 0], [1e-5, 0, -1e-5]]
    model = Fluid(generator=generator, inflow=[0, 2, 2], outflow=1, capacity=capacity)
    found = simulated(model, Mean(name="m", of="level"), Tail(name="t", of="level", x=[1]), budget=10**7)
    assert found.rows[0]["high"] is None or found.rows[0]["high"] > 30
    assert "rare phase" in found.notes[0]


def test_simpy_declines():
    with pytest.raises(DeclinedError, match="compiled engine"):
        check_model(Scenario(model=ON_OFF, measures=[Mean(name="m", of="level")]), "simpy")
