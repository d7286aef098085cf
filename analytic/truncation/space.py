"""A model as one sparse matrix, up to a highest level."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...scenarios import Array, BlockModel, Function, Levels, Marked, Queue, Scenario
from .service import Service
from .work import Budget, Indices, Sparse, banded, diagonal, height, identity, kron


@dataclass(frozen=True, kw_only=True)
class Space:
    """Levels 0 to `top`. A step beyond them changes the phase as usual, but not the level."""

    generator: Sparse
    """Rates, or P - I in slots."""
    marked: Sparse
    """The marked transitions. A queue marks its arrivals."""
    starts: Sparse
    """One row for each start."""
    levels: Indices
    labels: Indices
    """The phase that measures see in each state, from 0."""
    admitted: Array
    lost: Array
    overflow: Array
    """The rate of the steps that the truncation holds back."""
    discrete: bool
    service: Service | None = None

    def tabulate(self, function: Function) -> Array:
        """The value of `function` in each state."""
        values = np.zeros(len(self.levels))
        bounds = np.searchsorted(self.levels, [*(piece.first for piece in function), self.levels[-1] + 1])
        for piece, first, end in zip(function, bounds, bounds[1:], strict=False):
            levels, labels = self.levels[first:end].astype(float), self.labels[first:end]
            for power, row in enumerate((piece.constant, piece.linear, piece.quadratic)):
                values[first:end] += levels**power * (row[labels] if len(row) > 1 else row)
            if piece.phase is not None:
                values[first:end] *= labels == piece.phase - 1
        return values

    def envelope(self, columns: Array) -> Array:
        """The largest magnitude in `columns` on the level of each state."""
        firsts = np.flatnonzero(np.diff(self.levels, prepend=-1))
        return np.maximum.reduceat(np.abs(columns).max(axis=1), firsts)[self.levels]


def truncate(scenario: Scenario, top: int, budget: Budget) -> Space:
    """The model up to level `top` or a little more, or all of it. Starts above that get rows of zeros."""
    model = scenario.model
    assert isinstance(model, Queue | BlockModel)
    while (model.top is None or top < model.top) and model.phases(top) != model.phases(top + 1):
        top += 1
    top = top if model.top is None else min(top, model.top)
    if isinstance(model, Queue):
        return _queue_space(scenario, model, top, budget)
    return _block_space(scenario, model, top, budget)


def _queue_space(scenario: Scenario, queue: Queue, top: int, budget: Budget) -> Space:
    service = Service(queue, top, budget)
    D0, D1 = queue.arrival.matrices(queue.discrete)
    serving = sum(np.count_nonzero(block) for block in service.serve_blocks(top).values())
    arriving = np.count_nonzero(D0) + np.count_nonzero(D1)
    entries = serving * arriving if queue.discrete else serving * len(D0) + service.sizes[-1] * arriving
    budget.allocate(float(top) * entries)

    # In a slot, service moves first and the arrival meets what it leaves.
    before = service.serve if queue.discrete else identity(len(service.levels))
    admitted = kron(before @ service.admit, D1)
    refused = kron(before @ diagonal(service.levels == top), D1)
    rest = -identity(height(admitted)) if queue.discrete else kron(service.serve, np.eye(len(D0)))
    vectors = [
        np.kron(service.start(start, level), start.queue_phases(queue)[0]) if level <= top else None
        for start, level in zip(scenario.starts, start_levels(scenario), strict=True)
    ]
    levels, whole = np.repeat(service.levels, len(D0)), top == queue.capacity
    return Space(
        generator=kron(before, D0) + admitted + refused + rest,
        marked=admitted + refused,
        starts=_rows(scenario, vectors, levels),
        levels=levels,
        labels=np.arange(len(levels)) % len(D0),
        admitted=admitted.sum(axis=1),
        lost=refused.sum(axis=1) * whole,
        overflow=refused.sum(axis=1) * (not whole),
        discrete=queue.discrete,
        service=service,
    )


def _block_space(scenario: Scenario, model: BlockModel, top: int, budget: Budget) -> Space:
    firsts = [entry.first for entry in model.levels if entry.first <= top]
    phases, lengths = np.array([model.phases(first) for first in firsts]), np.diff([*firsts, top + 1])
    budget.allocate(3 * float(lengths @ phases**2))
    sizes, cuts = np.repeat(phases, lengths), {*firsts, 1, top}

    def blocks(parts: Levels | Marked, level: int) -> dict[int, Array]:
        found: dict[int, Array] = {}
        for jump, block in ((-1, parts.down), (0, parts.local), (1, parts.up)):
            if block is not None:
                held = min(jump, top - level)
                found[held] = found.get(held, 0) + block
        return found

    def rising(entry: Levels) -> Array:
        return np.zeros(len(entry.local)) if entry.up is None else entry.up.sum(axis=1)

    levels = np.repeat(np.arange(top + 1), sizes)
    up = np.concatenate([np.tile(rising(model.entry(f)), n) for f, n in zip(firsts, lengths, strict=True)])
    total = banded(sizes, cuts, lambda level: blocks(model.entry(level), level))
    return Space(
        generator=total - model.discrete * identity(len(levels)),
        marked=banded(sizes, cuts, lambda level: blocks(model.entry(level).marked or Marked(), level)),
        starts=_rows(scenario, [start.block_phase() for start in scenario.starts], levels),
        levels=levels,
        labels=np.arange(len(levels)) - np.searchsorted(levels, levels),
        admitted=up,
        lost=np.zeros(len(levels)),
        overflow=up * (levels == top),
        discrete=model.discrete,
    )


def start_levels(scenario: Scenario) -> list[int]:
    return [int(np.squeeze(start.level)) for start in scenario.starts]


def _rows(scenario: Scenario, vectors: list[Array | None], levels: Indices) -> Sparse:
    rows = sparse.lil_array((len(vectors), len(levels)))
    for row, (level, vector) in enumerate(zip(start_levels(scenario), vectors, strict=True)):
        if vector is not None and level <= levels[-1]:
            first = np.searchsorted(levels, level)
            rows[row, first : first + len(vector)] = vector
    return Sparse(rows)
