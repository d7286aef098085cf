"""What an arriving customer will wait, as a function of the state that it meets."""

import numpy as np
from scipy import sparse

from ...scenarios import Array, WaitingTime, WaitMeasure
from .evolution import over_time
from .service import Service
from .work import ROUNDING, Budget, Inverse, Sparse, diagonal, height, identity, kron, norm


def wait_columns(service: Service, measure: WaitMeasure, budget: Budget) -> tuple[Array, float]:
    """The rate of admissions in each state, weighted by P(wait > x) for each x or by E[wait].

    The second result is the relative rounding error.
    """
    joins, waiting = _tagged_customer(service, budget)
    ones = np.ones((height(waiting), 1))
    if not len(ones):
        return np.zeros((height(joins), len(measure.xs))), 0.0
    rounding = ROUNDING * (norm(waiting) + service.queue.discrete)
    if isinstance(measure, WaitingTime):
        tails = over_time(waiting, ones, measure.x, service.queue.discrete, budget).end
        return joins @ tails[..., 0].T, rounding * max(measure.x)
    means = Inverse(waiting).times(ones)
    return joins @ means, rounding * np.abs(means).max()


def _tagged_customer(service: Service, budget: Budget) -> tuple[Sparse, Sparse]:
    """The rates at which arrivals enter the states of a waiting customer, and the generator of those states.

    While the servers are on, such a state is that of `service` with only the customers ahead. While they are
    off it also holds the arrival phase, and how many more arrivals it takes to switch them on.
    """
    queue = service.queue
    D0, D1 = queue.arrival.matrices(queue.discrete)
    states = identity(len(service.levels))
    blocked = np.flatnonzero(~service.idle & (service.levels >= queue.servers))
    on = Sparse(service.serve - queue.discrete * states)[blocked][:, blocked]
    resume = service.resume[:, blocked]

    admitted = (service.serve if queue.discrete else states) @ diagonal(service.levels < service.top)
    missing = (queue.n_policy - 1 - service.levels) * service.idle
    joins_on = kron(admitted @ diagonal(missing == 0) @ resume, D1.sum(axis=1, keepdims=True))
    held = np.flatnonzero(missing)
    if not len(held):
        return joins_on, on

    # The states with the servers off are ordered as (arrivals missing - 1) ⊗ held ⊗ arrival phase.
    size = (queue.n_policy - 1) * len(held)
    budget.allocate(2.0 * size * D0.size)
    places = held, (missing[held] - 1) * len(held) + np.arange(len(held))
    joins_off = kron(admitted @ Sparse((np.ones(len(held)), places), shape=(height(states), size)), D1)
    countdown = sparse.eye_array(size, k=-len(held))
    off = kron(identity(size), D0 - queue.discrete * np.eye(len(D0))) + kron(Sparse(countdown), D1)
    switch = kron(sparse.eye_array(size, len(held)) @ resume[held], D1.sum(axis=1, keepdims=True))
    return Sparse(sparse.hstack([joins_on, joins_off])), Sparse(
        sparse.block_array([[on, None], [switch, off]])
    )
