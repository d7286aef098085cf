"""Walks whose first coordinate has a rare overloaded phase, against that coordinate's own queue."""

import numpy as np
import pytest
from scipy.stats import poisson

from qbdlab.analytic import solve
from qbdlab.analytic.multi.strip import Strips
from qbdlab.analytic.multi.walk import Walk
from qbdlab.scenarios import (
    MAP,
    DeclinedError,
    Exponential,
    LevelDistribution,
    MeanLevel,
    PhaseDistribution,
    Queue,
    Scenario,
    Start,
)

from support.dense import stationary
from support.lattices import (
    assert_covered,
    dense_generator,
    independent,
    lattice,
    means_of,
    random_lattice,
    tandem,
)

UNIT = np.eye(2)


def drawn(seed):
    """A tandem or two separate queues, and the mean of the first queue alone."""
    rng = np.random.default_rng(seed)
    leave = 10 ** rng.uniform(-8, -1)
    entry = leave * 10 ** rng.uniform(-16, -3)
    arrivals, switches = (
        np.diag([rng.uniform(0.05, 0.3), rng.uniform(1.2, 3)]),
        np.array([[0, entry], [leave, 0]]),
    )
    second = {(-1, 1): UNIT} if seed % 2 else {(-1, 0): UNIT, (0, 1): UNIT}
    model = lattice({(1, 0): arrivals, (0, -1): 8 * UNIT, (0, 0): switches} | second)
    process = MAP(D0=switches - np.diag((switches + arrivals).sum(axis=1)), D1=arrivals)
    return model, solve(means_of(Queue(arrival=process, service=Exponential(rate=1)))).rows[0]


@pytest.mark.parametrize("seed", range(8))
def test_a_rare_overload_is_in_the_mean(seed):
    model, alone = drawn(seed)
    row = solve(means_of(model), "corrected-multiplicative").rows[0]
    assert abs(row["value"] - alone["value"]) <= row["error"] + alone["error"] < 1e-7 * max(1, alone["value"])


def test_the_truncation_declines_what_lies_beyond_its_box():
    rare = {(1, 0): np.diag([0.1, 2]), (0, 0): [[0, 1e-22], [1e-8, 0]]}
    model = lattice(rare | {(-1, 0): UNIT, (0, 1): 0.1 * UNIT, (0, -1): UNIT})
    assert "too large" in solve(means_of(model), "truncation").declined["mean"]


def test_a_strip_matches_dense_algebra():
    model = random_lattice(np.random.default_rng(0), 2, 2)
    exact, strips = (
        stationary(dense_generator(model, 20)).reshape(20, 20, 2),
        Strips(Walk.of(model), np.array([9, 99])),
    )
    for measure, expected in [
        (
            LevelDistribution(name="m", levels=[(0, 0), (2, 1), (1, 3)], phase=2),
            exact[[0, 2, 1], [0, 1, 3], 1],
        ),
        (PhaseDistribution(name="m", phases=[1, 2]), exact.sum(axis=(0, 1))),
        (MeanLevel(name="m"), [exact.sum(axis=(other, 2)) @ np.arange(20) for other in (1, 0)]),
    ]:
        values, errors = strips.answer(measure)
        assert (np.abs(values - expected) <= errors + 1e-11).all()
        assert (errors < 1e-8).all()


@pytest.mark.parametrize(("family", "loads"), [(tandem, (0.2, 0.99999)), (independent, (0.9999, 0.99999))])
def test_heavy_load_needs_no_box(family, loads):
    assert_covered(solve(means_of(family(*loads))), np.divide(loads, np.subtract(1, loads)), slack=1e-5)


def test_two_long_coordinates_that_depend_on_each_other_are_declined():
    with pytest.raises(DeclinedError, match="more than one coordinate is long"):
        Strips(Walk.of(tandem(0.999, 0.999)), np.array([28_000, 28_000])).answer(MeanLevel(name="m"))


def test_a_transient_tail_has_its_digits():
    measure, starts = LevelDistribution(name="m", levels=[(40, 25)], at=[1]), [Start(name="s", level=(0, 0))]
    (row,) = solve(Scenario(model=lattice({(1, 0): 2, (0, 1): 1}), starts=starts, measures=[measure])).rows
    assert row["value"] == pytest.approx(poisson.pmf(40, 2) * poisson.pmf(25, 1), rel=1e-11, abs=0)
