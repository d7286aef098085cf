"""A model as one sparse matrix, up to a highest level."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from ...scenarios import Array, Banded, BlockModel, Feature, Function, Queue, Scenario
from ...scenarios.spec.models.entries import by_move
from .budget import Budget
from .matrices import Indices, Mask, Sparse, banded, diagonal, generator_of, identity, kron, nonzeros
from .service import Service

SIMPLEX_SPARSITY = 40
FILL = 12
"""These two were fitted to SuperLU's times and sizes on loss systems with 2 to 4 service phases."""
DENSE_LEVELS = 8
"""And this, to its times on queues with three classes."""
TOP_DOWN = 50
"""The operations for each entry of the factors, where the elimination is `top_down`."""
MOST_FACTOR_ENTRIES = 6e7
"""With their indices and the room that SuperLU keeps spare, they take 2 GB."""


@dataclass(frozen=True, kw_only=True)
class Space:
    """The levels from 0 to the cut. A step beyond the cut changes the phase as usual, but not the level."""

    transitions: Sparse
    """Rates, whose diagonal means nothing, or the probabilities of a slot."""
    marked: Sparse
    """The marked part of them. A queue marks its arrivals."""
    unmarked: Sparse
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
    signed: bool
    service: Service | None = None
    dense_levels: bool = False
    """Whether an elimination fills in a whole level, as on a lattice of classes or a tree of lines."""
    top_down_fill: float = 0.0
    """If the states are best eliminated from the last to the first, the entries that each then adds."""

    @property
    def top_down(self) -> bool:
        """As for `SparseLU`."""
        return self.top_down_fill > 0

    @cached_property
    def generator(self) -> Sparse:
        """Q, or P - I in slots."""
        return generator_of(self.transitions)

    def factorisation_cost(self, states: Mask | None = None) -> float:
        """About the operations of a sparse LU on `states`, by default all, or infinity if it would not fit.

        With several servers of several phases the states form a simplex, and the factors are all but dense
        on a level. Other models fill in far less.
        """
        widths = np.bincount(self.levels if states is None else self.levels[states])
        count, widest = float(widths.sum()), float(widths.max())
        if self.top_down:
            entries = count * self.top_down_fill
            return TOP_DOWN * entries if entries <= MOST_FACTOR_ENTRIES else np.inf
        row = self.transitions.nnz / len(self.levels)
        if self.service and self.service.servers > 1:
            # Each level of a waiting room adds such a block, the more so the more phases there are.
            room = min(np.count_nonzero(widths == widest), 2 ** (len(self.service.S0) - 1))
            row = max(row, room * widest / SIMPLEX_SPARSITY)
        if self.dense_levels:
            row = max(row, DENSE_LEVELS * widest**2 / count)
        return count * widest * row if count * min(widest, FILL * row) <= MOST_FACTOR_ENTRIES else np.inf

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
    assert isinstance(model, Queue | BlockModel | Banded)
    if isinstance(model, Banded) and len({entry.phases for entry in model.levels}) > 1:
        top = max(top, model.levels[-1].first)  # a jump that is held at the cut must find its phases there
    while (model.top is None or top < model.top) and model.phases(top) != model.phases(top + 1):
        top += 1
    top = top if model.top is None else min(top, model.top)
    if isinstance(model, Queue):
        return _queue_space(scenario, model, top, budget)
    return _block_space(scenario, model, top, budget)


