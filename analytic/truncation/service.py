"""The service side of a queue, built from the service process alone."""

import operator
from functools import cached_property, lru_cache, reduce
from math import comb

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from ...scenarios import Array, Queue, Renewal, Start
from .budget import CALL, Budget
from .matrices import Block, Indices, Mask, Sparse, banded, identity

LARGEST_DENSE = 64
"""Up to this many rows, a dense block is quicker to handle than a sparse one."""


class Crew:
    """Identical servers with renewal service. A state counts the busy servers in each phase."""

    def __init__(self, service: Renewal, servers: int, discrete: bool) -> None:
        self.T, self.exit = service.representation()[1], service.exit(discrete)
        self._joined: dict[tuple[int, bytes], Sparse] = {}
        units = np.eye(len(self.T), dtype=int)
        counts = np.zeros((1, len(units)), dtype=int)
        # `_joining[b][i]` adds a server in phase i to b others, and `_leaving[b][i]` takes any such away.
        self._joining: list[list[Sparse]] = []
        self._leaving: list[list[Sparse]] = []
        for _ in range(servers):
            grown, index = np.unique(
                np.vstack([counts + unit for unit in units]), axis=0, return_inverse=True
            )
            rows, shape = np.arange(len(counts)), (len(counts), len(grown))
            targets = index.reshape(len(units), -1)
            self._joining.append([Sparse((np.ones(len(rows)), (rows, to)), shape) for to in targets])
            self._leaving.append(
                [Sparse((grown[to, i], (to, rows)), shape[::-1]) for i, to in enumerate(targets)]
            )
            counts = grown
        self._steps: list[dict[int, Block]] = [{0: np.ones((1, 1))}]
        for others in range(servers):
            self._steps.append(self._slot(others) if discrete else self._rates(others))

    def step(self, busy: int) -> dict[int, Block]:
        """For each number of the `busy` servers that are still at work afterwards, the transitions."""
        return self._steps[busy]

    def seat(self, matrix: Block, busy: int, after: int, phase: Array) -> Block:
        """`matrix`, followed by customers who start in `phase` until `after` servers are busy."""
        return reduce(lambda seated, others: seated @ self._join(others, phase), range(busy, after), matrix)

    def _join(self, others: int, phase: Array) -> Sparse:
        if (key := (others, phase.tobytes())) not in self._joined:
            self._joined[key] = _combine(phase, self._joining[others])
        return self._joined[key]

    def _rates(self, others: int) -> dict[int, Block]:
        leaving = self._leaving[others]
        moves = [Sparse(leave @ self._join(others, row)) for leave, row in zip(leaving, self.T, strict=True)]
        staying = _combine(np.ones(len(moves)), moves)
        return {others + 1: _compact(staying), others: _compact(_combine(self.exit, leaving))}

    def _slot(self, others: int) -> dict[int, Block]:
        # Single out a server at random. It moves on or finishes, whatever the others do.
        step = {}
        for phase, leave in enumerate(self._leaving[others]):
            for working, rest in self._steps[others].items():
                moved = leave @ rest / (others + 1)
                step[working] = step.get(working, 0) + moved * self.exit[phase]
                step[working + 1] = step.get(working + 1, 0) + moved @ self._join(working, self.T[phase])
        return step


@lru_cache(maxsize=1)
def _crew(service: Renewal, servers: int, discrete: bool) -> Crew:
    """Every truncation of a queue, for every measure, has the same crew."""
    return Crew(service, servers, discrete)


def _combine(weights: Array, matrices: list[Sparse]) -> Sparse:
    terms = [weight * matrix for weight, matrix in zip(weights, matrices, strict=True) if weight]
    return reduce(operator.add, terms) if terms else Sparse(matrices[0].shape)


def _compact(block: Sparse) -> Block:
    return block.toarray() if len(block.indptr) <= LARGEST_DENSE else block


def _unit(size: int) -> Block:
    return np.eye(size) if size < LARGEST_DENSE else identity(size)


def _below(upper: Block, lower: Block) -> Block:
    if isinstance(upper, np.ndarray) and isinstance(lower, np.ndarray):
        return np.vstack([upper, lower])
    return Sparse(sparse.vstack([Sparse(upper), Sparse(lower)]))


def _diagonally(first: Block, second: Array) -> Block:
    if not second.size:
        return first
    if isinstance(first, np.ndarray):
        return np.asarray(block_diag(first, second))
    return Sparse(sparse.block_diag([first, Sparse(second)]))


