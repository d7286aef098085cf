"""Read one observation from each path of a trace.

A *checkpoint* is a time, or the number of a customer or of a marking, at which a measure is asked for.
Arrays of checkpoints have a row for each checkpoint, and a column for each path or one for all paths.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from ...scenarios import Array
from ..engines.tables.cohort import Cohort
from ..engines.trace import ADMITTED, ARRIVAL, LOST, MARKED, STARTS_SHIFT, Trace
from ..kernels import Integers
from ..kernels.jit import inline, kernel
from . import moments
from .accruals import Accrual
from .state_cells import CellTable, Grid, count_cells, evaluate, value_at


class PathReader(ABC):
    """Summarises a grid of checkpoints × columns, over all the traces that it is shown."""

    reads_detail = False
    accruals: Sequence[Accrual] = ()
    """What must be added up for it along the paths of a cohort."""

    @abstractmethod
    def observe(self, trace: Trace, checkpoints: Array) -> None:
        """Take in one observation from each path."""

    def observe_cohort(self, cohort: Cohort, place: int, totals: Array) -> None:
        """The same for one checkpoint, at which the paths stand. `totals` are those of its `accruals`."""
        raise NotImplementedError

    @abstractmethod
    def summary(self) -> Array:
        """The moments at each point of the grid, flattened."""


class _Means(PathReader):
    def __init__(self, checkpoints: int, columns: int) -> None:
        self._summaries = [moments.no_observations(checkpoints) for _ in range(columns)]

    def summary(self) -> Array:
        return np.stack(self._summaries, axis=2).reshape(moments.ROWS, -1)

    def _observe_at(self, place: int, column: int, values: Array) -> None:
        summary = np.ascontiguousarray(self._summaries[column][:, [place]])
        moments.observe(np.ascontiguousarray(values)[None], summary)
        self._summaries[column][:, [place]] = summary


class StateChances(PathReader):
    """Whether the state lies in each set of `table`, at times or just before markings."""

    def __init__(self, table: CellTable, checkpoints: int, at_markings: bool) -> None:
        self._table, self._at_markings = table, at_markings
        self._counts = np.zeros((checkpoints, table.cells))

    def observe(self, trace: Trace, checkpoints: Array) -> None:
        count_cells(self._table.grid, trace, records_at(trace, checkpoints, self._at_markings), self._counts)

    def observe_cohort(self, cohort: Cohort, place: int, totals: Array) -> None:
        trace = cohort.before() if self._at_markings else cohort.now()
        count_cells(self._table.grid, trace, trace.bounds[None, :-1], self._counts[place : place + 1])

    def summary(self) -> Array:
        successes = (self._table.matrix[:, :: self._table.features] @ self._counts.T).T
        return moments.of_successes(successes.ravel(), self._counts[0].sum())


class StateMeans(_Means):
    """The functions of `table`, at times or just before markings."""

    def __init__(self, table: CellTable, checkpoints: int, at_markings: bool) -> None:
        self._grid, self._at_markings = table.grid, at_markings
        self._functions = [table.coefficients(column) for column in range(table.functions)]
        super().__init__(checkpoints, len(self._functions))

    def observe(self, trace: Trace, checkpoints: Array) -> None:
        records = records_at(trace, checkpoints, self._at_markings)
        values = np.empty(records.shape)
        for coefficients, summary in zip(self._functions, self._summaries, strict=True):
            evaluate(self._grid, coefficients, trace, records, values)
            moments.observe(values, summary)

    def observe_cohort(self, cohort: Cohort, place: int, totals: Array) -> None:
        trace, values = (
            cohort.before() if self._at_markings else cohort.now(),
            np.empty((1, len(cohort.paths))),
        )
        for column, coefficients in enumerate(self._functions):
            evaluate(self._grid, coefficients, trace, trace.bounds[None, :-1], values)
            self._observe_at(place, column, values[0])


class Totals(_Means):
    """The integral of each function, with lump sums for arrivals, up to times or to the path's end."""

    def __init__(
        self, table: CellTable, checkpoints: int, per_arrival: float = 0.0, per_loss: float = 0.0
    ) -> None:
        self._grid, self._lump_sums = table.grid, (float(per_arrival), float(per_loss))
        self.accruals = [Accrual(terms, per_arrival, per_loss) for terms in table.columns]
        self._functions = [table.coefficients(column) for column in range(table.functions)]
        super().__init__(checkpoints, len(self._functions))

    def observe(self, trace: Trace, checkpoints: Array) -> None:
        order, values = np.argsort(checkpoints[:, 0]), np.empty((len(checkpoints), trace.paths))
        for coefficients, summary in zip(self._functions, self._summaries, strict=True):
            _integrate(self._grid, coefficients, *self._lump_sums, trace, checkpoints, order, values)
            moments.observe(values, summary)

    def observe_cohort(self, cohort: Cohort, place: int, totals: Array) -> None:
        for column, values in enumerate(totals.T):
            self._observe_at(place, column, values)


