"""A queue of one class as a banded chain, with its blocks built from Kronecker products.

A *stage* is the number of busy servers plus the number of waiting customers. Without bulk service that is the
level. The phases of a stage fall into *sectors*, by whether the servers are on and how many are busy.
Within a sector a phase is the arrival phase ⊗ the servers' phase: that of the vacation while they are off,
and while they are on, how many of them are in each phase of service with each size of bulk.
"""

import math
from collections.abc import Iterable, Iterator
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from ...scenarios import BMAP, Array, Queue, Renewal
from ..servers import ServerPool
from .loads import batch_chances
from .states import States


class Sector(NamedTuple):
    """The number of busy servers and of waiting customers, and whether the servers are on."""

    busy: int
    waiting: int
    on: bool = True

    @property
    def stage(self) -> int:
        return self.busy + self.waiting


Move = tuple[Sector, Array]
"""Where a move leads, and its rates or chances from each phase to each phase there."""

KEPT_SECTORS = 256
"""Those whose arrival moves are kept, for the sectors that differ only in the length of the line."""
EMPTY = Sector(0, 0, on=False)
COLUMNS = (*States._fields, "on", "servers_phase")
"""What `Stages.describe` says of each phase."""


class Stages:
    """The moves of a queue with phase-type service and vacations, and exponential patience.

    In slots it has one server, which moves before the slot's batch arrives.

    The size of a bulk in service bears on nothing but the level. Without `bulk_sizes` it is left out of the
    phase, and the `level` that `describe` gives is right only on average, and only if nobody abandons.
    """

    def __init__(self, queue: Queue, bulk_sizes: bool = True) -> None:
        self.queue, self.bulk_sizes, discrete = queue, bulk_sizes, queue.discrete
        self.D0, D1 = queue.arrival.matrices(discrete)
        by_size = (
            queue.arrival.D if isinstance(queue.arrival, BMAP) else [D1 * p for p in batch_chances(queue)]
        )
        self.batches = {size: block for size, block in enumerate(by_size, 1) if block.any()}
        self._batch_rates = np.array([block.sum(axis=1) for block in self.batches.values()])
        self._joined = lru_cache(KEPT_SECTORS)(self._join)
        self.least, self.most = queue.bulk or (1, 1)
        assert isinstance(queue.service, Renewal)
        self.alpha, T = queue.service.representation()
        sizes = np.arange(self.least, self.most + 1) if bulk_sizes else np.zeros(1)
        self._sizes = np.repeat(sizes, len(T))
        self._progress = np.kron(np.eye(len(sizes)), T)
        self._exits = np.tile(queue.service.exit(discrete), len(sizes))[:, None]
        self._pool = ServerPool(len(self._sizes))
        self.impatience = 1 / queue.patience.moment(1) if queue.patience else 0.0
        self.vacation_start, self.vacation, self.vacation_end = np.ones(1), np.eye(1) * discrete, np.zeros(1)
        if isinstance(queue.vacation, Renewal):
            self.vacation_start, self.vacation = queue.vacation.representation()
            self.vacation_end = queue.vacation.exit()
        self.work, self.finish, self.seat = cache(self._work), cache(self._finish), cache(self._seat)

    @property
    def reach(self) -> int:
        """The most that the stage can change at once."""
        starting_together = min(self.queue.servers, self.queue.n_policy)
        return max(*self.batches, self.most, (self.most - 1) * starting_together)

    def sectors(self, stage: int) -> list[Sector]:
        """Those of a stage, in the order of its phases."""
        queue = self.queue
        off = [Sector(0, stage, on=False)] if queue.vacation or stage < queue.n_policy else []
        fewest = 0 if queue.retrial_rate else min(queue.servers, max(stage - self.least + 1, 0))
        busy = range(fewest, min(stage, queue.servers) + 1) if stage else ()
        return off + [Sector(count, stage - count) for count in busy]

    def places(self, stages: Iterable[int]) -> dict[Sector, slice]:
        """Where each sector lies, with the phases of these stages side by side."""
        places, end = {}, 0
        for sector in (sector for stage in stages for sector in self.sectors(stage)):
            first, end = end, end + len(self.D0) * self.server_phases(sector)
            places[sector] = slice(first, end)
        return places

    def server_phases(self, sector: Sector) -> int:
        """The number of phases that the servers have in `sector`."""
        return self._pool.size(sector.busy) if sector.on else len(self.vacation)

    def moves(self, sector: Sector) -> Iterator[Move]:
        """All moves out of `sector`. The diagonal of one that stays there means nothing."""
        if self.queue.discrete:
            for met, chances in self._server_moves(sector):
                first = np.kron(np.eye(len(self.D0)), chances)
                yield from ((to, first @ then) for to, then in self._arrival_moves(met))
        else:
            yield from (
                (to, np.kron(np.eye(len(self.D0)), rates)) for to, rates in self._server_moves(sector)
            )
            yield from self._arrival_moves(sector)

    def describe(self, sector: Sector) -> Array:
        """The `COLUMNS`, with a row for each phase of `sector`."""
        count, waiting, sizes = self.server_phases(sector), sector.waiting, np.array(list(self.batches))
        served = self._pool.counts(sector.busy) @ self._sizes if sector.on else np.zeros(count)
        befores = self._server_moves(sector) if self.queue.discrete else [(sector, np.eye(count))]
        admitted, lost = np.zeros((2, len(self.D0), count))
        for met, chances in befores:
            fitting, meetings = np.minimum(sizes, self._room(met)), self._sources(met) * chances.sum(axis=1)
            admitted += np.outer(fitting @ self._batch_rates, meetings)
            lost += np.outer((sizes - fitting) @ self._batch_rates, meetings)
        if not self.bulk_sizes:  # by Little's law
            served = admitted * self.queue.service.moment(1)
        counts = served + waiting, waiting, waiting, sector.busy
        rates = admitted, lost, waiting * self.impatience
        columns = *counts, np.arange(len(self.D0))[:, None], *rates, sector.on, np.arange(count)
        return np.stack(np.broadcast_arrays(*columns), axis=-1).reshape(admitted.size, -1)

    def seated(self, sector: Sector, entitled: float = math.inf) -> Move:
        """Free servers take what they can of the waiting customers, of whom only so many are `entitled`."""
        busy, waiting, _ = sector
        chances = np.eye(self._pool.size(busy))
        while busy < self.queue.servers and (size := int(min(waiting, entitled, self.most))) >= self.least:
            chances = chances @ self.seat(busy, size)
            busy, waiting, entitled = busy + 1, waiting - size, entitled - size
        return Sector(busy, waiting), chances

    def _server_moves(self, sector: Sector) -> Iterator[Move]:
        """The moves other than arrivals, on the servers' phases."""
        queue, (busy, waiting, on) = self.queue, sector
        called = 0 if queue.retrial_rate else math.inf  # a free server does not fetch from the orbit
        yield sector, self.work(busy) if on else self.vacation
        if busy:
            to, seats = self._unless_empty(*self.seated(Sector(busy - 1, waiting), called))
            yield to, self.finish(busy) @ seats
        if queue.vacation and not on:
            to, then = (sector, self.vacation_start[None])
            if waiting >= queue.n_policy:
                to, then = self.seated(Sector(0, waiting), called)
            yield to, self.vacation_end[:, None] @ then
        if waiting and self.impatience:
            to, chances = self._unless_empty(
                Sector(busy, waiting - 1, on), np.eye(self.server_phases(sector))
            )
            yield to, waiting * self.impatience * chances
        if waiting and queue.retrial_rate and on and busy < queue.servers:
            yield Sector(busy + 1, waiting - 1), waiting * queue.retrial_rate * self.seat(busy, 1)

    def _unless_empty(self, sector: Sector, chances: Array) -> Move:
        """Servers that are on go off when the system empties."""
        return (EMPTY, self.vacation_start[None]) if sector.on and not sector.stage else (sector, chances)

    def _arrival_moves(self, sector: Sector) -> Iterator[Move]:
        """The moves of the arrival process. Beyond the first few, the waiting customers change nothing."""
        beyond = max(sector.waiting - max(self.least, self.queue.n_policy), 0)
        like, sources = sector._replace(waiting=sector.waiting - beyond), self._sources(sector)
        yield sector, np.kron(self.D0, np.eye(self.server_phases(sector)))
        for (busy, waiting, on), rates in self._joined(like, min(self._room(sector), max(self.batches))):
            yield Sector(busy, waiting + beyond, on), rates * sources if sources != 1 else rates

    def _join(self, sector: Sector, room: int) -> list[Move]:
        """The move of each batch size."""
        moves = []
        for size, block in self.batches.items():
            count = min(size, room)
            to, seats = sector._replace(waiting=sector.waiting + count), np.eye(self.server_phases(sector))
            if sector.on or not (self.queue.vacation or to.waiting < self.queue.n_policy):
                to, seats = self.seated(to, count if self.queue.retrial_rate else math.inf)
            moves.append((to, np.kron(block, seats)))
        return moves

    def _room(self, sector: Sector) -> float:
        return math.inf if self.queue.top is None else self.queue.top - sector.stage

    def _sources(self, sector: Sector) -> int:
        return self.queue.population - sector.stage if self.queue.population else 1

    def _work(self, busy: int) -> Array:
        return self._pool.move(busy, busy, self._progress)

    def _finish(self, busy: int) -> Array:
        return self._pool.move(busy, busy - 1, self._exits)

    def _seat(self, busy: int, size: int) -> Array:
        of_this_size = self._sizes == size * self.bulk_sizes
        return self._pool.seat(busy, np.resize(self.alpha, len(self._sizes)) * of_this_size)
