import numpy as np
import pytest
from scipy.linalg import expm

from qbdlab.analytic import chain_of, start_vector
from qbdlab.scenarios import Queue, Start

from support import dense
from support.cases import case, reference
from support.models import random_map, random_ph


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("n_policy", [1, 2, 5])
@pytest.mark.parametrize("capacity", [None, 5, 9])
@pytest.mark.parametrize(("service", "servers"), [(random_map, 1), (random_ph, 1), (random_ph, 3)])
def test_queue_blocks_form_a_generator(discrete, n_policy, capacity, service, servers):
    rng = np.random.default_rng(1)
    queue = Queue(
        time="discrete" if discrete else "continuous",
        arrival=random_map(rng, 2, 0.3, discrete=discrete),
        service=service(rng, 3, 0.5, discrete=discrete),
        servers=1 if discrete else servers,
        capacity=capacity,
        n_policy=n_policy,
    )
    Q, offsets = dense.generator(chain_of(queue), capacity or 9)
    np.testing.assert_allclose(Q.sum(axis=1), 0, atol=1e-12)
    assert (Q - np.diag(np.diag(Q))).min() >= 0
    for level in range(5):
        vector = start_vector(queue, Start(name="start", level=level))
        assert len(vector) == offsets[level + 1] - offsets[level]
        assert vector.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("name", "measure", "at", "top"),
    [("map-ph-3", "filling", 5, 50), ("map-map-1-n-policy", "mean", 3, 80), ("dmap-ph-1", "mean", 50, 91)],
)
def test_blocks_and_starts_give_the_reference_transient_mean(name, measure, at, top):
    scenario = case(name)
    Q, offsets = dense.generator(chain_of(scenario.model), top)
    step = np.linalg.matrix_power(Q + np.eye(len(Q)), at) if scenario.model.discrete else expm(Q * at)
    means = step @ np.repeat(np.arange(top + 1), np.diff(offsets))
    for start in scenario.starts:
        mean = start_vector(scenario.model, start) @ means[offsets[start.level] : offsets[start.level + 1]]
        assert mean == pytest.approx(reference(name)[measure, start.name, at, None], abs=1e-8)
