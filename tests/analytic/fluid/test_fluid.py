"""Fluid queues, against closed forms and one method against the other."""

from math import comb

import mpmath
import numpy as np
import pytest
from scipy import integrate, special

from qbdlab.analytic import fluid_matrices, solve
from qbdlab.scenarios import (
    Distribution,
    Fluid,
    InputError,
    LevelDistribution,
    LossProbability,
    Mean,
    Moment,
    Quantile,
    Scenario,
    ScenarioError,
    Start,
    Tail,
    UnstableModelError,
    load,
)

from support.answers import assert_exact

MEAN = Mean(name="m", of="level")
each_solver = pytest.mark.parametrize("solver", ["fluid-doubling", "fluid-spectral"])


def on_off(rate, capacity=None):
    """The level falls in phase 1 and rises in phase 2, at speed 1. It stops rising at rate 1."""
    return Fluid(generator=[[-rate, rate], [1, -1]], inflow=[0, 2], outflow=1, capacity=capacity)


def anick_mitra_sondhi(sources, rate, speed, x):
    """P(level > x), from the roots of that paper's quadratics. A source is on for a mean time of 1."""
    roots = []
    for k in range(sources // 2 + 1):
        half, gap = sources / 2, (sources / 2 - k) ** 2
        linear = 2 * (1 - rate) * gap - sources * (1 + rate) * (half - speed)
        found = np.roots([gap - (half - speed) ** 2, linear, -((1 + rate) ** 2) * (half**2 - gap)]).real
        roots += list(found[:1] if gap == 0 else found)
    stable = np.array([root for root in roots if root < -1e-9])
    generator = np.diag(rate * np.arange(sources, 0, -1), 1) + np.diag(np.arange(1.0, sources + 1), -1)
    generator -= np.diag(generator.sum(axis=1))
    total = 0
    for root in stable:
        mode = np.linalg.svd((root * np.diag(np.arange(sources + 1) - speed) - generator).T)[2][-1]
        others = stable[stable != root]
        weight = (rate / (1 + rate)) ** sources * np.prod(others / (others - root))
        total = total + weight * mode.sum() / mode[-1] * np.exp(root * np.array(x))
    return total


@each_solver
def test_the_catalogue_has_the_closed_form_of_anick_mitra_and_sondhi(solver):
    tail, model = Tail(name="m", of="level", x=[0, 1, 5, 20]), load("anick-mitra-sondhi").model
    assert_exact(solver, model, tail, anick_mitra_sondhi(7, 0.4, 2.8, tail.x), within=1e-10, slack=1e-11)
    assert model.settled_phases()[2] == pytest.approx(comb(7, 2) * 0.4**2 / 1.4**7)


@each_solver
@pytest.mark.parametrize("rate", [1e-6, 0.5, 0.9998])
def test_one_source_has_an_exponential_tail(solver, rate):
    busy = 2 * rate / (1 + rate)  # which is the load
    assert_exact(solver, on_off(rate), MEAN, busy / (1 - rate), within=1e-8)
    p99 = max(np.log(100 * busy), 0) / (1 - rate)
    assert_exact(solver, on_off(rate), Quantile(name="m", of="level", p=[0.99]), p99, within=1e-7)


@each_solver
@pytest.mark.parametrize("rate", [0.1, 1 - 1e-7, 1 - 1e-13, 1, 1 + 1e-10, 4])
@pytest.mark.parametrize("capacity", [1e-3, 5, 300])
def test_a_finite_buffer_holds_through_load_one(solver, rate, capacity):
    with mpmath.workdps(60):
        decay = 1 - mpmath.mpf(rate) or mpmath.mpf(10) ** -25
        full, inside = mpmath.exp(-decay * capacity), -2 * mpmath.expm1(-decay * capacity) / decay
        total = 1 / (1 - decay) + inside + full
        mean = ((inside - 2 * capacity * full) / decay + capacity * full) / total
        loss = full / total * (1 + rate) / (2 * rate)
    assert_exact(solver, on_off(rate, capacity), MEAN, float(mean), within=1e-8)
    assert_exact(solver, on_off(rate, capacity), LossProbability(name="m"), float(loss), within=1e-9)
    (row,) = solve(Scenario(model=on_off(rate, capacity), measures=[LossProbability(name="m")])).rows
    assert row["value"] == pytest.approx(float(loss), rel=1e-8, abs=0)


@pytest.mark.parametrize("seed", range(12))
def test_two_methods_agree_with_still_slow_and_transient_phases(seed):
    rng = np.random.default_rng(seed)
    generator = rng.lognormal(size=(6, 6)) * 10.0 ** rng.integers(-3, 2, (6, 1)) * (np.arange(6) > 0)
    generator -= np.diag(generator.sum(axis=1))
    inflow = np.append(rng.lognormal(size=3), [0, 1, 3])
    model = Fluid(generator=generator, inflow=inflow, outflow=1, capacity=[20, None][seed % 2])
    if model.capacity is None:
        model = model.replace(
            outflow=np.where(
                inflow == 1,
                1,
                1.1
                * max(
                    model.settled_phases()
                    @ (inflow * (inflow != 1))
                    / model.settled_phases()[inflow != 1].sum(),
                    0.1,
                ),
            )
        )
    measures = [
        Moment(name="k", of="level", orders=[1, 3]),
        Tail(name="x", of="level", x=[0, 7]),
        LossProbability(name="loss"),
    ]
    first, second = (
        solve(Scenario(model=model, measures=measures), name).table
        for name in ("fluid-doubling", "fluid-spectral")
    )
    assert (abs(first.value - second.value) <= first.error + second.error).all()
    assert (first.error <= 1e-7 * first.value.clip(lower=1)).all()


@pytest.mark.parametrize(("inflow", "level"), [([0, 1], 0), ([1, 3], 4)])
def test_a_level_that_moves_one_way_ends_at_an_end(inflow, level):
    assert_exact(None, Fluid(generator=[[-1, 1], [1, -1]], inflow=inflow, outflow=1, capacity=4), MEAN, level)


def test_a_brief_flood_leaves_the_spectral_error_honest():
    for seed in range(12):
        rng = np.random.default_rng(seed)
        rates = (rng.random((4, 4)) + 0.1) * (1 - np.eye(4)) * [[1], [1], [1], [1e4]]
        fluid = Fluid(generator=rates - np.diag(rates.sum(axis=1)), inflow=[0, 2.5, 1, 3e3], outflow=6)
        scenario = Scenario(model=fluid, measures=[Tail(name="t", of="level", x=[0.05])])
        (one,), (other,) = (solve(scenario, name).rows for name in ("fluid-doubling", "fluid-spectral"))
        assert abs(one["value"] - other["value"]) <= one["error"] + other["error"] < 1e-11


def test_away_from_the_ends_the_level_is_the_telegraph_process():
    def density(y):
        root = np.sqrt(4 - y * y)
        return np.exp(-2) / 2 * (special.i0(root) + (2 + y) * special.i1(root) / root)

    x, start = [7.9, 8.5, 10, 11.9, 12], [Start(name="rising", level=10, phase=[0, 1])]
    exact = [
        integrate.quad(density, -2, max(one - 10, -2))[0] + np.exp(-2) * (one == 12) if one > 8 else 0
        for one in x
    ]
    measure = Distribution(name="m", of="level", x=x, at=[2])
    assert_exact(None, on_off(1, 30), measure, exact, starts=start, within=1e-8, slack=1e-13)
    assert_exact(
        None, on_off(1), Quantile(name="m", of="level", p=[0.9], at=[2]), 12, starts=start, within=1e-9
    )


@pytest.mark.parametrize(("time", "within"), [(1.4, 0), (1.5, 1e-4), (1.501, 1e-4), (4, 1e-8)])
def test_the_atom_at_zero_jumps_when_the_first_paths_arrive(time, within):
    """The way down from 1.5 takes that long, plus a busy period for each interruption. Then 0 recurs."""

    def transform(s):
        busy = (2 * s + 1.5 - 2 * mpmath.sqrt(s + 0.75 - 0.5**0.5) * mpmath.sqrt(s + 0.75 + 0.5**0.5)) / 1
        return mpmath.exp(-0.75 * (1 - busy)) / (s + 0.5 - 0.5 * busy)

    exact = (
        float(mpmath.invertlaplace(transform, time - 1.5)) if time > 1.5 else np.exp(-0.75) * (time == 1.5)
    )
    start, measure = (
        Start(name="s", level=1.5, phase=[1, 0]),
        Distribution(name="m", of="level", x=[0], at=[time]),
    )
    assert_exact(None, on_off(0.5), measure, exact, starts=[start], within=within, slack=1e-14)


@pytest.mark.parametrize(("capacity", "level"), [(None, 0), (3, 3), (3, 1.25)])
def test_transients_end_in_the_long_run(capacity, level):
    model = Fluid(
        generator=[[-1, 0.5, 0.5], [1, -2, 1], [2, 1, -3]], inflow=[0, 1, 2], outflow=1, capacity=capacity
    )
    for measure in (Moment(name="m", of="level", orders=[1, 2]), Tail(name="m", of="level", x=[0, 1.25])):
        limit = solve(Scenario(model=model, measures=[measure])).table.value
        start = [Start(name="s", level=level, phase=[0.2, 0.5, 0.3])]
        assert_exact(None, model, measure.replace(at=[400]), limit, starts=start, within=1e-7, slack=1e-13)


@pytest.mark.parametrize("drift", [-0.5, -1e-9, 0, 1e-9, 2])
def test_psi_keeps_its_digits_near_load_one(drift):
    found = fluid_matrices([[-1, 1], [1 + drift, -1 - drift]], [1, -1])
    assert found.Psi.item() == pytest.approx(min(1, 1 / (1 + drift)), abs=1e-15)
    assert found.iterations < 8


def test_what_has_no_meaning_is_refused():
    with pytest.raises(UnstableModelError, match="null recurrent"):
        solve(Scenario(model=on_off(1), measures=[MEAN]))
    with pytest.raises(ScenarioError, match="statistics of its level"):
        Scenario(model=on_off(0.5), measures=[LevelDistribution(name="m", levels=[0])])
    with pytest.raises(ScenarioError, match="comes to rest"):
        Scenario(model=on_off(0.5, 3).replace(outflow=[0, 2]), measures=[MEAN])
    with pytest.raises(ScenarioError, match="inflow: entry 1 is negative"):
        on_off(0.5).replace(inflow=[-1, 1])
    with pytest.raises(InputError, match="positive and a negative"):
        fluid_matrices([[-1, 1], [1, -1]], [1, 0])