class Service:
    """The number of customers, up to `top`, with the state of the servers.

    Each level holds its working states first and then, below the N-policy's threshold, its idle ones.
    """

    def __init__(self, queue: Queue, top: int, budget: Budget) -> None:
        self.queue, self.top, self.servers = queue, top, min(queue.servers, top)
        self.S0, self.S1 = queue.service.matrices(queue.discrete)
        phases = len(self.S0)
        working = [0] + [comb(busy + phases - 1, busy) for busy in range(1, self.servers + 1)]
        budget.allocate(top + phases * sum(working))
        budget.spend(50 * CALL * self.servers * phases)  # each count of busy servers has matrices of its own
        if queue.discrete:  # any of the servers can move in a slot, so the blocks are dense
            budget.allocate(sum(size**2 for size in working) / 10)
            budget.spend(10 * CALL * self.servers**2 * (self.servers + phases**2))

        service = queue.service
        self.crew = _crew(service, self.servers, queue.discrete) if isinstance(service, Renewal) else None  # pyright: ignore[reportArgumentType]
        self.idle_phases = 1 if self.crew else phases
        levels = np.arange(top + 1)
        self.working = np.array(working)[np.minimum(levels, self.servers)]
        self.sizes = self.working + self.idle_phases * (levels < queue.n_policy)
        self.offsets = np.cumsum(self.sizes) - self.sizes
        filling = 2 * self.servers if queue.discrete else self.servers + 1
        self.cuts = {*range(filling + 1), queue.n_policy - 1, queue.n_policy, top}

    @cached_property
    def levels(self) -> Indices:
        """The level of each state."""
        return np.repeat(np.arange(self.top + 1), self.sizes)

    @cached_property
    def idle(self) -> Mask:
        """Whether the servers are off, in each state."""
        return np.arange(len(self.levels)) >= (self.offsets + self.working)[self.levels]

    @cached_property
    def serve(self) -> Sparse:
        """What happens without arrivals: rates with their diagonal, or the probabilities of a slot."""
        return banded(self.sizes, self.cuts, self.serve_blocks)

    @cached_property
    def admit(self) -> Sparse:
        """Where an arrival leads. The rows of the top level are zero."""
        return banded(
            self.sizes, self.cuts, lambda level: {1: self._admit(level)} if level < self.top else {}
        )

    @cached_property
    def resume(self) -> Sparse:
        """Where each state stands once the servers are on, for the same customers."""

        def blocks(level: int) -> dict[int, Block]:
            if level == 0:
                return {}
            working = _unit(self.working[level])
            return {0: _below(working, self._switch_on(level)) if level < self.queue.n_policy else working}

        return banded(self.sizes, self.cuts, blocks)

    def start(self, start: Start, level: int) -> Array:
        """The vector of `start` on the states of its level."""
        phase = start.queue_phases(self.queue)[1]
        if not start.serving:
            return np.concatenate([np.zeros(self.working[level]), [1.0] if self.crew else phase])
        return np.asarray(
            self.crew.seat(np.ones(1), 0, min(level, self.servers), phase) if self.crew else phase
        )

    def serve_blocks(self, level: int) -> dict[int, Block]:
        """The blocks of `serve` out of `level`, by move."""
        frozen = np.eye(self.sizes[level] - self.working[level]) * self.queue.discrete
        if level == 0:
            return {0: frozen}
        busy = min(level, self.servers)
        step = self.crew.step(busy) if self.crew else {1: self.S0, 0: self.S1}
        blocks = {left - busy: self._seat(block, left, level - busy + left) for left, block in step.items()}
        return blocks | {0: _diagonally(blocks[0], frozen)}

    def _admit(self, level: int) -> Block:
        working = np.zeros((0, self.working[1]))
        if level:
            working = self._seat(_unit(self.working[level]), level, level + 1)
        if level + 1 < self.queue.n_policy:
            return _diagonally(working, np.eye(self.idle_phases))
        return _below(working, self._switch_on(level + 1)) if level < self.queue.n_policy else working

    def _switch_on(self, level: int) -> Block:
        return self._seat(np.eye(self.idle_phases), 0, level)

    def _seat(self, matrix: Block, busy: int, level: int) -> Block:
        if self.crew is None:
            return matrix
        return self.crew.seat(matrix, busy, min(level, self.servers), self.queue.service.initial())
