"""Where a truncation ends, and about how many states lie within."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

from ...scenarios import Queue

ROUNDNESS = 1.5
"""The classes are seldom all long at once, so the cut is a ball in this norm. In three dimensions that has a
quarter of the states of its box."""
MOST_LOGARITHM = 700
"""Of a count of states, so that it stays a float."""


class Cut(NamedTuple):
    """The numbers of customers that a truncation allows.

    Attributes:
        kinds: The classes that are limited, or only None for all together. The others never arrive.
        limits: The most customers of each.
        corner: Up to this many of one class leave the limits of the others as they are.
    """

    kinds: tuple[int | None, ...]
    limits: tuple[int, ...]
    corner: float = math.inf

    def place(self, kind: int) -> int | None:
        """Which limit holds for a class, or None if the class never arrives."""
        return 0 if self.kinds == (None,) else kind if kind in self.kinds else None

    def allows(self, levels: Iterable[Any]) -> Any:
        """Whether these numbers of each of `kinds` lie within. They may be arrays."""
        within, radius = True, 0.0
        for level, limit in zip(levels, self.limits, strict=True):
            within &= level <= limit
            if limit > self.corner:
                radius += ((level > self.corner) * (level - self.corner) / (limit - self.corner)) ** ROUNDNESS
        return within & (radius <= 1)

    def grown(self, factors: Iterable[float]) -> "Cut":
        """With each limit multiplied by its factor."""
        limits = (math.ceil(limit * factor) for limit, factor in zip(self.limits, factors, strict=True))
        return self._replace(limits=tuple(limits))


def keeps_classes_in_order(queue: Queue) -> bool:
    """Whether customers of different classes stand in one line, whose order matters."""
    return queue.discipline in ("fcfs", "lcfs") and not queue.retrial_rate and queue.servers < math.inf


def configurations_within(cut: Cut, queue: Queue, *, drawn_late: bool) -> float:
    """About how many there are, by counting the ways to be served and the ways to wait.

    With `drawn_late`, a waiting customer has no class yet.
    """
    sizes = queue.bulk[1] - queue.bulk[0] + 1 if queue.bulk else 1
    phases = [law.phase_count(queue.discrete) * sizes for law in queue.services]
    patience = queue.patience.phase_count() if queue.patience else 1
    pooled, top = cut.kinds == (None,), queue.top or math.inf
    phases = [sum(phases)] if pooled else phases[: len(cut.kinds)]
    limits = [min(limit, top) for limit in cut.limits]
    most = min(sum(limits), top)
    if queue.discipline == "sharing" or queue.servers >= most:
        return _exp(min(sum(map(_multisets, limits, phases)), _multisets(most, sum(phases))))

    # All in logarithms. Each waiting customer is of one of so many types.
    types = patience * (len(queue.services) if pooled and not drawn_late else 1)
    rooms = [min(limit, most - queue.servers) for limit in limits]
    if queue.discipline == "random" or queue.retrial_rate or types == 1:
        lines = min(sum(_multisets(room, types) for room in rooms), _multisets(most, types * len(rooms)))
    else:
        lines = min(sum(rooms), most - queue.servers) * math.log(types) + len(rooms) * math.log(2)
    serving = _multisets(queue.servers, sum(phases) - (not queue.retrial_rate))
    if queue.discipline == "preemptive":  # the displaced keep their phases
        lines += sum(queue.servers * math.log(count) + math.log(queue.servers + 1) for count in phases[1:])
    return _exp(serving + lines) * (_ball(len(limits)) if min(limits) > cut.corner else 1)


def _multisets(most: float, types: int) -> float:
    """The logarithm of the number of ways to take up to `most` things of so many types."""
    return math.lgamma(most + types + 1) - math.lgamma(most + 1) - math.lgamma(types + 1)


def _ball(dimensions: int) -> float:
    """The share of its box that the rounded cut holds."""
    return math.gamma(1 + 1 / ROUNDNESS) ** dimensions / math.gamma(1 + dimensions / ROUNDNESS)


def _exp(logarithm: float) -> float:
    return math.exp(min(logarithm, MOST_LOGARITHM))
