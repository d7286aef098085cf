"""G, R and the recursion, against re-blocked QBDs, closed forms and dense linear algebra."""

from functools import reduce

import mpmath
import numpy as np
import pytest

from qbdlab.analytic import fundamental_matrices, gim1_matrix, mg1_matrix
from qbdlab.analytic.skip_free import skip_free_stationary
from qbdlab.scenarios import DeclinedError, InputError


def random_series(seed, phases, terms, load, slow=1.0):
    """Rates of the moves -1, 0, 1, ... with this load. Phases change `slow` times as fast as usual."""
    rng = np.random.default_rng(seed)
    series = rng.lognormal(size=(terms, phases, phases)) * (slow + np.eye(phases))
    for _ in range(40):
        series[1] -= np.diag(series.sum(axis=(0, 2)))
        balance = np.vstack([series.sum(axis=0).T[1:], np.ones(phases)])
        rates = np.linalg.solve(balance, np.eye(phases)[-1]) @ series.sum(axis=2).T
        series[2:] *= np.sqrt(load * rates[0] / (np.arange(1, terms - 1) @ rates[2:]))
    series[1] -= np.diag(series.sum(axis=(0, 2)))
    return series


def reblocked(series, direction):
    width = len(series) - 2
    moves = {direction * move: block for move, block in enumerate(series, -1)}
    return {
        name: np.block(
            [[moves.get(step * width + j - i, 0 * series[0]) for j in range(width)] for i in range(width)]
        )
        for name, step in (("down", -1), ("local", 0), ("up", 1))
    }


def refined(series, X, transposed):
    """The root near `X` to 30 digits, of the blocks with rows that sum to exactly 0."""
    with mpmath.workdps(40):
        blocks = np.vectorize(mpmath.mpf)(series)
        blocks[1] -= np.diag(blocks.sum(axis=(0, 2)))
        blocks = blocks.mT if transposed else blocks

        def left_side(*entries):
            return reduce(lambda total, one: one + total @ np.reshape(entries, X.shape), blocks[::-1]).ravel()

        root = mpmath.findroot(lambda *x: left_side(*x).tolist(), (X.T if transposed else X).ravel().tolist())
    root = np.array(list(root), float).reshape(X.shape)
    return root.T if transposed else root


@pytest.mark.parametrize("slow", [1, 1e-4])
@pytest.mark.parametrize("load", [0.3, 0.9999, 1.0001, 3])
def test_g_and_r_match_those_of_the_reblocked_qbd_refined(load, slow):
    series = random_series(1, 3, 5, load, slow)
    G, R = mg1_matrix(series), gim1_matrix(series)
    up, down = fundamental_matrices(**reblocked(series, 1)), fundamental_matrices(**reblocked(series, -1))
    assert np.abs(G.matrix - refined(series, up.G[:3, -3:], False)).max() <= G.error < 1e-11
    assert np.abs(R.matrix - refined(series, down.R[-3:, :3], True)).max() <= R.error < 1e-11
    assert max(G.residual, R.residual) < 1e-14


@pytest.mark.parametrize("phases", [3, 40])
def test_newton_takes_few_steps_and_leaves_only_rounding(phases):
    series = random_series(3, phases, 6, 0.9999)
    found = mg1_matrix(series)
    G = found.matrix.astype(np.longdouble)
    assert found.iterations <= 6
    assert np.abs(G - fundamental_matrices(**reblocked(series, 1)).G[:phases, -phases:]).max() < 1e-14
    residual = reduce(lambda total, block: block + total @ G, series[::-1])
    assert np.abs(residual).max() < 3e-16 * np.abs(series[1]).max() * G.max()


def test_at_load_one_g_is_stochastic():
    np.testing.assert_allclose(mg1_matrix(random_series(1, 3, 5, 1)).matrix.sum(axis=1), 1, rtol=1e-10)


def test_slots_and_transforms():
    assert mg1_matrix([[[0.25]], [[0.25]], [[0.5]]], discrete=True).matrix.item() == pytest.approx(0.5)
    assert mg1_matrix([[[2]], [[-4]], [[1]]]).matrix.item() == pytest.approx(2 - 2**0.5)


@pytest.mark.parametrize("blocks", [[[[1.0]]], [[[1, 2]], [[3, 4]]], [[[np.nan]], [[1]]], [[[1]], [[1, 2]]]])
def test_bad_blocks_are_refused(blocks):
    with pytest.raises(InputError, match="blocks must"):
        mg1_matrix(blocks)


def clipped(series, direction):
    """The level process in which a move below 0 ends at 0."""

    def blocks(level):
        found = {}
        for move, block in enumerate(series, -1):
            held = max(direction * move, -level)
            found[held] = found.get(held, 0) + block
        return found

    return blocks


@pytest.mark.parametrize(("direction", "load"), [(1, 0.6), (-1, 1.6)])
def test_the_recursion_matches_a_dense_solution(direction, load):
    blocks, top = clipped(random_series(2, 2, 5, load), direction), 200
    Q = np.zeros((top, 2, top, 2))
    for level in range(top):
        for move, block in blocks(level).items():
            Q[level, :, min(level + move, top - 1)] += block
    Q = Q.reshape(2 * top, -1)
    dense = np.linalg.solve(np.vstack([Q.T[1:], np.ones(2 * top)]), np.eye(2 * top)[-1]).reshape(top, 2)

    found = skip_free_stationary(blocks, 4)
    np.testing.assert_allclose([found.level(n) for n in range(30)], dense[:30], rtol=1e-7)
    for level in (5, 6, 12):
        sums = np.arange(top - level) ** np.arange(3)[:, None] @ dense[level:]
        np.testing.assert_allclose(found.sums_from(level, 2), sums, rtol=1e-6)


def test_a_heavy_load_keeps_the_digits_of_its_mean():
    load = 0.9999  # batches of three
    found = skip_free_stationary(clipped(np.array([1, -1 - load / 3, 0, 0, load / 3])[:, None, None], 1), 1)
    mass, excess = found.sums_from(2, 1).ravel()
    assert found.level(1).item() + 2 * mass + excess == pytest.approx(2 * load / (1 - load), rel=1e-10)


def test_jumps_both_ways_are_declined():
    with pytest.raises(DeclinedError, match="both"):
        skip_free_stationary(lambda _: {-2: np.ones((1, 1)), 0: -np.ones((1, 1)), 2: np.zeros((1, 1))}, 2)
