"""What a queue's laws say of its traffic: who arrives, how often, and with how much work."""

import numpy as np

from ....scenarios import BMAP, MMAP, Array, Law, Model, Queue
from ..draws import has_atoms

_ROUNDING = 1e-9


def arrival_blocks(law: Law, kind: int, discrete: bool) -> list[tuple[Array, int, int]]:
    """Each matrix of a process's events, with the customers that it brings and their class, or `kind`."""
    if isinstance(law, BMAP):
        return [(block, size, kind) for size, block in enumerate(law.D, 1)]
    if isinstance(law, MMAP):
        return [(block, 1, own_kind) for own_kind, block in enumerate(law.D)]
    return [(law.matrices(discrete)[1], 1, kind)]


def batch_rates(queue: Queue) -> Array:
    """Shape (classes, sizes): the rate of batches of 1, 2, ... customers, with a whole population outside."""
    rates = np.zeros((len(queue.services), largest_batch(queue)))
    for kind, law in enumerate(queue.arrivals):
        if law.independent:
            rates[kind, 0] = 1 / law.moment(1, queue.discrete)
            continue
        phases = law.initial(queue.discrete)
        for block, size, own_kind in arrival_blocks(law, kind, queue.discrete):
            rates[own_kind, size - 1] += phases @ block.sum(axis=1)
    return (queue.population or 1) * (rates if queue.batch is None else np.outer(rates[:, 0], queue.batch))


def class_rates(queue: Queue) -> Array:
    """The customers of each class who arrive in a unit of time."""
    rates = batch_rates(queue)
    return rates @ np.arange(1, rates.shape[1] + 1)


def class_loads(queue: Queue) -> Array:
    """The servers that each class would keep busy if all were served, in full bulks."""
    means = [law.moment(1, queue.discrete) for law in queue.services]
    return class_rates(queue) * means / (queue.bulk[1] if queue.bulk else 1)


def has_overloaded_class(queue: Queue) -> bool:
    """Whether a later class grows for ever, beside those that are asked about."""
    is_bounded = queue.top or queue.patience
    return bool(queue.classes and not is_bounded and class_loads(queue).sum() >= queue.servers)


def largest_batch(queue: Queue) -> int:
    """The most customers that can arrive together."""
    sizes = [len(law.D) for law in queue.arrivals if isinstance(law, BMAP)]
    return max(sizes, default=1) if queue.batch is None else len(queue.batch)


def rounding(model: Model) -> float:
    """How far apart rounding may put two times that are in truth the same, as 0.1 + 0.2 and 0.3 are."""
    laws = model.laws.values() if isinstance(model, Queue) else ()
    return _ROUNDING * min((law.moment(1) for law in laws if has_atoms(law)), default=0.0)
