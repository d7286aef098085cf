"""Draws paths by running a SimPy model: the textbook one, or a user's."""

import math
from collections.abc import Callable, Generator, Iterator
from itertools import islice
from typing import Any

import numpy as np
import simpy

from ...scenarios import BlockModel, InputError, MultiQBD, Scenario, Start
from .engine import BUFFER, PathTooLongError, Walker, most_phases
from .log import Log
from .trace import ADMITTED, ANY, BEGUN, STARTS, Hit, Stop, Trace

SimpyModel = Callable[[simpy.Environment, Scenario, Start, np.random.Generator, Log], Any]
"""Sets a model going in the environment, or is itself the generator of a SimPy process."""

Record = tuple[float, Any, int, int]

_LONGEST_SILENCE = 10**6


class SimpyWalker(Walker):
    """Each path is a new `simpy.Environment`. A trace's state is the phase that the model logs."""

    def __init__(self, scenario: Scenario, model: SimpyModel) -> None:
        self._scenario, self._model = scenario, model
        blocks = scenario.model
        self.phase_of = np.arange(most_phases(blocks))
        self.dimensions = blocks.dimensions if isinstance(blocks, MultiQBD) else 1
        self.markovian = isinstance(blocks, BlockModel) and not blocks.signed

    def paths(
        self, start: Start, stop: Stop, rng: np.random.Generator, sampled: bool, longest: int
    ) -> Iterator[Trace]:
        records: list[Record] = []
        bounds = [0]
        for horizon, hits in zip(stop.horizon.tolist(), stop.hits.tolist(), strict=True):
            path = _until(
                self._records(start, rng), horizon, hits, stop.hit, start.level if stop.drain else None
            )
            records += islice(path, longest + 1)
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
        last = next(stream)
        for done in range(0, steps, BUFFER):
            records = [last, *islice(stream, min(BUFFER, steps - done))]
            trace = self._trace(records, [0, len(records)])
            trace.clock[:] -= last[0]
            yield trace
            last = (*records[-1][:3], BEGUN)

    def _records(self, start: Start, rng: np.random.Generator) -> Iterator[Record]:
        env = simpy.Environment()
        log = Log(env, start)
        process = self._model(env, self._scenario, start, rng, log)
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
                    f"the SimPy model ran out of events at time {env.now:g}: it must go on for ever"
                )
            if (silence := silence + 1) > _LONGEST_SILENCE:
                raise InputError(f"the SimPy model logged nothing in {_LONGEST_SILENCE:,} steps")
            env.step()

    def _trace(self, records: list[Record], bounds: list[int]) -> Trace:
        clock, level, phase, event = zip(*records, strict=True)
        if not 0 <= min(phase) <= max(phase) < len(self.phase_of):
            raise InputError(f"the SimPy model logged a phase outside 0 to {len(self.phase_of) - 1}")
        levels = np.array(level, np.int64).reshape(len(records), -1).T.copy()
        return Trace(
            np.array(clock, float),
            levels,
            np.array(phase, np.int32),
            np.array(event, np.int32),
            np.array(bounds),
        )


def _until(records: Iterator[Record], horizon: float, hits: int, hit: Hit, awaited: Any) -> Iterator[Record]:
    """The records of one path, by the rule of `Stop`. `awaited` is None unless the path drains."""
    for record in records:
        yield record
        clock, level, phase, event = record
        if awaited is not None:
            awaited += (hits > 0 and bool(event & ADMITTED)) - (event >> STARTS)
        if hits > 0 and event & hit.mask and hit.level in (ANY, level) and hit.states[phase]:
            hits -= 1
        if hits <= 0 and clock > horizon and (awaited or 0) <= 0:
            return
