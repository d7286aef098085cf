"""The search for closed classes, against strongly connected components of the whole chain."""

import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

from qbdlab.analytic import chain_of
from qbdlab.scenarios import MAP, PH, Queue, ScenarioError
from qbdlab.scenarios.checks.closed_classes import Regime, closed_level_classes

from support.dense import generator


def brute_force(edges):
    count, labels = connected_components(edges, connection="strong")
    sources, targets = np.nonzero(edges)
    return count - len(set(labels[sources][labels[sources] != labels[targets]]))


def whole(bands, top):
    size = len(bands[0].local)
    edges = np.zeros((top + 3, size, top + 3, size), dtype=bool)
    for level in range(top + 1):
        band = [band for band in bands if band.first <= level][-1]
        for change, block in enumerate(band[1:]):
            edges[level + 1, :, level + change] = block
    return edges[1:-1, :, 1:-1].reshape((top + 1) * size, -1)


def test_finite_chains():
    rng, counts = np.random.default_rng(0), set()
    for _ in range(200):
        firsts = np.cumsum([0, *rng.integers(1, 14, 3)])
        bands = [Regime(int(first), *(rng.random((3, 3, 3)) < 0.25)) for first in firsts]
        count = closed_level_classes(bands, bands[-1].first)
        assert count == brute_force(whole(bands, bands[-1].first))
        counts.add(count)
    assert {1, 2, 3} <= counts


@pytest.mark.parametrize(("top", "classes"), [(10, 2), (11, 3), (10**12, 2), (10**12 + 1, 3)])
def test_the_length_of_a_regime_can_decide(top, classes):
    # Each step swaps the phase, so level + phase keeps its parity. The second phase absorbs at level 0 and
    # the first at the top: an even length puts one trap in each parity, an odd one leaves a parity free.
    swap, none = np.eye(2)[::-1] > 0, np.zeros((2, 2), dtype=bool)
    bands = [
        Regime(0, None, none, np.triu(swap)),
        Regime(1, swap, none, swap),
        Regime(top, np.tril(swap), none, None),
    ]
    assert closed_level_classes(bands, top) == classes


def test_an_infinite_chain_may_return_only_from_high_up():
    # Phases 0 to 5 climb, and phase 6 falls to level 0, where it starts again.
    climb, fall, restart = np.eye(7, k=1) > 0, np.diag(np.arange(7) == 6), np.eye(7, k=-6) > 0
    bands = [Regime(0, None, restart, climb), Regime(1, fall, np.zeros_like(fall), climb)]
    assert closed_level_classes(bands, None) == 1
    assert closed_level_classes([bands[0], bands[1]._replace(down=None)], None) > 1


def sparse_process(rng, discrete, renewal):
    """Two phases with one move each, so that cycles are common."""
    moves = np.eye(4)[rng.integers(0, 4, 2)]
    D0, D1 = moves[:, :2] - (not discrete) * np.eye(2), moves[:, 2:]
    return PH(alpha=np.eye(2)[rng.integers(2)], T=D0) if renewal else MAP(D0=D0, D1=D1)


def test_queues():
    rng, outcomes = np.random.default_rng(1), []
    while len(outcomes) < 150:
        discrete, renewal = rng.random(2) < 0.5
        try:
            queue = Queue(
                arrival=sparse_process(rng, discrete, False),
                service=sparse_process(rng, discrete, renewal),
                time="discrete" if discrete else "continuous",
                capacity=rng.integers(3, 7),
                n_policy=rng.integers(1, 4),
            )
        except ScenarioError:
            continue
        try:
            queue.require_one_class()
            outcomes.append(True)
        except ScenarioError:
            outcomes.append(False)
        assert outcomes[-1] == (brute_force(generator(chain_of(queue))[0] > 0) == 1), queue
    assert 20 < sum(outcomes) < 130
