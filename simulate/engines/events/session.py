"""The Python side of the event loop: it keeps the kernel supplied with draws and with room."""

import numpy as np

from ....scenarios import Array, QbdlabError
from ...kernels.addresses import address_of
from ...kernels.random_bits import seed_words
from ..trace import BEGUN, SURPRISE_STRIDE, VISIT, Detail, Stop, Trace
from .building import MOST_CUSTOMERS, Blueprint
from .loop import SHORT, advance
from .parts.disciplines import SHARING, SRPT
from .state import heap
from .state.calendar import NODE, TIMER
from .state.streams import STREAM, SURPRISES
from .state.system import CUSTOMER, END_OF_LINE

_LEAST_BLOCK, _LARGEST_BLOCK = 2**4, 2**13
"""The draws that are made ahead for one stream. Too many would not stay in the processor's cache."""
_DRAWS_A_RECORD = 0.52
"""From one stream: a little more than a plain queue takes."""
_FIRST_ROOM = 128
"""For customers. It doubles whenever it runs out."""
_OWN_TIMERS = 3
"""Those of vacations, retrials and sharing."""


class Session:
    """One system under way, with the tables that it points to and the buffers that it writes.

    Args:
        blueprint: The queue and its start.
        rng: The source of all draws.
        records: The room in the trace.
        steps: Those of the whole run, if they are known. No more is drawn ahead than they need.
    """

    def __init__(self, blueprint: Blueprint, rng: np.random.Generator, records: int, steps: float) -> None:
        self._blueprint, self._records_left = blueprint, steps
        self._rng = np.random.Generator(np.random.SFC64(seed_words(rng)))  # the fastest that numpy has
        self._systems = _copy(blueprint.systems)
        self.system = self._systems[0]
        self.system["words"] = seed_words(rng)

        self._tables: dict[str, np.ndarray] = {}
        self._place("classes", _copy(blueprint.classes))
        self._place("processes", _copy(blueprint.processes))
        self._place("jumps", blueprint.jumps.cells)
        self._place("outcomes", blueprint.outcomes)
        self._place("streams", np.zeros(len(blueprint.streams), STREAM))
        self.trace, self._counts = Trace.empty(records, 1), np.empty((2, records), np.int64)
        self._make_room(_FIRST_ROOM + blueprint.margin, records)

        self._supplies = [stream.begin(self._rng) for stream in blueprint.streams]
        self._draws: list[Array] = [np.empty(0)] * len(blueprint.streams)
        for number, (own, stream) in enumerate(zip(self._tables["streams"], blueprint.streams, strict=True)):
            own["known_mean"], own["known_variance"] = stream.mean, stream.variance
            self._draw_ahead(number)

    def advance(self, stop: Stop, records: int) -> int:
        """Run the kernel until it is `DONE`, or has written so many records."""
        busy, waiting = self._counts
        while (status := advance(self._systems, stop, self.trace, busy, waiting, records)) == SHORT:
            self._resupply()
        return status

    def paths(self) -> Trace:
        """The paths that have been written. The next ones will take their place."""
        trace = self._hand_over(int(self.system["path"]), None)
        self.system["record"] = self.system["path"] = 0
        return trace

    def piece(self, steps: int) -> Trace:
        """The piece of a run that has been written."""
        self.trace.bounds[1] = steps + 1
        noted = self._tables["surprises"].reshape(-1, len(self._draws) * len(SURPRISES))
        return self._hand_over(1, noted[: -(-steps // SURPRISE_STRIDE) + 1, self._blueprint.controls])

    def go_on_from(self, record: int) -> None:
        """Begin the next piece of a run with this record, and set the clock back to 0 to keep its digits."""
        trace, system, tables = self.trace, self.system, self._tables
        trace.clock[0], trace.event[0] = 0.0, BEGUN
        trace.level[0, 0], trace.state[0] = trace.level[0, record], trace.state[record]
        self._counts[:, 0] = self._counts[:, record]
        now, width = system["now"], system["width"]
        tables["customers"]["arrived"][END_OF_LINE + 1 : system["unused"]] -= now
        tables["timers"]["due"][: system["unused_timer"]] -= now
        tables["tournament"]["key"][: 2 * width - 1] -= now
        if shift := {SHARING: -system["attained"], SRPT: now}.get(system["discipline"]):
            heap.shift_keys(tables["serving"], shift)
        tables["streams"]["surprises"] = tables["surprises"][: len(self._draws) * len(SURPRISES)] = 0.0
        system["now"], system["attained"], system["record"] = 0.0, 0.0, 1
        self._records_left -= record

    def lengthen(self, longest: int) -> None:
        """Make room for more of the path that is under way."""
        old = self.trace
        records = min(4 * len(old.clock), longest + int(old.bounds[self.system["path"]]))
        clock, level, state, event = (_longer(one, records) for one in old[:4])
        self.trace = Trace(clock, level, state, event, _longer(old.bounds, records + 1))
        self._counts = _longer(self._counts, records)
        self._make_room(len(self._tables["customers"]), records)

    def _hand_over(self, paths: int, surprises: np.ndarray | None) -> Trace:
        visits, self.system["visit_count"] = self._tables["visits"][: self.system["visit_count"]], 0
        return self.trace.first(paths)._replace(
            detail=Detail(self._counts[0], self._counts[1], visits, surprises)
        )

    def _resupply(self) -> None:
        system, streams = self.system, self._tables["streams"]
        for number, stream in enumerate(self._blueprint.streams):
            if stream.remembers and not system["under_way"]:
                self._supplies[number], self._draws[number] = stream.begin(self._rng), np.empty(0)
                self._draw_ahead(number)
            elif streams[number]["cursor"] > streams[number]["low_water"]:
                self._draw_ahead(number)
        if system["unused"] > system["last_row"]:
            if system["level"] > MOST_CUSTOMERS // 2:
                raise QbdlabError(
                    f"the queue grew past {MOST_CUSTOMERS // 2:,} customers, and seems to be unstable"
                )
            self._make_room(2 * len(self._tables["customers"]), len(self.trace.clock))
        elif system["visit_count"] > system["last_visit"]:
            self._make_room(len(self._tables["customers"]), len(self.trace.clock))
        system["short"] = False

    def _draw_ahead(self, number: int) -> None:
        """Put a block of fresh draws behind those of a stream that have not been used."""
        own, old = self._tables["streams"][number], self._draws[number]
        needed = _DRAWS_A_RECORD * (self._records_left - int(self.system["record"]))
        margin, block = self._blueprint.margin, int(min(max(needed, _LEAST_BLOCK), _LARGEST_BLOCK))
        if self._blueprint.streams[number].remembers:  # it begins afresh with each path, which may be short
            block = min(max(2 * len(old), _LEAST_BLOCK), block)
        left = old[own["cursor"] :]
        self._draws[number] = np.concatenate([left, self._supplies[number](block + margin - len(left))])
        own["draws"], own["cursor"], own["low_water"] = address_of(self._draws[number]), 0, block

    def _make_room(self, rows: int, records: int) -> None:
        """For so many customers at once, for so many records, and for twice the visits so far."""
        timers = 1 << (rows + int(self.system["sources"]) + _OWN_TIMERS).bit_length()
        notes = (records // SURPRISE_STRIDE + 2) * len(self._blueprint.streams) * len(SURPRISES)
        for name, dtype, length in (
            ("customers", CUSTOMER, rows),
            ("line", heap.ENTRY, rows),
            ("serving", heap.ENTRY, rows),
            ("timers", TIMER, timers),
            ("tournament", NODE, 2 * timers),
            ("surprises", np.float64, notes),
            ("visits", VISIT, max(records, 2 * int(self.system["visit_count"])) + rows),
        ):
            table = _longer(self._tables[name], length) if name in self._tables else np.empty(length, dtype)
            self._place(name, table)
        self.system["last_row"] = rows - self._blueprint.margin
        self.system["last_visit"] = len(self._tables["visits"]) - rows

    def _place(self, name: str, table: np.ndarray) -> None:
        self._tables[name], self.system[name] = table, address_of(table)


def _copy(table: np.ndarray) -> np.ndarray:
    """numpy would copy records field by field."""
    return np.frombuffer(bytearray(table.tobytes()), table.dtype)


def _longer(array: np.ndarray, length: int) -> np.ndarray:
    """With its last axis at least so long."""
    if array.shape[-1] >= length:
        return array
    longer = np.empty((*array.shape[:-1], length), array.dtype)
    longer[..., : array.shape[-1]] = array
    return longer
