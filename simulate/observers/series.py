"""Any statistic of any quantity, as a sum over the *series* of values that the quantity takes in a trace.

A count takes one value at each record, which is weighted by how long it lasts. A customer's time has one for
each departure, and a busy period one for each that ends.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...scenarios import Array, InputError, Quantity, questions
from ..engines.trace import SURPRISE_STRIDE, Detail, Trace
from ..kernels import Integers
from ..kernels.jit import kernel
from . import moments
from .path_readers import PathReader, records_at

BUSY_AGE = Quantity("age of the busy period")
_OVER_TIME = questions.COUNTS | {BUSY_AGE}


class Series(NamedTuple):
    """The values of a quantity. A customer's time may be that of the served only."""

    quantity: Quantity
    served_only: bool = False

    @property
    def per_time(self) -> bool:
        """Whether its sums are averaged over time, and not over the number of its values."""
        return self.quantity in _OVER_TIME or self.quantity == questions.DEPARTURES


class Summand(NamedTuple):
    """(value − `centre`) ** `order`; or with a `limit`, whether the value is `above` it, or else is not."""

    series: Series
    order: int = 1
    centre: float = 0.0
    limit: float | None = None
    above: bool = False


def _detail(trace: Trace) -> Detail:
    assert trace.detail is not None
    return trace.detail


_COUNTS: dict[Quantity, Callable[[Trace], Integers]] = {
    questions.LEVEL: lambda trace: trace.level[0],
    questions.QUEUE_LENGTH: lambda trace: _detail(trace).waiting,
    questions.BUSY_SERVERS: lambda trace: _detail(trace).busy,
}
_OF_VISITS: dict[Quantity, Callable[[np.ndarray], Array]] = {
    questions.WAITING_TIME: lambda visits: visits["wait"],
    questions.SOJOURN_TIME: lambda visits: visits["sojourn"],
    questions.ABANDONMENT: lambda visits: 1.0 - visits["served"],
    questions.DEPARTURES: lambda visits: 1.0 * visits["served"],
}


def _visits(series: Series, trace: Trace) -> tuple[np.ndarray, Array]:
    """The visits that count, and the value of each."""
    visits = _detail(trace).visits
    if series.served_only:
        visits = visits.compress(visits["served"])
    values = np.ascontiguousarray(_OF_VISITS[series.quantity](visits))
    if trace.served is not None and np.isnan(values).any():
        raise InputError(
            f"the SimPy model does not tell each customer's {series.quantity.name}: "
            "it must call log.serve(customer) and log.depart(customer)"
        )
    return visits, values


