import mpmath
import numpy as np
import pytest
from scipy.linalg import block_diag

from qbdlab.analytic import fundamental_matrices
from qbdlab.analytic.fundamental.low_rank import factorise
from qbdlab.scenarios import ConvergenceError, DeclinedError, InputError

from support.dense import stationary

FAST = ["cyclic-reduction", "logarithmic-reduction", "newton"]
METHODS = [*FAST, "functional-iteration"]


def random_blocks(load, size=3, seed=0, rank=None):
    rng = np.random.default_rng(seed)
    down, local, up = rng.random((3, size, size))
    if rank:
        down = down[:, :rank] @ down[:rank] / rank
    for _ in range(60):
        total = down + local + up
        vector = stationary(total - np.diag(total.sum(axis=1)))
        up = up * load * (vector @ down).sum() / (vector @ up).sum()
    return {"down": down, "local": local - np.diag((down + local + up).sum(axis=1)), "up": up}


def exact_G(blocks, s=0):
    """From the eigenvectors of the smallest roots, at 50 digits, with rows that sum to exactly -s."""
    with mpmath.workdps(50):
        down, local, up = (mpmath.matrix(blocks[name].tolist()) for name in ("down", "local", "up"))
        size = local.rows
        local -= mpmath.diag((down + local + up) * mpmath.ones(size, 1)) + s * mpmath.eye(size)
        companion = mpmath.zeros(2 * size)
        companion[:size, size:] = mpmath.eye(size)
        companion[size:, :size], companion[size:, size:] = -(up**-1) * down, -(up**-1) * local
        roots, vectors = mpmath.eig(companion)
        small = sorted(range(2 * size), key=lambda k: abs(roots[k]))[:size]
        basis = mpmath.matrix([[vectors[row, k] for k in small] for row in range(size)])
        return np.array((basis * mpmath.diag([roots[k] for k in small]) * basis**-1).tolist(), dtype=complex)


@pytest.mark.parametrize("load", [0.3, 0.999999, 1, 1.000001, 2])
def test_all_digits_at_any_load(load):
    blocks = random_blocks(load)
    exact = exact_G(blocks)
    for method in METHODS if load != 1.000001 and load != 1 else FAST:
        result = fundamental_matrices(**blocks, method=method)
        assert np.abs(result.G - exact).max() <= result.error < 1e-13, method
        R, (down, local, up) = result.R, blocks.values()
        assert np.abs(up + R @ local + R @ R @ down).max() < 1e-13
        assert np.allclose(result.U, local + R @ down)
        assert result.residual < 1e-14


@pytest.mark.parametrize("method", METHODS)
def test_a_batch_of_complex_nodes_and_its_reversal(method):
    blocks, nodes = random_blocks(0.8), np.array([0, 0.01, 0.3 + 5j, 200 - 40j])
    local = blocks["local"] - nodes[:, None, None] * np.eye(3)
    for part in (slice(None), slice(1, None)):
        result = fundamental_matrices(**blocks | {"local": local[part]}, method=method)
        swapped = blocks | {"down": blocks["up"], "up": blocks["down"]}
        for found, source in ((result, blocks), (result.reversed, swapped)):
            exact = np.array([exact_G(source, complex(s)) for s in nodes[part]])
            assert np.abs(found.G - exact).max() <= found.error < 1e-12


@pytest.mark.parametrize("method", METHODS)
def test_signed_blocks_give_the_similar_matrix(method):
    blocks, basis = random_blocks(0.7), np.array([[2, -1, 0], [0.5, 1.5, -1], [-1, 0, 2]])
    signed = {name: np.linalg.solve(basis, block @ basis) for name, block in blocks.items()}
    result = fundamental_matrices(**signed, method=method)
    assert np.abs(result.G - np.linalg.solve(basis, exact_G(blocks) @ basis)).max() <= result.error < 1e-12


@pytest.mark.parametrize("slow", [1e-3, 1e-6, 1e-9])
@pytest.mark.parametrize("seed", range(3))
def test_the_error_holds_on_a_transient_chain_with_slow_phases(slow, seed):
    down, local, up = np.random.default_rng(seed).random((3, 3, 3)) * (slow + np.eye(3))
    up *= 3
    blocks = {"down": down, "local": local - np.diag((down + local + up).sum(axis=1)), "up": up}
    result = fundamental_matrices(**blocks)
    assert np.abs(result.G - exact_G(blocks)).max() <= result.error < 1e-12


def test_slots():
    result = fundamental_matrices(down=[[0.5]], local=[[0.3]], up=[[0.2]], discrete=True)
    assert np.allclose([result.G, result.R, result.U, result.reversed.G], [[[1]], [[0.4]], [[0.5]], [[0.4]]])


@pytest.mark.parametrize("loads", [(0.5, 2), (1, 1), (0.999999, 0.5), (3, 1.000001)])
def test_each_closed_class_gets_its_own_shift(loads):
    parts = [random_blocks(load, 2, seed) for seed, load in enumerate(loads)]
    result = fundamental_matrices(**{name: block_diag(*(part[name] for part in parts)) for name in parts[0]})
    assert np.abs(result.G - block_diag(*map(exact_G, parts))).max() < 1e-13


@pytest.mark.parametrize("period", [2, 3])
def test_a_periodic_null_recurrent_chain_owns_up_to_its_error(period):
    turn = np.roll(np.eye(period), 1, axis=1)
    result = fundamental_matrices(down=0.3 * turn.T, local=0.4 * np.eye(period), up=0.3 * turn, discrete=True)
    assert np.abs(result.G - turn.T).max() <= result.error < 1e-6


@pytest.mark.parametrize("size", [3, 64])
@pytest.mark.parametrize("load", [0.6, 1, 1.5])
def test_low_rank_down_blocks(size, load):
    blocks = random_blocks(load, size, rank=max(1, size // 16))
    assert (factorise(blocks["down"]) is not None) == (size == 64)
    expected = fundamental_matrices(**blocks, method="logarithmic-reduction").G
    assert np.abs(fundamental_matrices(**blocks).G - expected).max() < 1e-14


def test_the_closed_form_and_its_limits():
    blocks = random_blocks(0.9, rank=1)
    assert np.abs(fundamental_matrices(**blocks, method="rank-one").G - exact_G(blocks)).max() < 1e-14
    with pytest.raises(DeclinedError, match="rank one"):
        fundamental_matrices(**random_blocks(0.9), method="rank-one")
    with pytest.raises(DeclinedError, match="load at most 1"):
        fundamental_matrices(**random_blocks(1.1, rank=1), method="rank-one")


def test_a_slow_iteration_is_not_passed_off_as_converged():
    with pytest.raises(ConvergenceError, match="try cyclic-reduction"):
        fundamental_matrices(down=[[1]], local=[[-2.000001]], up=[[1.000001]], method="functional-iteration")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"up": np.eye(2)}, "shapes"),
        ({"local": np.full((3, 3), np.nan)}, "finite"),
        ({"method": "x"}, "named"),
    ],
)
def test_bad_arguments(change, cause):
    with pytest.raises(InputError, match=cause):
        fundamental_matrices(**random_blocks(0.5) | change)
