"""The arrivals of all classes and batch sizes as one marked process."""

import math
from functools import reduce

import numpy as np

from ...scenarios import BMAP, MMAP, Array, Queue, Start
from ..truncation.matrices import ROUNDING, Sparse, identity, kron
from .loads import batch_chances

Batch = tuple[int, int]
"""The class and the size of a batch."""


class Arrivals:
    """All of a queue's streams as one process, whose phase is the Kronecker product of theirs.

    Attributes:
        quiet: The moves of the phase without an arrival.
        batches: Those with each `Batch`.
    """

    def __init__(self, queue: Queue) -> None:
        self.queue = queue
        self.batches: dict[Batch, Sparse] = {}
        sizes = [law.phase_count(queue.discrete) for law in queue.arrivals]
        self.phases = math.prod(sizes)
        self.quiet = Sparse((self.phases, self.phases))
        for stream, law in enumerate(queue.arrivals):
            before, after = identity(math.prod(sizes[:stream])), identity(math.prod(sizes[stream + 1 :]))
            D0, D1 = law.matrices(queue.discrete)
            self.quiet += kron(kron(before, D0), after)
            if isinstance(law, BMAP):
                blocks = {(stream, size): block for size, block in enumerate(law.D, 1)}
            else:
                by_class = dict(enumerate(law.D)) if isinstance(law, MMAP) else {stream: D1}
                chances = dict(enumerate(batch_chances(queue), 1))
                blocks = {(kind, size): p * D for kind, D in by_class.items() for size, p in chances.items()}
            self.batches |= {key: kron(kron(before, D), after) for key, D in blocks.items() if D.any()}

    def class_shares(self) -> Array | None:
        """The chance of each class, if customers come singly and their classes depend on nothing."""
        if any(size > 1 for _, size in self.batches):
            return None
        total: Sparse = sum(self.batches.values(), Sparse(self.quiet.shape))
        shares = np.zeros(len(self.queue.services))
        for (kind, _), block in self.batches.items():
            shares[kind] = block.sum() / total.sum()
            if (abs(block - shares[kind] * total) - 2 * ROUNDING * block).max() > 0:
                return None
        return shares

    def initial(self, start: Start) -> Array:
        """The phase vector at time 0."""
        if start.arrival_phase is not None:
            return start.arrival_phase
        return reduce(np.kron, [law.initial(self.queue.discrete) for law in self.queue.arrivals])
