import itertools
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from qbdlab.analytic import chain_of
from qbdlab.analytic.transient import Resolvent, expectation, resolvent
from qbdlab.scenarios import Exponential, InputError, Piece, Queue

from support.dense import generator
from support.models import random_qbd

S = np.array([0.4, 0.7 + 2j, 1.5 - 9j])
LENGTH = 12
LEVELS = [0, 1, 5, 11, 12, 13, 22, 24, 33, 35]
QUADRATIC = (
    Piece(constant=1, linear=-0.3),
    Piece(first=3, quadratic=0.1, phase=2),
    Piece(first=20, linear=2),
)


def dense_resolvent(chain, top=None):
    Q, offsets = generator(chain, top)
    return np.linalg.inv(S[:, None, None] * np.eye(len(Q)) - Q), [
        slice(*pair) for pair in itertools.pairwise(offsets)
    ]


def dense_function(polynomial, top):
    pieces = [next(c for first, c in reversed(polynomial) if first <= level) for level in range(top + 1)]
    return np.concatenate([float(level) ** np.arange(3) @ piece for level, piece in enumerate(pieces)])


@pytest.fixture(autouse=True)
def _short_gaps(monkeypatch):
    monkeypatch.setattr(resolvent, "SHORTEST_GAP", 2)


@pytest.fixture(scope="module", params=[(True, 0.5), (True, 2), (False, 0.5), (False, 1.5)], ids=str)
def model(request):
    finite, load = request.param
    chain = chain_of(random_qbd(np.random.default_rng(1), (2, 3, 2), LENGTH, finite=finite, load=load))
    return chain, *dense_resolvent(chain, None if finite else 190)


def test_blocks_match_the_dense_inverse(model):
    chain, inverse, rows = model
    transform = Resolvent(chain, S)
    for n in LEVELS:
        for m in LEVELS:
            assert_allclose(transform.V(n, m), inverse[:, rows[n], rows[m]], atol=1e-13)


def test_first_returns_and_the_mean_match(model):
    chain, inverse, rows = model
    transform = Resolvent(chain, S)
    for n in LEVELS[1:-1]:
        stay = inverse[:, rows[n], rows[n]]
        assert_allclose(transform.Y(n) @ stay, inverse[:, rows[n + 1], rows[n]], atol=1e-13)
        assert_allclose(transform.Y_hat(n) @ stay, inverse[:, rows[n - 1], rows[n]], atol=1e-13)
        mean = np.zeros((len(S), chain.regime(n).phases, 3), complex)
        for m, columns in enumerate(rows):
            mean[..., : chain.regime(m).phases] += m * inverse[:, rows[n], columns]
        assert_allclose(transform.S(n), mean, atol=1e-10)


@pytest.mark.parametrize("entries", [expectation.BATCH_ENTRIES, 1])
def test_functions_are_summed_in_closed_form(model, entries, monkeypatch):
    monkeypatch.setattr(expectation, "BATCH_ENTRIES", entries)
    chain, inverse, rows = model
    functions = [chain.polynomial(QUADRATIC), chain.polynomial((Piece(quadratic=1),)), chain.polynomial(())]
    columns = np.transpose([dense_function(function, len(rows) - 1) for function in functions])
    starts = [(n, np.random.default_rng(n).dirichlet(np.ones(chain.regime(n).phases))) for n in (0, 12, 35)]
    expected = np.stack([phase @ inverse[:, rows[n]] @ columns for n, phase in starts], axis=1)
    assert_allclose(Resolvent(chain, S).apply(starts, functions), expected, rtol=1e-11, atol=1e-12)


def test_blocks_may_differ_along_the_batch(monkeypatch):
    chain, z = chain_of(random_qbd(np.random.default_rng(2), (2, 3), LENGTH, finite=False)), [0.9, 0.5j, -0.7]

    def marked(z):
        return replace(chain, regimes=tuple(replace(one, up=z * one.up) for one in chain.regimes))

    question = [(3, [0.2, 0.8])], [chain.polynomial(QUADRATIC)]
    singly = np.concatenate([Resolvent(marked(one), 0).apply(*question) for one in z])
    batch = marked(np.array(z)[:, None, None])
    assert_allclose(Resolvent(batch, 0).apply(*question), singly, rtol=1e-12)
    monkeypatch.setattr(expectation, "BATCH_ENTRIES", 1)
    assert_allclose(Resolvent(batch, 0).apply(*question), singly, rtol=1e-12)


def test_two_boundary_matrices_match_the_taboo_inverse():
    chain, b = chain_of(random_qbd(np.random.default_rng(3), (3,), LENGTH)), 6
    blocks, regime = chain.regime(2), Resolvent(chain, S).regime(2)
    Q = sum(
        np.kron(np.eye(b - 1, k=k), block)
        for k, block in [(-1, blocks.down), (0, blocks.local), (1, blocks.up)]
    )
    inverse = np.linalg.inv(S[:, None, None] * np.eye(len(Q)) - Q)

    def W(n, m):
        return inverse[:, 3 * n - 3 : 3 * n, 3 * m - 3 : 3 * m]

    for n in range(1, b):
        assert_allclose(regime.Z(b, n), blocks.up @ W(1, n), atol=1e-14)
        assert_allclose(regime.Z_hat(b, n), blocks.down @ W(b - 1, n), atol=1e-14)
        assert_allclose(regime.H(b, n), W(n, 1) @ blocks.down, atol=1e-14)
        assert_allclose(regime.H_hat(b, n), W(n, b - 1) @ blocks.up, atol=1e-14)
        for m in range(1, b):
            assert_allclose(regime.W(b, n, m), W(n, m), atol=1e-14)


def test_a_billion_levels_look_infinite_from_afar():
    queue = Queue(arrival=Exponential(rate=2), service=Exponential(rate=3), capacity=10**9)
    chain, start = chain_of(queue), 10**8
    mean = Resolvent(chain, S).S(start)[:, 0, 0]
    assert_allclose(mean, start / S - 1 / S**2, rtol=1e-13)


def test_a_missing_level_is_refused():
    transform = Resolvent(chain_of(random_qbd(np.random.default_rng(0))), S)
    with pytest.raises(InputError, match="no level 8"):
        transform.V(0, 8)
    with pytest.raises(InputError, match="level 5 is not between 0 and 4"):
        transform.regime(1).Z_hat(4, 5)