def _queue_space(scenario: Scenario, queue: Queue, top: int, budget: Budget) -> Space:
    service = Service(queue, top, budget)
    D0, D1 = queue.arrival.matrices(queue.discrete)
    serving = sum(len(nonzeros(block)[0]) for block in service.serve_blocks(top).values())
    arriving = np.count_nonzero(D0) + np.count_nonzero(D1)
    entries = serving * arriving if queue.discrete else serving * len(D0) + service.sizes[-1] * arriving
    budget.allocate(entries * float(service.sizes.sum() / service.sizes[-1]))

    # In a slot, service moves first and the arrival meets what it leaves.
    before = service.serve if queue.discrete else identity(len(service.levels))
    admitted = kron(before @ service.admit, D1)
    refused = kron(before @ diagonal(service.levels == top), D1)
    quiet = kron(before, D0)
    if not queue.discrete:
        quiet += kron(service.serve, np.eye(len(D0)))
    vectors = [
        np.kron(service.start(start, level), start.queue_phases(queue)[0]) if level <= top else None
        for start, level in zip(scenario.starts, start_levels(scenario), strict=True)
    ]
    levels, whole = np.repeat(service.levels, len(D0)), top == queue.capacity
    return Space(
        transitions=quiet + admitted + refused,
        unmarked=quiet,
        marked=admitted + refused,
        starts=_rows(scenario, vectors, levels),
        levels=levels,
        labels=np.arange(len(levels)) % len(D0),
        admitted=admitted.sum(axis=1),
        lost=refused.sum(axis=1) * whole,
        overflow=refused.sum(axis=1) * (not whole),
        discrete=queue.discrete,
        signed=queue.signed,
        service=service,
    )


def _block_space(scenario: Scenario, model: BlockModel | Banded, top: int, budget: Budget) -> Space:
    firsts = [level for level in model.thresholds() if level <= top]
    phases, lengths = np.array([model.phases(first) for first in firsts]), np.diff([*firsts, top + 1])
    moves = [list(model.blocks(first)) for first in firsts]
    budget.allocate(float(lengths * [max(len(some), 3) for some in moves] @ phases**2))
    sizes, rise = np.repeat(phases, lengths), max(1, *map(max, moves))
    cuts, levels = {*firsts, 1, *range(top + 1 - rise, top + 1)}, np.repeat(np.arange(top + 1), sizes)

    def assembled(blocks: Callable[[int], dict[int, Array]]) -> tuple[Sparse, Array, Array]:
        """The matrix, and in each state the rate of steps up and that of steps beyond the cut."""

        def held(level: int) -> dict[int, Array]:
            found: dict[int, Array] = {}
            for move, block in blocks(level).items():
                within = min(move, top - level)
                found[within] = found.get(within, 0) + block
            return found

        def rates(level: int, above: int) -> Array:
            leaving = (block.sum(axis=1) for move, block in blocks(level).items() if level + move > above)
            return sum(leaving, np.zeros(sizes[level]))

        runs = list(pairwise([*sorted(cut for cut in cuts if 0 <= cut <= top), top + 1]))
        rising = np.concatenate([np.tile(rates(first, first), end - first) for first, end in runs])
        beyond = np.concatenate([np.tile(rates(first, top), end - first) for first, end in runs])
        return banded(sizes, cuts, held), rising, beyond

    def slopes(level: int) -> dict[int, Array]:
        return by_move(model.entry(level).per_level) if level and isinstance(model, BlockModel) else {}

    total, up, overflow = assembled(model.blocks)
    if Feature.PER_LEVEL in model.features:  # each run of levels has had the blocks of its first
        ordered = np.array(sorted(cut for cut in cuts if cut >= 0))
        steps = levels - ordered[np.searchsorted(ordered, levels, "right") - 1]
        growth, rising, _ = assembled(slopes)
        total, up = Sparse(total + diagonal(steps.astype(float)) @ growth), up + steps * rising
    marked = assembled(model.marked_blocks)[0] if Feature.MARKS in model.features else 0 * total
    return Space(
        transitions=total,
        marked=marked,
        unmarked=total - marked,
        starts=_rows(scenario, [start.block_phase() for start in scenario.starts], levels),
        levels=levels,
        labels=np.arange(len(levels)) - np.searchsorted(levels, levels),
        admitted=up,
        lost=np.zeros(len(levels)),
        overflow=overflow,
        discrete=model.discrete,
        signed=model.signed,
    )


def start_levels(scenario: Scenario) -> list[int]:
    """The level of each start."""
    return [int(np.squeeze(start.level)) for start in scenario.starts]


def _rows(scenario: Scenario, vectors: list[Array | None], levels: Indices) -> Sparse:
    rows = sparse.lil_array((len(vectors), len(levels)))
    for row, (level, vector) in enumerate(zip(start_levels(scenario), vectors, strict=True)):
        if vector is not None and level <= levels[-1]:
            first = np.searchsorted(levels, level)
            rows[row, first : first + len(vector)] = vector
    return Sparse(rows)