class SeriesSums:
    """The sums of some summands over each segment of one long run. The `edges` are as for `Tallies`."""

    def __init__(self, series: list[Series], summands: list[Summand], edges: Integers, controls: int) -> None:
        self._summands, self._edges, segments = summands, edges.copy(), len(edges) - 1
        self._sums = {one: _Sums([s for s in summands if s.series == one], segments) for one in series}
        self._busy_since = 0.0
        """When the last busy period began, on the clock of the next piece."""
        self.surprises = np.zeros((segments, controls))

    def add(self, trace: Trace) -> None:
        """Take in the next piece of the run."""
        if not self._sums and not self.surprises.size:
            return
        edges, clock = self._edges.clip(0, trace.steps), trace.clock[: trace.steps + 1]
        busy = self._busy_periods(trace) if Series(questions.BUSY_PERIOD) in self._sums else {}
        for series, sums in self._sums.items():
            if series.quantity in _OVER_TIME:
                values = busy[BUSY_AGE] if series.quantity == BUSY_AGE else _COUNTS[series.quantity](trace)
                sums.add(values[: trace.steps].astype(float), np.diff(clock), edges)
                continue
            if series.quantity == questions.BUSY_PERIOD:
                records, values = busy[questions.BUSY_PERIOD]
            else:
                visits, values = _visits(series, trace)
                records = visits["record"]
            sums.add(values, np.ones(len(values)), np.searchsorted(records, edges, "right"))
        if self.surprises.size:
            noted = np.asarray(_detail(trace).surprises)[-(-edges // SURPRISE_STRIDE)]
            self.surprises += noted[1:] - noted[:-1]
        self._edges -= trace.steps

    def totals(self) -> Array:
        """Shape (segments, summands)."""
        columns = [self._sums[one.series].total(one) for one in self._summands]
        return np.reshape(columns, (len(columns), len(self._edges) - 1)).T

    def weights(self) -> Array:
        """Shape (segments, series): the number of values, or the time."""
        columns = [sums.bins.sum(axis=1) for sums in self._sums.values()]
        return np.reshape(columns, (len(columns), len(self._edges) - 1)).T

    def _busy_periods(self, trace: Trace) -> dict[Quantity, Any]:
        """The age at each record, and the records at which busy periods end, with their lengths."""
        clock = trace.clock[: trace.steps + 1]
        busy = (trace.detail.busy if trace.detail else trace.level[0])[: len(clock)] > 0
        since = np.maximum.accumulate(np.append(self._busy_since, np.where(busy[:-1], -np.inf, clock[1:])))
        ends, ages = 1 + np.flatnonzero(busy[:-1] & ~busy[1:]), clock - since
        self._busy_since = -ages[-1]
        return {BUSY_AGE: ages * busy, questions.BUSY_PERIOD: (ends, ages[ends])}


class _Sums:
    """For each segment, the sums of some powers, and the weight between each limit and the next."""

    def __init__(self, summands: list[Summand], segments: int) -> None:
        self._powers = sorted({(one.order, one.centre) for one in summands if one.limit is None})
        self._limits = np.unique([np.inf, *(one.limit for one in summands if one.limit is not None)])
        self._table = np.array(self._powers, float).reshape(-1, 2)
        self._totals = np.zeros((segments, len(self._powers)))
        self.bins = np.zeros((segments, len(self._limits)))

    def add(self, values: Array, weights: Array, edges: Integers) -> None:
        _add_up(values, weights, edges, self._table, self._limits, self._totals, self.bins)

    def total(self, summand: Summand) -> Array:
        if summand.limit is None:
            return self._totals[:, self._powers.index((summand.order, summand.centre))]
        within = int(np.searchsorted(self._limits, summand.limit)) + 1
        return (self.bins[:, within:] if summand.above else self.bins[:, :within]).sum(axis=1)


@kernel
def _add_up(
    values: Array, weights: Array, edges: Integers, powers: Array, limits: Array, totals: Array, bins: Array
) -> None:
    for segment in range(len(edges) - 1):
        first, end = np.uint64(edges[segment]), np.uint64(edges[segment + 1])
        for k in range(len(powers)):
            order, centre, total = int(powers[k, 0]), powers[k, 1], 0.0
            for i in range(first, end):
                term = weights[i]
                for _ in range(order):
                    term *= values[i] - centre
                total += term
            totals[segment, k] += total
        for i in range(first, end):
            below, span = 0, len(limits)
            while span > 1:  # a binary search without branches, for the first limit that the value is within
                half = span >> 1
                below += half * (limits[np.uint64(below + half - 1)] < values[i])
                span -= half
            bins[segment, np.uint64(below)] += weights[i]


class SeriesReader(PathReader):
    """Summands of one series, from each path: a count at times, a customer's time, or the path's length."""

    reads_detail = True

    def __init__(self, summands: list[Summand], checkpoints: int) -> None:
        self._summands, self._series = summands, summands[0].series
        self._limits = np.array([one.limit for one in summands if one.limit is not None])
        self._summaries = [moments.no_observations(checkpoints) for _ in summands]
        self._within, self._trials = np.zeros((checkpoints, len(self._limits))), np.zeros((checkpoints, 1))

    def observe(self, trace: Trace, checkpoints: Array) -> None:
        values = self._values(trace, checkpoints)
        if len(self._limits):
            self._trials += (~np.isnan(values)).sum(axis=1, keepdims=True)
            self._within += [np.searchsorted(row, self._limits, "right") for row in np.sort(values)]
            return
        for summand, summary in zip(self._summands, self._summaries, strict=True):
            moments.observe((values - summand.centre) ** summand.order, summary)

    def summary(self) -> Array:
        if not len(self._limits):
            return np.stack(self._summaries, axis=2).reshape(moments.ROWS, -1)
        successes = self._trials - self._within if self._summands[0].above else self._within
        return moments.of_successes(successes.ravel(), np.repeat(self._trials, len(self._limits)))

    def _values(self, trace: Trace, checkpoints: Array) -> Array:
        """Shape (checkpoints, paths), with NaN for a customer who does not count."""
        quantity = self._series.quantity
        if quantity in _COUNTS:
            return _COUNTS[quantity](trace)[records_at(trace.bare(), checkpoints, False)].astype(float)
        if quantity == questions.PASSAGE_TIME:
            return trace.clock[trace.bounds[1:] - 1][None]
        visits, times = _visits(self._series, trace)
        path = np.searchsorted(trace.bounds, visits["record"], "right") - 1
        values = np.full((len(checkpoints), trace.paths), np.nan)
        for numbers, row in zip(np.broadcast_to(checkpoints, values.shape), values, strict=True):
            chosen = visits["number"] == numbers[path]
            row[path[chosen]] = times[chosen]
        return values
