"""Uniformized blocks against the exponential of a dense generator."""

import numpy as np
import pytest
from scipy.linalg import expm

from qbdlab.analytic import chain_of
from qbdlab.analytic.transient.few_steps import transition_in_few_steps
from qbdlab.scenarios import Erlang, Poisson, Queue


@pytest.mark.parametrize(("capacity", "n", "m"), [(6, 0, 2), (6, 6, 0), (None, 90, 87)])
def test_a_block_is_within_its_error(capacity, n, m):
    queue = Queue(arrival=Poisson(rate=1), service=Erlang(phases=2, mean=0.8), capacity=capacity)
    top, times = capacity or 130, [0, 0.01, 3]
    finite = chain_of(queue.replace(capacity=top))
    ends = np.cumsum([0, *(finite.regime(level).phases for level in range(top + 1))])
    places, Q = [slice(*ends[level : level + 2]) for level in range(top + 1)], np.zeros((ends[-1],) * 2)
    for level in range(top + 1):
        for move, block in finite.blocks(level).items():
            Q[places[level], places[level + move]] = block
    values, errors = transition_in_few_steps(chain_of(queue), n, m, times)
    assert (np.abs(values - [expm(Q * time)[places[n], places[m]] for time in times]) <= errors).all()
    assert errors.max() < 1e-12
    assert transition_in_few_steps(chain_of(queue), n, m, [1e4]) is None
