"""The published method: wrong in two dimensions by the stated amounts, and right in one."""

import numpy as np
import pytest

from qbdlab.analytic import applicable_solvers, solve
from qbdlab.analytic.multi.box import Box
from qbdlab.analytic.multi.published import RestrictedChain, interior_matrices
from qbdlab.analytic.multi.walk import Walk
from qbdlab.scenarios import Expectation, LevelDistribution, MeanLevel, Piece, Scenario

from support.cases import case
from support.dense import stationary
from support.lattices import assert_covered, dense_generator, means_of, random_lattice, tandem
from support.models import random_qbd

PUBLISHED = "matrix-multiplicative"
SIDE = 24


@pytest.fixture(scope="module")
def queues():
    return case("two-independent-queues")


@pytest.fixture(scope="module")
def matrices(queues):
    return interior_matrices(Walk.of(queues.model))


@pytest.fixture(scope="module")
def factors(matrices):
    """I - P(w), the product (18), and the blocks that its proof leaves out."""
    shift, unit = np.eye(SIDE, k=1), np.eye(SIDE)
    first, second = np.kron(shift, unit), np.kron(unit, shift)
    (g1, g2), identity = matrices.G.ravel(), np.eye(SIDE**2)
    true = 0.9 * identity - 0.1 * first - 0.15 * second - 0.3 * first.T - 0.35 * second.T
    theta = identity / matrices.N.item() - 0.1 * first - 0.15 * second
    dropped = 0.1 * g2 * first @ second.T + 0.15 * g1 * second @ first.T
    return true, theta @ (identity - g1 * first.T - g2 * second.T), dropped


def test_theorem_3_leaves_out_blocks(factors):
    true, published, dropped = factors
    inner = (np.indices((SIDE, SIDE)) < SIDE - 1).all(axis=0).ravel()
    assert (published - dropped)[inner] == pytest.approx(true[inner], abs=1e-15)
    assert np.abs(published - true)[inner].max() == pytest.approx(0.056504, abs=1e-6)


def test_the_published_sojourn_times_are_too_short(factors, matrices):
    exact = np.linalg.inv(factors[0]).reshape((SIDE,) * 4)
    assert exact[0, 0, 0, 0] == pytest.approx(1.271099, abs=1e-6)
    assert matrices.sojourn((1, 1), (1, 1)).item() == pytest.approx(1.255634, abs=1e-6)
    assert matrices.N.item() == pytest.approx((0.9 - np.sqrt(0.48)) / 0.165)
    for place in np.ndindex(3, 3, 3, 3):
        assert 0 < matrices.sojourn(np.add(place[:2], 1), np.add(place[2:], 1)).item() < exact[place]


def test_correction_sweeps_repair_them(factors):
    true, published, _ = factors
    inverse, corner, visits = np.linalg.inv(published), np.eye(SIDE**2)[0], np.zeros(SIDE**2)
    for _ in range(25):
        visits += (corner - visits @ true) @ inverse
    assert visits[0] == pytest.approx(np.linalg.inv(true)[0, 0], abs=1e-12)


def test_the_restricted_chain_loses_mass(queues, matrices):
    box = Box(Walk.of(queues.model), np.array([60, 60]))
    chain = RestrictedChain(box, matrices)
    near = np.indices((60, 60)).max(axis=0).ravel()[~chain.inside] < 30
    sums = [1 + chain.times(row).sum() for row in np.eye(119)[near]]
    # Far along the first axis, a step up in the second coordinate is followed by an exit with this chance.
    back = 0.35 * matrices.N.item() / ((1 - matrices.G[0].item()) * (1 - matrices.R[0].item()))
    assert min(sums) == pytest.approx(1 - 0.15 * (1 - back), abs=1e-10)
    assert min(sums) == pytest.approx(0.970946, abs=1e-6)
    # The last level of a box loses more, even when its own step across the edge is put back.
    assert 1 + 0.1 + chain.times(np.eye(119)[-1]).sum() == pytest.approx(0.961, abs=5e-5)


def test_the_solver_gives_the_published_number_and_says_that_it_is_inexact(queues):
    solution = solve(queues, PUBLISHED)
    empty = solution.rows[0]
    # From a dense eigenvector of (42) on 40 x 40 levels. The true value is 8/21 = 0.380952.
    assert abs(empty["value"] - 0.400341951305) <= empty["error"] + 1e-12 < 1e-8
    assert "inexact for two or more dimensions" in solution.caveats[PUBLISHED]
    assert PUBLISHED not in applicable_solvers(queues)
    assert not solve(queues).caveats


@pytest.mark.parametrize("slot", [None, 0.2])
def test_one_dimension_is_exact(slot):
    model = random_lattice(np.random.default_rng(2), 1, 3, load=0.5, slot=slot)
    levels = stationary(dense_generator(model, 80)).reshape(80, 3).sum(axis=1)
    solution = solve(means_of(model), PUBLISHED)
    assert_covered(solution, [levels @ np.arange(80)], slack=1e-12)
    assert not solution.caveats


@pytest.mark.parametrize("name", ["mm1", "map-ph-3", "dmap-ph-1", "piecewise"])
def test_ordinary_models_get_the_matrix_geometric_solution(name):
    model = random_qbd(np.random.default_rng(0), finite=False) if name == "piecewise" else case(name).model
    square = Expectation(name="square", function=[Piece(first=30, quadratic=[1])])
    measures = [LevelDistribution(name="levels", levels=[0, 1, 2, 5, 40]), MeanLevel(name="mean"), square]
    scenario = Scenario(model=model, measures=measures)
    exact = solve(scenario).table
    assert_covered(solve(scenario, PUBLISHED), exact["value"].to_numpy(), slack=exact["error"].to_numpy())


def test_diagonal_steps_are_declined():
    assert "one coordinate at a time" in solve(means_of(tandem(0.3, 0.3)), PUBLISHED).declined["mean"]
