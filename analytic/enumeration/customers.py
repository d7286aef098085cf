"""A tagged customer's wait or sojourn, found by following the queue's rules from its arrival on."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ...scenarios import Array, Feature
from ..distributions.observation import CutReachedError, Weights
from ..queues.tagged import TaggedChain
from ..truncation.budget import CALL, Budget
from ..truncation.inverse import inverse_of
from ..truncation.matrices import Sparse, kron
from .configurations import ABANDONED, NONE, SERVED, Configuration, Job, Runs, arranged, customers
from .graph import Graph, graph_of
from .listing import OPERATIONS_PER_MOVE
from .rules import Rules


def tagged_chain(
    graph: Graph, kind: int | None, budget: Budget, *, sojourn: bool, by_member: bool
) -> TaggedChain:
    """The chain of a customer of one class, or of any.

    Args:
        graph: The queue's.
        kind: The place of the class.
        budget: It pays for the work.
        sojourn: Whether the time ends with the customer's service, and not when that begins.
        by_member: Whether the first, second, ... customers of a batch are told apart. The chain then has a
            row of `entering` for each of them and each state of the queue, and otherwise one for each
            state.
    """
    rules, arrivals, listing = graph.rules, graph.arrivals, graph.listing
    batches = {batch: block for batch, block in arrivals.batches.items() if kind in (None, batch[0])}
    if rules.in_order and not any(_forgotten(rules)) and _followers(rules) is None:
        # The tagged customer may stand at any place of any line.
        length = sum(customers(now.line) for now in listing.configurations) / graph.size
        budget.require(OPERATIONS_PER_MOVE * graph.moves * length)
    admissions = {}
    for batch in batches:
        counts = np.nan_to_num(listing.admitted(batch)).astype(int)
        budget.spend(OPERATIONS_PER_MOVE * counts.sum())
        for member in range(1, batch[1] + 1):
            admissions[batch, member] = [
                (row, chance, to)
                for row in np.flatnonzero(counts >= member)
                for chance, to in rules.arrival(
                    listing.configurations[row], batch[0], int(counts[row]), member
                )
            ]
    firsts = (to for found in admissions.values() for *_, to in found)
    sources = [SERVED, ABANDONED, *firsts]
    own = graph_of(rules, arrivals, listing.cut, sources, budget, _simplifier(rules, sojourn))

    nobody = Sparse((graph.size * arrivals.phases, own.size * arrivals.phases))
    members = [nobody] * max(size for _, size in batches)
    shape = len(listing.configurations), len(own.listing.configurations)
    for (batch, member), found in admissions.items():
        places = [row for row, *_ in found], [own.listing.number(to) for *_, to in found]
        joining = graph.joining(Sparse(([chance for _, chance, _ in found], places), shape=shape), batch, own)
        members[member - 1] = members[member - 1] + kron(graph.meeting @ joining, batches[batch])
    entering = Sparse(sparse.vstack(members)) if by_member else sum(members[1:], members[0])

    # The states of SERVED come first, and then those of ABANDONED.
    served, ended = arrivals.phases, 2 * arrivals.phases
    rows = own.transitions[ended:]
    return TaggedChain(
        at_once=entering[:, :served].sum(axis=1),
        entering=entering[:, ended:],
        transitions=rows[:, ended:],
        served=rows[:, :served].sum(axis=1),
        abandons=rows[:, served:ended].sum(axis=1),
        overflow=own.overflow()[ended:],
        discrete=rules.queue.discrete,
        top_down=own.top_down_fill > 0,
    )


def _forgotten(rules: Rules) -> tuple[bool, bool]:
    """Whether those ahead of a waiting customer cease to matter to it, and whether those behind it do."""
    queue, discipline = rules.queue, rules.discipline
    if queue.features & {Feature.BULK, Feature.N_POLICY, Feature.RETRIALS}:
        return False, False
    # Where room or sources are limited, even a customer who never gets ahead keeps others out.
    unlimited = queue.top is None
    ranked = discipline in ("priority", "preemptive")
    return unlimited and discipline == "lcfs", discipline == "fcfs" or (unlimited and ranked)


def _followers(rules: Rules) -> int | None:
    """How many of those behind a customer can matter, if they only make up a bulk or an N-policy's number."""
    queue = rules.queue
    if queue.discipline != "fcfs" or queue.patience or queue.retrial_rate or queue.classes:
        return None
    return max(rules.least, queue.n_policy) - 1


def _simplifier(rules: Rules, sojourn: bool) -> Callable[[Configuration], Configuration]:
    """Forget the customers who can no longer bear on the tagged one, and end the chain when its time does."""
    discipline, (only_behind, only_ahead) = rules.discipline, _forgotten(rules)
    followers = _followers(rules)

    def simplified(now: Configuration) -> Configuration:
        if now == ABANDONED:
            return now
        if (place := _tagged(now.line)) is not None:
            if not sojourn and now.line[place][0].service != NONE:
                return SERVED  # it began, and was preempted by another of the same instant
            if followers is not None:
                behind = Job(0), min(customers(now.line[place + 1 :]), followers)
                return now._replace(line=arranged([*now.line[: place + 1], behind], None))
            return now._replace(
                line=now.line[place if only_behind else 0 : place + 1 if only_ahead else None]
            )
        if not sojourn or (place := _tagged(now.serving)) is None:
            return SERVED
        if discipline == "sharing" or (discipline == "preemptive" and not only_ahead):
            return now
        return Configuration(now.serving[0 if discipline == "preemptive" else place : place + 1])

    return simplified


def _tagged(runs: Runs) -> int | None:
    return next((place for place, (job, _) in enumerate(runs) if job.tagged), None)


def before_customers(
    graph: Graph, kind: int | None, start: Array, numbers: tuple[int, ...], budget: Budget, floor: float
) -> list[Weights]:
    """For each n of `numbers`, the weights of the rows of a chain `by_member` that bring the n-th customer.

    That customer is the i-th of its batch if n - i have come before it. So those weights are the times
    that the queue spends in each state while n - 1, n - 2, ... customers have come.
    """
    counted = {batch: moves for batch, moves in graph.arriving.items() if kind in (None, batch[0])}
    others = sum((moves for batch, moves in graph.arriving.items() if batch not in counted), graph.quiet)
    arriving = np.sum([moves.sum(axis=1) for moves in counted.values()], axis=0)
    gap = inverse_of(others, arriving, budget, accuracy=1e-12, top_down=graph.top_down_fill > 0)
    budget.spend(max(numbers) * (gap.cost + graph.transitions.nnz + CALL * (len(counted) + 2)))
    overflow, held, found = graph.overflow(), 0.0, {}
    recent = np.zeros((max(size for _, size in counted), len(start)))  # the latest first
    for number in range(1, max(numbers) + 1):
        entering = sum(recent[size - 1] @ moves for (_, size), moves in counted.items())
        entering = entering + start * (number == 1)
        recent = np.vstack([gap.occupancy(entering), recent[:-1]])
        held += recent[0] @ overflow
        if number in numbers:
            found[number] = Weights(recent.ravel(), 2 * number * gap.rounding * recent.ravel(), held)
    if held > floor:
        raise CutReachedError
    return [found[number] for number in numbers]
