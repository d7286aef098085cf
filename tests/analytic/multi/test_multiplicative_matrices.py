from functools import reduce
from itertools import permutations, product

import numpy as np
import pytest

from qbdlab.analytic import fundamental_matrices, multiplicative_matrices
from qbdlab.scenarios import ConvergenceError, InputError

METHODS = ["newton", "g-iteration", "truncated-series", "u-iteration", "alternating"]


def random_blocks(dimensions, phases=3, load=0.5):
    rng = np.random.default_rng(dimensions)
    down, up = rng.random((2, dimensions, phases, phases)) * np.reshape([1, load], (2, 1, 1, 1))
    local = rng.random((phases, phases))
    total = (down.sum(axis=0) + local + up.sum(axis=0)).sum(axis=1, keepdims=True)
    return {"down": down / total, "local": local / total, "up": up / total}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_every_method_solves_the_equations(method, dimensions):
    blocks = random_blocks(dimensions)
    down, local, up = blocks.values()
    found = multiplicative_matrices(**blocks, method=method, discrete=True)
    G, R = found.G, found.R
    assert down + (local + (up @ G).sum(axis=0)) @ G == pytest.approx(G, abs=1e-14)
    assert up + R @ (local + (R @ down).sum(axis=0)) == pytest.approx(R, abs=1e-14)
    assert found.N @ (np.eye(3) - found.U) == pytest.approx(np.eye(3), abs=1e-14)
    assert (G >= 0).all()
    assert (G.sum(axis=(0, 2)) <= 1 + 1e-14).all()


def test_methods_converge_in_the_order_that_the_paper_proves():
    blocks = random_blocks(2, load=0.9)
    counts = [multiplicative_matrices(**blocks, method=one, discrete=True).iterations for one in METHODS]
    assert counts[0] < counts[3] <= counts[2] <= counts[1] == counts[4]


@pytest.mark.parametrize("load", [0.5, 0.999, 2])
def test_one_dimension_gives_the_usual_matrices(load):
    down, local, up = (7 * block for block in random_blocks(1, load=load).values())
    local = local - 7 * np.eye(3)
    found = multiplicative_matrices(down=down, local=local, up=up)
    usual = fundamental_matrices(down=down[0], local=local, up=up[0])
    for ours, theirs in [(found.G[0], usual.G), (found.R[0], usual.R), (found.U, usual.U)]:
        assert ours == pytest.approx(theirs, abs=1e-11)


def test_zero_drift_is_solved_by_newton_and_refused_by_the_slow_methods():
    blocks = {"down": [[[1]]], "local": [[-2]], "up": [[[1]]]}
    found = multiplicative_matrices(**blocks)
    assert abs(found.G.item() - 1) < 1e-7
    with pytest.raises(ConvergenceError, match="try newton"):
        multiplicative_matrices(**blocks, method="alternating")


@pytest.mark.parametrize(("source", "target"), [((1, 1), (1, 1)), ((3, 2), (2, 4)), ((1, 3), (3, 1))])
def test_the_recursion_equals_the_sum_over_paths(source, target):
    found = multiplicative_matrices(**random_blocks(2), discrete=True)

    def paths(blocks, gap):
        orders = set(permutations(np.repeat([0, 1], gap)))
        return sum(reduce(np.matmul, blocks[list(order)], np.eye(3)) for order in orders)

    corners = product(*(range(1, top + 1) for top in np.minimum(source, target)))
    expected = sum(
        paths(found.G, np.subtract(source, r)) @ found.N @ paths(found.R, np.subtract(target, r))
        for r in corners
    )
    assert found.sojourn(source, target) == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"method": "guess"}, "choose from"),
        ({"down": np.eye(3)}, "must have shape"),
        ({"local": 0.5}, "must have shape"),
        ({"up": -np.ones((2, 3, 3))}, "nonnegative"),
        ({"discrete": False}, "discrete=True"),
    ],
)
def test_bad_blocks_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        multiplicative_matrices(**(random_blocks(2) | {"discrete": True} | change))
