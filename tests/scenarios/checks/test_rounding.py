import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qbdlab.scenarios import MAP, PH, Levels, MarkedQBD, MeanLevel, Queue, Scenario, ScenarioError

from support.models import random_map, random_ph


def with_alpha(alpha):
    return PH(alpha=alpha, T=-np.eye(len(alpha)))


@pytest.mark.parametrize(
    "alpha",
    [[0.333] * 3, [0.33] * 3, ["1/3", 0.333, 0.333], [0.063, 0.938], [0.1, 0.5667, 0.3334], [0.1429] * 7],
)
def test_rounded_vector_is_scaled(alpha):
    process = with_alpha(alpha)
    assert math.fsum(process.alpha) == pytest.approx(1, abs=3e-16)
    assert len(process.repairs) == 1


@pytest.mark.parametrize(
    "alpha",
    [
        [0.5, 0.4],
        [0.3] * 3,
        [0.5, 0.49],
        [0.25, 0.74],
        [0.5, 0.25, 0.24],
        [0.5, 0.499],
        [0.333, 0.333, 0.332],
        [0.9999, 0],
        [0.11] * 8 + [0.1],
        ["1/3", "1/3", "1/4"],
        [0.5, 0.5000001],
    ],
)
def test_mistake_is_refused(alpha):
    with pytest.raises(ScenarioError, match="alpha: sums to"):
        with_alpha(alpha)


@pytest.mark.parametrize("row", [[-3.3, 0.2, 3], [-10.1, 2.5, 7.5], [-100, 0.333, 99.5], [-1e9, 1, 1e9]])
def test_mistaken_rates_are_refused(row):
    with pytest.raises(ScenarioError, match=r"row 1 of D0 \+ D1 sums to"):
        MAP(D0=[row[:2], [1, -2]], D1=[[row[2], 0], [0, 1]]).in_time()


@given(st.integers(0, 10**6), st.booleans(), st.sampled_from([".4f", ".6f", ".4g", ".8g", ".15g"]))
def test_printed_tables_are_mended(seed, discrete, style):
    rng = np.random.default_rng(seed)
    exact = random_map(rng, 4, 0.3, discrete=discrete)
    printed = np.vectorize(lambda entry: float(format(entry, style)))
    model = Queue(
        arrival=MAP(D0=printed(exact.D0), D1=printed(exact.D1)),
        service=random_ph(rng, 2, 0.6, discrete=discrete),
        time="discrete" if discrete else "continuous",
    )
    rows = np.hstack(model.arrival.matrices())
    assert all(abs(math.fsum(row) - discrete) <= 5e-16 * np.abs(row).sum() for row in rows)
    np.testing.assert_allclose(rows, np.hstack(exact.matrices()), atol=2e-3)
    scenario = Scenario(model=model, measures=[MeanLevel(name="mean")])
    again = Scenario(**scenario.to_dict())
    assert (again, again.repairs) == (scenario, ())


def test_repair_keeps_rates_and_says_where_and_how_much():
    arrival = MAP(D0=[[-1, 0.333], [1, -2]], D1=[[0.333, 0.333], [0, 1]])
    scenario = Scenario(
        model=Queue(arrival=arrival, service=with_alpha([1])), measures=[MeanLevel(name="mean")]
    )
    np.testing.assert_allclose(scenario.model.arrival.D0, [[-0.999, 0.333], [1, -2]], rtol=1e-15)
    (repair,) = scenario.repairs
    assert repair.startswith("model.arrival: row 1 of D0 + D1 missed its sum by 0.001,")
    assert arrival.D0[0, 0] == -1


def test_marked_parts_follow_their_totals():
    entry = Levels(first=1, down=0.334, local=0.334, up=0.333, marked={"down": 0.334, "local": 0.167})
    mended = MarkedQBD(levels=[Levels(first=0, up=1), entry], time="discrete").levels[1]
    assert mended.marked.down == mended.down
    assert mended.marked.local == pytest.approx(mended.local / 2)
