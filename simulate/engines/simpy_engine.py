"""Draws paths by running a SimPy model: the textbook one, or a user's."""

import math
from collections.abc import Callable, Generator, Iterator
from itertools import islice
from typing import Any

import numpy as np
import simpy

from ...scenarios import Feature, InputError, Queue, Scenario, Serves, Start
from .engine import BUFFER, Engine
from .events.engine import QUEUE_FEATURES
from .log import Log, Record
from .trace import ADMITTED, ANY, ARRIVAL, BEGUN, VISIT, Detail, PathTooLongError, Stop, Trace

SimpyModel = Callable[[simpy.Environment, Scenario, Start, np.random.Generator, Log], Any]
"""Sets a model going in the environment, or is itself the generator of a SimPy process."""

_PIECE = 512
"""The steps of a run that are drawn at a time. Few are then wasted if its reader stops early."""
_LONGEST_SILENCE = 10**6
"""SimPy steps without a logged event, after which the model is taken to be stuck."""


class SimpyEngine(Engine):
    """Each path is a new `simpy.Environment`. A trace's state is the phase that the model logs."""

    serves = Serves(
        QUEUE_FEATURES
        | {Feature.BLOCKS, Feature.VECTOR_LEVEL, Feature.MARKS, Feature.BANDED, Feature.PER_LEVEL}
    )

    def __init__(self, scenario: Scenario, simpy_model: SimpyModel, watched: int | None = None) -> None:
        self._scenario, self._simpy_model = scenario, simpy_model
        model = scenario.model
        self._queue, self._watched = model if isinstance(model, Queue) else None, watched
        self.phase_of, self.dimensions = np.arange(model.most_phases()), model.dimensions
        self.markovian = bool(model.features & {Feature.BLOCKS, Feature.BANDED}) and not model.signed

    def paths(
        self, start: Start, stop: Stop, rng: np.random.Generator, sampled: bool, longest: int
    ) -> Iterator[Trace]:
        records: list[Record] = []
        bounds = [0]
        for path in range(len(stop.hits)):
            records += islice(_until_stopped(self._records(start, rng), stop, path), longest + 1)
            if len(records) - bounds[-1] > longest:
                raise PathTooLongError
            bounds.append(len(records))
            if len(records) > BUFFER // 8:
                yield self._trace(records, bounds)
                records, bounds = [], [0]
        if records:
            yield self._trace(records, bounds)

    def run(self, start: Start, steps: int, rng: np.random.Generator, sampled: bool) -> Iterator[Trace]:
        stream = self._records(start, rng)
        first = next(stream)
        for done in range(0, steps, _PIECE):
            records = [first, *islice(stream, min(_PIECE, steps - done))]
            trace = self._trace(records, [0, len(records)])
            trace.clock[:] -= first.clock
            yield trace
            first = records[-1]._replace(event=BEGUN, served=(), visits=())

    def _records(self, start: Start, rng: np.random.Generator) -> Iterator[Record]:
        env = simpy.Environment()
        log = Log(env, start, self._queue, self._watched)
        process = self._simpy_model(env, self._scenario, start, rng, log)
        if isinstance(process, Generator):
            env.process(process)
        silence = 0
        while True:
            if env.peek() > env.now:
                log.close()
            while log.records:
                silence = 0
                yield log.records.popleft()
            if env.peek() == math.inf:
                raise InputError(
                    f"the SimPy model ran out of events at time {float(env.now):g}: it must go on for ever"
                )
            if (silence := silence + 1) > _LONGEST_SILENCE:
                raise InputError(f"the SimPy model logged nothing in {_LONGEST_SILENCE:,} steps")
            env.step()

    def _trace(self, records: list[Record], bounds: list[int]) -> Trace:
        clock, level, phase, event, served, busy, waiting, left = zip(*records, strict=True)
        if not 0 <= min(phase) <= max(phase) < len(self.phase_of):
            raise InputError(f"the SimPy model logged a phase outside 0 to {len(self.phase_of) - 1}")
        visits = [(record, *visit) for record, some in enumerate(left) for visit in some]
        return Trace(
            np.array(clock, float),
            np.array(level, np.int64).reshape(len(records), -1).T.copy(),
            np.array(phase, np.int32),
            np.array(event, np.int32),
            np.array(bounds),
            np.array([customer for customers in served for customer in customers], np.int64),
            Detail(np.array(busy), np.array(waiting), np.array(visits, VISIT)) if self._queue else None,
        )


def _until_stopped(records: Iterator[Record], stop: Stop, path: int) -> Iterator[Record]:
    """The records of one path, by the rule of `Stop`."""
    horizon, hits, hit = float(stop.horizon[path]), int(stop.hits[path]), stop.hit
    admitted, arrivals, awaited = 0, 0, set()
    for record in records:
        yield record
        if stop.departed:
            arrivals += bool(record.event & ARRIVAL)
            awaited.update([arrivals] if hits > 0 and record.event & ADMITTED else [])
            awaited.difference_update(number for number, *_ in record.visits)
        elif stop.drain:
            joining = (
                record.level if record.event & BEGUN else int(hits > 0 and bool(record.event & ADMITTED))
            )
            awaited.update(range(admitted, admitted + joining))
            awaited.difference_update(record.served)
            admitted += joining
        if hits > 0 and record.event & hit.mask and hit.level in (ANY, record.level):
            hits -= bool(hit.states[record.phase])
        if (hits <= 0 and record.clock > horizon and not awaited) or record.clock > stop.deadline:
            return