class Duration(_Means):
    """The time at which a path ends."""

    def __init__(self) -> None:
        super().__init__(1, 1)

    def observe(self, trace: Trace, checkpoints: Array) -> None:
        moments.observe(trace.clock[trace.bounds[1:] - 1][None], self._summaries[0])

    def observe_cohort(self, cohort: Cohort, place: int, totals: Array) -> None:
        self._observe_at(0, 0, cohort.paths["clock"])


class Waits(_Means):
    """The n-th arrival's wait, if it is admitted: whether it is within each of `limits`, or its length."""

    def __init__(self, checkpoints: int, limits: tuple[float, ...] | None) -> None:
        super().__init__(checkpoints, 1)
        self._limits = np.array(limits or (), float)
        self._within = np.zeros((checkpoints, len(self._limits)))

    def observe(self, trace: Trace, checkpoints: Array) -> None:
        waits = np.empty((len(checkpoints), trace.paths))
        _waits(trace, trace.served, checkpoints, np.argsort(checkpoints[:, 0]), waits)
        moments.observe(waits, self._summaries[0])
        self._within += (waits[:, None, :] <= self._limits[:, None]).sum(axis=2)

    def observe_cohort(self, cohort: Cohort, place: int, totals: Array) -> None:
        waits = cohort.waits()
        self._observe_at(place, 0, waits)
        self._within[place] += [np.count_nonzero(waits <= limit) for limit in self._limits]

    def summary(self) -> Array:
        if not len(self._limits):
            return super().summary()
        admitted = self._summaries[0][moments.COUNT]
        return moments.of_successes(self._within.ravel(), np.repeat(admitted, len(self._limits)))


def records_at(trace: Trace, checkpoints: Array, at_markings: bool) -> Integers:
    """For each checkpoint and path, the record that holds at that time, or just before that marking."""
    records = np.empty((len(checkpoints), trace.paths), np.int64)
    if at_markings:
        _before_markings(trace, checkpoints, np.argsort(checkpoints[:, 0]), records)
    else:
        _at_times(trace, checkpoints, records)
    return records


@inline
def _checkpoint(checkpoints: Array, k: int, path: int) -> float:
    return checkpoints[k, min(path, checkpoints.shape[1] - 1)]


@kernel
def _at_times(trace: Trace, times: Array, records: Integers) -> None:
    for path in range(len(trace.bounds) - 1):
        for k in range(len(times)):
            time, record = _checkpoint(times, k, path), trace.bounds[path]
            span = trace.bounds[path + 1] - record
            while span > 1:
                half = span >> 1
                record += half * (trace.clock[np.uint64(record + half)] <= time)
                span -= half
            records[k, path] = record


@kernel
def _before_markings(trace: Trace, numbers: Array, order: Integers, records: Integers) -> None:
    for path in range(len(trace.bounds) - 1):
        record, seen = trace.bounds[path], 0
        for k in order:
            while seen < _checkpoint(numbers, k, path):
                record += 1
                seen += (trace.event[record] & MARKED) != 0
            records[k, path] = record - 1


@kernel
def _waits(trace: Trace, served: Integers | None, numbers: Array, order: Integers, waits: Array) -> None:
    earlier_starts = 0  # of the paths before this one
    for path in range(len(trace.bounds) - 1):
        first, end = trace.bounds[path], trace.bounds[path + 1]
        arrival = service = first
        seen, admitted, started = 0, trace.level[0, first], trace.event[first] >> STARTS_SHIFT
        for k in order:
            while seen < _checkpoint(numbers, k, path):
                arrival += 1
                seen += (trace.event[arrival] & ARRIVAL) != 0
                admitted += (trace.event[arrival] & ADMITTED) != 0
            if trace.event[arrival] & LOST:
                waits[k, path] = np.nan
                continue
            turn = admitted  # this customer's start of service is the turn-th of the path
            if served is not None:
                turn, service, started = 1, first, trace.event[first] >> STARTS_SHIFT
                while served[earlier_starts + turn - 1] != admitted - 1:
                    turn += 1
            while started < turn:
                service += 1
                started += trace.event[service] >> STARTS_SHIFT
            waits[k, path] = trace.clock[service] - trace.clock[arrival]
        if served is not None:
            for record in range(first, end):
                earlier_starts += trace.event[record] >> STARTS_SHIFT


@kernel
def _integrate(
    grid: Grid,
    coefficients: Array,
    per_arrival: float,
    per_loss: float,
    trace: Trace,
    times: Array,
    order: Integers,
    totals: Array,
) -> None:
    one = np.uint64(1)
    for path in range(len(trace.bounds) - 1):
        record, last, total = np.uint64(trace.bounds[path]), np.uint64(trace.bounds[path + 1] - 1), 0.0
        rate = value_at(grid, coefficients, trace, record)
        for k in order:
            time = _checkpoint(times, k, path)
            while record < last and trace.clock[record + one] <= time:
                record += one
                event, held = trace.event[record], trace.clock[record] - trace.clock[record - one]
                lump = per_arrival * ((event & ADMITTED) != 0) + per_loss * ((event & LOST) != 0)
                total += held * rate + lump
                rate = value_at(grid, coefficients, trace, record)
            totals[k, path] = total + (time - trace.clock[record]) * rate if record < last else total
