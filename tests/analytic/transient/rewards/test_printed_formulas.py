"""Section 3 of Dendievel, Hautphenne, Latouche and Taylor, letter by letter, against dense linear algebra."""

import numpy as np
import pytest
from numpy.linalg import inv, solve
from numpy.linalg import matrix_power as power
from numpy.testing import assert_allclose

from qbdlab.analytic import fundamental_matrices

from support.dense import stationary

N, J, C, ENDLESS = 3, 1, 6, 90
ONE, E, EYE, O = np.ones(N), np.eye(N)[J], np.eye(N), np.zeros((N, N))  # noqa: E741
DOWN, A0, UP = np.random.default_rng(0).random((3, N, N)) * np.array([1, 1, 0.5])[:, None, None]
A0 -= np.diag((DOWN + A0 + UP).sum(axis=1))
B0, C0 = A0 + DOWN, A0 + UP
BAR_DOWN, BAR_UP = (np.where(E[:, None], 0, block) for block in (DOWN, UP))
BAR_B0, BAR_A0, BAR_C0 = (np.where(E[:, None], -E, block) for block in (B0, A0, C0))


def dense(top):
    Q = sum(np.kron(np.eye(top + 1, k=k), block) for k, block in [(-1, DOWN), (0, A0), (1, UP)])
    Q[:N, :N], Q[-N:, -N:] = B0, C0
    return Q


def kernels(s=0.0):
    found = fundamental_matrices(down=DOWN, local=A0 - s * EYE, up=UP)
    G, hat = found.G, found.reversed.G
    return G, hat, -inv(A0 - s * EYE + UP @ G + DOWN @ hat)


def nu(g, s=0.0):
    """(31) for all levels of g."""
    G, hat, H0 = kernels(s)
    spread = {d: (power(G, d) if d >= 0 else power(hat, -d)) @ H0 for d in range(-len(g), len(g))}
    return [sum(spread[k - m] @ g[m] for m in range(1, len(g))) for k in range(C + 3) if k < len(g)]


def passage(top, level):
    Q, times = dense(top), np.zeros((top + 1) * N)
    rest = np.arange(len(Q)) != level * N + J
    times[rest] = solve(-Q[rest][:, rest], np.ones(len(Q) - 1))
    return times.reshape(-1, N)[: C + 1]


def printed_passage(level, endless):
    G, hat, _ = kernels()
    mu, ell = nu([ONE] * ((ENDLESS if endless else C) + 1)), level
    bottom, bottom_up = (BAR_B0, BAR_UP) if ell == 0 else (B0, UP)
    right = [ONE - E * (ell == 0) + bottom @ mu[0] + bottom_up @ mu[1]]
    top = BAR_C0 if ell == C and not endless else C0
    top_down = BAR_DOWN if ell == C and not endless else DOWN
    last = ONE - E * (ell == C) + top_down @ mu[C - 1] + top @ mu[C]
    if ell == 0 and endless:
        return [power(G, k) @ solve(-bottom - bottom_up @ G, right[0]) + mu[k] for k in range(C + 1)]
    if ell in (0, C) and not endless:
        Z = [
            [bottom + bottom_up @ G, (bottom @ hat + bottom_up) @ power(hat, C - 1)],
            [(top_down + top @ G) @ power(G, C - 1), top_down @ hat + top],
        ]
        v, w = solve(-np.block(Z), np.concatenate([*right, last])).reshape(-1, N)
        return [power(G, k) @ v + power(hat, C - k) @ w + mu[k] for k in range(C + 1)]
    right.append(ONE - E + BAR_DOWN @ mu[ell - 1] + BAR_A0 @ mu[ell] + BAR_UP @ mu[ell + 1])
    Z = [
        [B0 + UP @ G, (B0 @ hat + UP) @ power(hat, ell - 1), O],
        [(BAR_DOWN + BAR_A0 @ G) @ power(G, ell - 1), BAR_DOWN @ hat + BAR_A0, BAR_UP],
        [DOWN @ power(G, ell), DOWN, A0 + UP @ G],
    ]
    if ell == C - 1 and not endless:
        Z[2][2] = C0
        right.append(last)
    else:
        right.append(ONE + DOWN @ mu[ell] + A0 @ mu[ell + 1] + UP @ mu[ell + 2])
    if ell < C - 1 and not endless:
        column = [O, BAR_UP @ power(hat, C - ell - 1), (A0 @ hat + UP) @ power(hat, C - ell - 2)]
        Z = [[*row, entry] for row, entry in zip(Z, column, strict=True)]
        Z.append([O, O, (C0 @ G + DOWN) @ power(G, C - ell - 2), C0 + DOWN @ hat])
        right.append(last)
    v, w, v_above, w_above, *_ = *solve(-np.block(Z), np.concatenate(right)).reshape(-1, N), 0 * ONE
    below = [power(G, k) @ v + power(hat, ell - k) @ w for k in range(ell + 1)]
    above = [power(G, k - ell - 1) @ v_above + power(hat, C - k) @ w_above for k in range(ell + 1, C + 1)]
    return np.add(below + above, mu[: C + 1])


@pytest.mark.parametrize("level", range(C + 1))
@pytest.mark.parametrize("endless", [False, True], ids=["proposition 3.8", "corollary 3.9"])
def test_mean_passage_times(level, endless):
    assert_allclose(printed_passage(level, endless), passage(ENDLESS if endless else C, level), atol=1e-8)


def test_corollaries_3_4_and_3_6():
    s, g = 0.7, np.random.default_rng(1).random((ENDLESS + 1, N))
    (G, hat, H0), particular = kernels(s), nu(g / s, s)
    resolvent, bottom = inv(s * np.eye(len(g) * N) - dense(ENDLESS)) / s, B0 - s * EYE
    entry = -inv(bottom + UP @ G)
    v = entry @ (g[0] / s + bottom @ particular[0] + UP @ particular[1])
    assert_allclose(particular[0], hat @ particular[1])
    for k, rows in enumerate(resolvent.reshape(len(g), N, -1)[:C]):
        assert_allclose(power(G, k) @ v + particular[k], rows @ g.ravel())
        assert_allclose(power(G, k) @ entry / s, rows[:, :N])
        for ell in range(1, C):
            V = entry @ (bottom @ hat + UP) @ power(hat, ell - 1) / s
            direct = power(G, k - ell) if ell <= k else power(hat, ell - k)
            assert_allclose((power(G, k) @ V + direct / s) @ H0, rows[:, ell * N : ell * N + N])


def test_corollary_3_10():
    G, hat, _ = kernels()
    R, R_hat = UP @ inv(-A0 - UP @ G), DOWN @ inv(-A0 - DOWN @ hat)
    system = [
        [B0 + R @ DOWN, power(R, C - 1) @ (R @ C0 + UP)],
        [power(R_hat, C - 1) @ (R_hat @ B0 + DOWN), C0 + R_hat @ UP],
    ]
    v, w = np.linalg.svd(np.block(system)).U[:, -1].reshape(2, N)
    pi = np.concatenate([v @ power(R, k) + w @ power(R_hat, C - k) for k in range(C + 1)])
    assert_allclose(pi / pi.sum(), stationary(dense(C)))
