"""A tagged customer who moves up a first come, first served line. Those behind it do not matter."""

import numpy as np
from scipy import sparse

from ...scenarios import Array, Renewal
from ..truncation.budget import Budget
from ..truncation.matrices import Sparse, diagonal, identity, kron, nonzeros
from .stages import COLUMNS, Sector, Stages
from .tagged import TaggedChain


def waiting_chain(stages: Stages, table: Array, budget: Budget) -> TaggedChain:
    """The wait. A state is a place in the line, with the phase of the vacation or of all servers.

    Args:
        stages: Of a queue in continuous time without bulk service, retrials or an N-policy.
        table: The `COLUMNS` of each state of the queue.
        budget: It pays for the matrices.
    """
    queue, state = stages.queue, dict(zip(COLUMNS, table.T, strict=True))
    largest = max(stages.batches)
    away = np.logical_and(queue.vacation is not None, state["on"] == 0)
    free = np.where(away, 0, queue.servers - state["busy"])
    sources = queue.population - state["level"] if queue.population else 1

    def members(number: int) -> Array:
        """The rate at which each state admits a customer who is that one of its batch."""
        rates = sum(block.sum(axis=1) for size, block in stages.batches.items() if size >= number)
        fits = state["level"] + number <= (queue.top or np.inf)
        return np.asarray(rates)[state["phase"].astype(int)] * sources * fits

    at_once = np.zeros(len(table))
    for number in range(1, largest + 1):
        at_once += members(number) * (number <= free)
    if not (free < largest).any():
        return TaggedChain(at_once, Sparse((len(table), 0)), Sparse((0, 0)), np.zeros(0), np.zeros(0))

    within, advance = _service_moves(stages)
    places, phases = int(state["waiting"].max()) + largest, len(within)
    rows, columns, chances = nonzeros(_filling(stages, state, free, away, phases))
    budget.allocate(
        (largest * len(rows) + places * (np.count_nonzero(within) + np.count_nonzero(advance))) / 5
    )
    entering = Sparse((len(table), places * phases))
    for number in range(1, largest + 1):
        ahead = (state["waiting"] + number - free - 1)[rows].astype(int)
        waits = ahead >= 0
        entries = (members(number)[rows] * chances)[waits], (rows[waits], (ahead * phases + columns)[waits])
        entering += Sparse(entries, shape=entering.shape)

    forward = Sparse(sparse.eye_array(places, k=-1))
    giving_up = kron(Sparse(diagonal(np.arange(places) * stages.impatience) @ forward), np.eye(phases))
    transitions = kron(identity(places), within) + kron(forward, advance) + giving_up
    served = np.pad(advance.sum(axis=1), (0, (places - 1) * phases))
    return TaggedChain(at_once, entering, transitions, served, np.full(len(served), stages.impatience))


def followed_by_service(wait: TaggedChain, service: Renewal) -> TaggedChain:
    """The sojourn: a `wait` that ends in service goes on with that service, whose states come first."""
    alpha, T = service.representation()
    begins, at_once = (Sparse(rates[:, None]) @ Sparse(alpha[None]) for rates in (wait.served, wait.at_once))
    return TaggedChain(
        at_once=0 * wait.at_once,
        entering=Sparse(sparse.hstack([at_once, wait.entering])),
        transitions=Sparse(sparse.block_array([[Sparse(T), None], [begins, wait.transitions]], format="csr")),
        served=np.append(service.exit(), 0 * wait.served),
        abandons=np.append(0 * alpha, wait.abandons),
    )


def _service_moves(stages: Stages) -> tuple[Array, Array]:
    """The moves that leave the line as it is, and those that shorten it. Vacation phases come first."""
    servers, away = stages.queue.servers, len(stages.vacation)
    within, advance = (np.zeros((away + len(stages.work(servers)),) * 2) for _ in range(2))
    within[:away, :away], within[away:, away:] = stages.vacation, stages.work(servers)
    advance[away:, away:] = stages.finish(servers) @ stages.seat(servers - 1, 1)
    if stages.queue.vacation:
        advance[:away, away:] = np.outer(stages.vacation_end, stages.alpha)
    return within, advance


def _filling(stages: Stages, state: dict[str, Array], free: Array, away: Array, phases: int) -> Sparse:
    """From each state in which a batch can have to wait, the phase once its free servers are taken."""
    own, first_busy = state["servers_phase"].astype(int), len(stages.vacation)
    full = np.flatnonzero(free == 0)
    places = full, (own + np.where(away, 0, first_busy))[full]
    filling = Sparse((np.ones(len(full)), places), shape=(len(free), phases))
    for count in range(1, min(max(stages.batches) - 1, stages.queue.servers) + 1):
        rows = np.flatnonzero(free == count)
        seats = stages.seated(Sector(stages.queue.servers - count, count))[1]
        row, column, chances = nonzeros(seats[own[rows]])
        filling += Sparse((chances, (rows[row], column + first_busy)), shape=filling.shape)
    return filling
