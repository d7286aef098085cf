"""How many customers a queue's laws bring."""

import numpy as np

from ...fields.arrays import Array
from ..laws.law import Law
from ..laws.marked import BMAP, MMAP
from .queue import Queue


def arrival_rates(queue: Queue) -> Array:
    """The long-run rate of each class's customers, the lost included. In a population, from one source."""
    rates = [rate for law in queue.arrivals for rate in _customer_rates(law, queue.discrete)]
    mean_batch = 1 if queue.batch is None else queue.batch @ np.arange(1, len(queue.batch) + 1)
    return np.array(rates) * mean_batch


def _customer_rates(law: Law, discrete: bool) -> list[float]:
    if not isinstance(law, BMAP | MMAP):
        return [1 / law.moment(1, discrete)]
    rates = [float((law.initial(discrete) @ block).sum()) for block in law.D]
    return rates if isinstance(law, MMAP) else [sum(size * rate for size, rate in enumerate(rates, 1))]
