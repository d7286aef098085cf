import numpy as np
import pytest

from qbdlab.analytic import solve
from qbdlab.analytic.multi.box import Box
from qbdlab.analytic.multi.growth import cycle_times, stationary_occupancy
from qbdlab.analytic.multi.published import interior_matrices
from qbdlab.analytic.multi.systems import Direct, Preconditioned, quicker_system
from qbdlab.analytic.multi.walk import Walk
from qbdlab.scenarios import LevelDistribution, MeanLevel, PhaseDistribution, Scenario

from support.cases import case, key, reference
from support.dense import stationary
from support.lattices import (
    assert_covered,
    dense_generator,
    independent,
    lattice,
    means_of,
    priority,
    random_lattice,
    tandem,
)

SOLVERS = ["corrected-multiplicative", "truncation"]


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("name", ["two-independent-queues", "coupled-processors"])
def test_reference_cases(name, solver):
    solution, expected = solve(case(name), solver), reference(name)
    assert_covered(solution, [expected[key(row)] for row in solution.rows], slack=1e-12)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("family", [independent, tandem])
@pytest.mark.parametrize("loads", [(0.99,), (0.8, 0.3), (1e-4, 0.6), (0.1, 0.05, 0.1)])
def test_product_forms(family, loads, solver):
    assert_covered(solve(means_of(family(*loads)), solver), np.divide(loads, np.subtract(1, loads)))


@pytest.mark.parametrize("loads", [(0.5, 0.4, 0.6), (0.1, 0.2, 0.1, 0.15)])
def test_long_tandems(loads):
    assert_covered(solve(means_of(tandem(*loads))), np.divide(loads, np.subtract(1, loads)))


@pytest.mark.parametrize("solver", SOLVERS)
def test_priority(solver):
    assert_covered(solve(means_of(priority(0.4, 0.4)), solver), [2 / 3, 4 - 2 / 3])


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(("seed", "slot"), [(0, None), (1, 0.1), (2, None)])
def test_random_models_against_dense_algebra(seed, slot, solver):
    model = random_lattice(np.random.default_rng(seed), 2, 2, slot=slot)
    exact = stationary(dense_generator(model, 20)).reshape(20, 20, 2)
    measures = [
        LevelDistribution(name="joint", levels=[(0, 0), (2, 1), (900, 0)]),
        LevelDistribution(name="phased", levels=[(0, 3)], phase=2),
        PhaseDistribution(name="phase", phases=[2, 1]),
        MeanLevel(name="mean"),
    ]
    expected = [exact[0, 0].sum(), exact[2, 1].sum(), 0, exact[0, 3, 1], *exact.sum(axis=(0, 1))[::-1]]
    expected += [exact.sum(axis=(other, 2)) @ np.arange(20) for other in (1, 0)]
    assert_covered(solve(Scenario(model=model, measures=measures), solver), expected, slack=1e-11)


ODD_MODELS = {
    "only the diagonal is reached": (lattice({(1, 1): 1, (-1, -1): 2}), [1, 1]),
    "a coordinate is bounded, and the interior beyond it drifts away": (
        lattice(
            {(1, 0): 5, (0, 1): 5},
            {(2,): {(1, 0): 1, (-1, 0): 2}, (1, 2): {(1, 0): 1}},
        ),
        [1, 0],
    ),
    "the first phase is left for good": (
        lattice({(1, 0): np.diag([0.1, 1]), (-1, 0): 2 * np.eye(2), (0, 0): [[0, 0.01], [0, 0]]}),
        [1, 0],
    ),
    "the empty level is absorbing": (lattice({(-1, 0): 1, (0, -1): 1}), [0, 0]),
    "the chain is periodic": (lattice({(1,): 1, (-1,): 3}, {(1,): {(1,): 4}}, slot=0.25), [1]),
    "rates are tiny": (lattice({(1, 0): 1e-9, (-1, 1): 2e-9, (0, -1): 3e-9}), [1, 0.5]),
}


@pytest.mark.parametrize("name", ODD_MODELS)
def test_odd_models(name):
    model, means = ODD_MODELS[name]
    for solver in SOLVERS:
        assert_covered(solve(means_of(model), solver), means)
    iterated = stationary_occupancy(Walk.of(model), choose=lambda box: Preconditioned)
    values, errors = iterated.answer(MeanLevel(name="mean"))
    assert (np.abs(values - means) <= errors).all()


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_iteration_matches_factorisation_within_its_own_bound(dimensions):
    walk = Walk.of(random_lattice(np.random.default_rng(5), dimensions, 3, load=0.5))
    box = Box(walk, np.array([9, 6, 7][:dimensions]))
    anchor, nothing = (1, *[0] * (dimensions - 1), 2), np.zeros((*box.shape, 3))
    exact, _ = cycle_times(box, anchor, Direct, nothing, 0)
    for tolerance in (1e-4, 1e-12):
        times, error = cycle_times(box, anchor, Preconditioned, nothing, tolerance)
        assert np.abs(times - exact).sum() / exact.sum() <= error < 100 * tolerance


def test_the_preconditioner_is_the_published_factorisation_deep_inside_the_box():
    walk = Walk.of(random_lattice(np.random.default_rng(1), 2, 3, load=0.5, simple=True))
    system = Preconditioned(Box(walk, np.array([40, 40])), (0, 0, 0))
    assert system._N[system._cells[3, 3]] == pytest.approx(interior_matrices(walk).N, rel=1e-9)


def test_the_default_factorises_flat_boxes_and_iterates_on_solid_ones():
    flat, solid = Walk.of(independent(0.5, 0.5)), Walk.of(independent(0.5, 0.5, 0.5))
    assert quicker_system(Box(flat, np.full(2, 300))) is Direct
    assert quicker_system(Box(solid, np.full(3, 8))) is Direct
    assert quicker_system(Box(solid, np.full(3, 40))) is Preconditioned
