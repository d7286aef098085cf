"""The compiled walker of QBDs with RAP components: one orbit, whose jumps change the level."""

import numpy as np

from ...scenarios import Array, BlockModel, Start
from ..kernels.jit import kernel
from ..kernels.memo import remembered
from ..kernels.orbit import (
    NEGATIVE,
    Flows,
    make_flows,
    negative_intensity,
    next_event,
    padded,
    scan,
    workspace,
)
from ..kernels.random_bits import Words, load, seed_words, store
from .engine import CompiledWalker, Fill
from .trace import ADMITTED, BEGUN, STEP, Integers, Stop, Trace, advance, has_room, outset, write


@remembered
def orbit_flows(model: BlockModel) -> Flows:
    """One flow for each entry of the model's levels, with a jump down and a jump up."""
    flows = []
    for entry in model.levels:
        never = np.zeros((len(entry.local), 1))
        flows.append((entry.local, [never if block is None else block for block in (entry.down, entry.up)]))
    return make_flows(flows, model.discrete)


class OrbitChain(CompiledWalker):
    """Walks a `RapQBD`."""

    def __init__(self, model: BlockModel) -> None:
        self._thresholds = np.array([entry.first for entry in model.levels])
        self._flows = orbit_flows(model)

    def launch(self, start: Start, rng: np.random.Generator, sampled: bool) -> Fill:
        origin = padded(self._flows, start.block_phase())
        point = origin.copy()
        bound = (
            self._flows,
            self._thresholds,
            start.level,
            origin,
            point,
            workspace(self._flows),
            seed_words(rng),
        )

        def fill(stop: Stop, trace: Trace, resume: bool) -> int:
            written = _walk(*bound, stop, trace, resume)
            if written < 0:
                raise negative_intensity(self._flows, ~written, point, self._name(~written))
            return written

        return fill

    def check(self, start: Start) -> None:
        flow = int(np.searchsorted(self._thresholds, start.level, "right")) - 1
        scan(self._flows, flow, start.block_phase(), self._name(flow))

    def _name(self, flow: int) -> str:
        return f"the model, in its levels from {self._thresholds[flow]},"


@kernel
def _walk(
    flows: Flows,
    thresholds: Integers,
    start_level: int,
    origin: Array,
    point: Array,
    work: Array,
    words: Words,
    stop: Stop,
    trace: Trace,
    resume: bool,
) -> int:
    bits, path, flow = load(words), 0, 0
    while has_room(trace, path, stop):
        level = trace.level[0, trace.bounds[1] - 1] if resume else start_level
        for i in range(0 if resume else len(point)):
            point[i] = origin[i]
        record, clock, event, progress = trace.bounds[path], 0.0, BEGUN, outset(stop, path, level)
        while True:
            write(trace, record, clock, level, 0, event)
            progress, over = advance(stop, progress, trace, record)
            record += 1
            if over:
                break
            if record == len(trace.clock):
                return path
            while level < thresholds[flow]:
                flow -= 1
            while flow + 1 < len(thresholds) and level >= thresholds[flow + 1]:
                flow += 1
            bits, interval, rises = next_event(flows, flow, point, work, bits)
            if interval == NEGATIVE:
                return ~flow
            clock, level, event = clock + interval, level + 2 * rises - 1, STEP | ADMITTED * rises
        path += 1
        trace.bounds[path] = record
        store(bits, words)
    return path
