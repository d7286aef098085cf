"""Turn a queue or a block model into a `Chain`."""

import numpy as np

from ..scenarios import Array, BlockModel, DeclinedError, Feature, Marked, Model, Queue, Scenario, Start
from .chain import Blocks, Chain, Regime
from .scope import CLASSIC, MATRIX_MODELS
from .servers import Servers

MOST_ENTRIES = 3e7
"""The most entries that a queue's local blocks may have in all. Its other blocks bring that to 2 GB."""

_UNMARKED = Marked()


def why_no_chain(model: Model) -> str | None:
    """Why `model` is not a QBD of one dimension with blocks that fit in memory, or None if it is."""
    if undeclared := sorted(model.features - MATRIX_MODELS):
        return f"a model with {' and '.join(undeclared)} has no QBD blocks of one dimension"
    if {Feature.SLOTS, Feature.SEVERAL_SERVERS} <= model.features:
        return "several customers can leave in one slot, so the queue is not a QBD"
    if isinstance(model, Queue):
        phases = regime_phases(model)
        if sum(count**2 for count in phases) > MOST_ENTRIES:
            return f"the queue has up to {max(phases):,} phases a level, too many for dense blocks"
    return None


def regime_phases(model: Model) -> list[int]:
    """The number of phases in each regime of a queue or block model, without building a block."""
    if isinstance(model, Queue):
        servers, arrival_phases = Servers(model), model.phases(0)
        return [arrival_phases * servers.phases(level) for level in _queue_cuts(model)]
    assert isinstance(model, BlockModel)
    return [len(entry.local) for entry in model.levels]


def chain_of(model: Model) -> Chain:
    """The blocks of a model.

    >>> from qbdlab.scenarios import Exponential, Poisson
    >>> chain = chain_of(Queue(arrival=Poisson(rate=3), service=Exponential(rate=4)))
    >>> {move: block.item() for move, block in chain.blocks(5).items()}
    {-1: 4.0, 0: -7.0, 1: 3.0}

    Args:
        model: A queue, or a block model of one dimension.

    Returns:
        Its chain. A queue's phases are ordered as arrival ⊗ service: see `Servers`.

    Raises:
        DeclinedError: The model is no QBD, or its blocks would not fit in memory.
    """
    if reason := why_no_chain(model):
        raise DeclinedError(reason)
    assert isinstance(model, Queue | BlockModel)
    regimes = _queue_regimes(model) if isinstance(model, Queue) else _block_regimes(model)
    return Chain(tuple(regimes), model.discrete, model.signed)


def start_vector(model: Model, start: Start) -> Array:
    """Where a start lies on the model's chain.

    Args:
        model: A queue, or a block model.
        start: One of its starts.

    Returns:
        The probability of each phase of `chain_of(model)` at the start's level.

    Raises:
        DeclinedError: The model has a law with no matrix form, or another feature that a chain lacks.
    """
    if reason := CLASSIC.why_not_model(model):
        raise DeclinedError(f"a chain {reason}")
    if not isinstance(model, Queue):
        return start.block_phase()
    assert isinstance(start.level, int)
    arrival, service = start.queue_phases(model)
    return np.kron(arrival, Servers(model).start(start.level, service, start.serving))


def chain_starts(scenario: Scenario) -> list[tuple[int, Array]]:
    """The level and phase vector of each start, on `chain_of(scenario.model)`."""
    return [(int(np.squeeze(start.level)), start_vector(scenario.model, start)) for start in scenario.starts]


def _block_regimes(model: BlockModel) -> list[Regime]:
    # Where a block is left out, the level next to a threshold needs zeros of its neighbour's width.
    cuts = {0, 1}
    for below, above in zip(model.levels, model.levels[1:], strict=False):
        cuts.add(above.first)
        if len(below.local) != len(above.local):
            cuts |= {above.first - 1, above.first + 1}
    return [_block_regime(model, level) for level in sorted(cuts) if model.top is None or level <= model.top]


def _block_regime(model: BlockModel, level: int) -> Regime:
    entry, phases = model.entry(level), model.phases(level)

    def filled(block: Array | None, step: int) -> Array:
        exists = level + step >= 0 and (model.top is None or level + step <= model.top)
        return np.zeros((phases, model.phases(level + step) if exists else 0)) if block is None else block

    marked, up = entry.marked or _UNMARKED, filled(entry.up, 1)
    return Regime(
        first=level,
        down=filled(entry.down, -1),
        local=entry.local - model.discrete * np.eye(phases),
        up=up,
        marked=Blocks(down=filled(marked.down, -1), local=filled(marked.local, 0), up=filled(marked.up, 1)),
        admitted=up.sum(axis=1),
        lost=np.zeros(phases),
        labels=np.arange(phases),
    )


def _queue_regimes(queue: Queue) -> list[Regime]:
    servers = Servers(queue)
    return [_queue_regime(queue, servers, level) for level in _queue_cuts(queue)]


def _queue_cuts(queue: Queue) -> list[int]:
    """The levels at which the blocks change."""
    threshold = queue.n_policy
    filling = range(min(queue.servers, queue.capacity or queue.servers) + 2)
    cuts = {*filling, threshold - 1, threshold, threshold + 1}
    if queue.capacity is not None:
        cuts = {cut for cut in cuts if cut < queue.capacity} | {queue.capacity}
    return sorted(cuts)


def _queue_regime(queue: Queue, servers: Servers, level: int) -> Regime:
    D0, D1 = queue.arrival.matrices(queue.discrete)
    progress = servers.progress(level)
    size, full = len(progress), level == queue.capacity
    nowhere = np.zeros((size, 0))
    departure = servers.departure(level) if level else nowhere
    admission = nowhere if full else servers.arrival(level)

    # Three kinds of transition keep the level: a lost arrival, an arrival in the slot of a departure (a
    # swap), and a quiet change of phase.
    if queue.discrete:
        exchange = servers.exchange(level) if level else np.zeros((size, size))
        down, up = np.kron(D0, departure), np.kron(D1, progress @ admission)
        loss, swap = np.kron(D1, progress) * full, np.kron(D1, exchange)
        quiet = np.kron(D0, progress) - np.eye(len(D0) * size)
    else:
        down, up = np.kron(np.eye(len(D0)), departure), np.kron(D1, admission)
        loss = np.kron(D1, np.eye(size)) * full
        swap = np.zeros_like(loss)
        quiet = np.kron(D0, np.eye(size)) + np.kron(np.eye(len(D0)), progress)

    return Regime(
        first=level,
        down=down,
        local=quiet + swap + loss,
        up=up,
        marked=Blocks(down=np.zeros_like(down), local=swap + loss, up=up),
        admitted=up.sum(axis=1) + swap.sum(axis=1),
        lost=loss.sum(axis=1),
        labels=np.repeat(np.arange(len(D0)), size),
    )
