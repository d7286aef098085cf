"""What an arriving customer will wait, as a function of the state that it meets."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ...scenarios import Array
from .budget import Budget
from .evolution import through_time
from .inverse import inverse_of
from .matrices import ROUNDING, Sparse, diagonal, height, identity, kron, with_sinks
from .service import Service


class TaggedCustomer:
    """The chain of one waiting customer, which it leaves when its service starts.

    While the servers are on, a state is that of `service` with only the customers ahead. While they are off
    it also holds the arrival phase, and how many more arrivals it takes to switch them on.

    Attributes:
        at_once: In each state of the queue, the rate of arrivals that do not wait.
        joins: The rates at which arrivals to each state of the queue enter each state of this chain.
        transitions: Among the states of this chain.
        exits: The rate at which service starts, in each of them.
        seats: `at_once`, by the state of `service` for the customers ahead.
        releases: `exits`, by the same.
    """

    def __init__(self, service: Service, budget: Budget) -> None:
        self.service, self.budget, queue = service, budget, service.queue
        D0, D1 = queue.arrival.matrices(queue.discrete)
        states, arrivals = identity(len(service.levels)), D1.sum(axis=1, keepdims=True)
        free = service.levels < queue.servers
        blocked = np.flatnonzero(~service.idle & ~free)
        resume = service.resume[:, blocked]
        admitted = (service.serve if queue.discrete else states) @ diagonal(service.levels < service.top)
        missing = (queue.n_policy - 1 - service.levels) * service.idle

        self.seats = kron(admitted @ diagonal(free & (missing == 0)), arrivals)
        self.at_once = self.seats.sum(axis=1)
        self.joins = kron(admitted @ diagonal(missing == 0) @ resume, arrivals)
        self.transitions, self.exits = service.serve[blocked][:, blocked], service.serve[blocked] @ free
        self.releases = Sparse(service.serve[blocked] @ diagonal(free))
        held = np.flatnonzero(missing)
        if not len(held):
            return

        # The states with the servers off are ordered as (arrivals missing - 1) ⊗ held ⊗ arrival phase.
        size = (queue.n_policy - 1) * len(held)
        budget.allocate(2.0 * size * D0.size)
        places = held, (missing[held] - 1) * len(held) + np.arange(len(held))
        joins_off = kron(admitted @ Sparse((np.ones(len(held)), places), shape=(height(states), size)), D1)
        countdown, last = Sparse(sparse.eye_array(size, k=-len(held))), sparse.eye_array(size, len(held))
        off = kron(identity(size), D0) + kron(countdown, D1)
        switch = kron(last @ resume[held], arrivals)
        self.joins = Sparse(sparse.hstack([self.joins, joins_off]))
        self.transitions = Sparse(sparse.block_array([[self.transitions, None], [switch, off]]))
        self.exits = np.append(self.exits, np.kron(last @ free[held], arrivals[:, 0]))
        self.releases = Sparse(sparse.vstack([self.releases, kron(last @ diagonal(free)[held], arrivals)]))

    def served_by(self, times: Sequence[Any], floor: float) -> tuple[Array, float, Array]:
        """The rate of admissions in each state of the queue, weighted by P(wait ≤ x) for each of `times`.

        With it come its relative rounding, and for each time the probability that was neglected.
        """
        if not len(self.exits):
            return np.tile(self.at_once[:, None], len(times)), 0.0, np.zeros(len(times))
        discrete = self.service.queue.discrete
        chain = with_sinks(self.transitions, self.exits[:, None], discrete)
        in_service = np.eye(height(chain), 1, k=1 - height(chain))
        horizons = np.floor(times).tolist() if discrete else times
        evolved = through_time(chain, discrete, self.budget, floor).over(in_service, horizons)
        served = self.at_once[:, None] + self.joins @ evolved.end[:, :-1, 0].T
        return served, ROUNDING * float(np.max(evolved.roundings)), np.asarray(evolved.neglected)

    def mean_wait(self) -> tuple[Array, float]:
        """The rate of admissions in each state of the queue times E[wait], and its relative rounding."""
        if not len(self.exits):
            return np.zeros(len(self.at_once)), 0.0
        inverse = inverse_of(self.transitions, self.exits, self.budget)
        return self.joins @ inverse.times(np.ones(len(self.exits))), inverse.rounding

    @property
    def longest_service(self) -> float:
        """The mean time to a departure, from the phase where that is longest."""
        S0, discrete = self.service.S0, self.service.queue.discrete
        return float(np.abs(np.linalg.solve(discrete * np.eye(len(S0)) - S0, np.ones(len(S0)))).max())
