"""What a visit to each node adds to the sums behind the stationary ratios.

Excursions keep one tally for each *counter*. Most counters are the nodes of the graph, and count visits. The
others follow the nodes, and record what happens in the tail and to tagged customers.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ....scenarios import Array, Feature
from ...engines.trace import ADMITTED, ARRIVAL, LOST
from ...experiments.ratios import StationaryRatios
from ...observers.state_cells import CellTable
from ...observers.tallies import ARRIVALS, LOSSES, SERVED, TIME, WAITED
from ..state_graph import StateGraph
from ..tail import Tail


class Counters(NamedTuple):
    """The first counter of each group. A tail's groups have one for each of its configurations."""

    tail: int
    heights: int
    """Visits to the tail, times the height above the top."""
    squares: int
    entries: int
    exits: int
    """One for each node from `first_landing` up to the tail."""
    first_landing: int
    tagged: int
    """The tagged customers. After it come those whose wait was within each limit."""
    end: int


def counters_of(graph: StateGraph, wait_limits: int) -> Counters:
    """Number the counters."""
    tail = int(graph.first_node[graph.top + 1])
    configurations = graph.size - tail
    lowest = graph.level[graph.target[graph.in_tail[graph.source]]].min(initial=graph.top + 1)
    landing, exits = int(graph.first_node[lowest]), tail + 4 * configurations
    tagged = exits + tail - landing
    heights, squares, entries = (tail + group * configurations for group in (1, 2, 3))
    return Counters(tail, heights, squares, entries, exits, landing, tagged, tagged + 1 + wait_limits)


def yields_of(graph: StateGraph, ratios: StationaryRatios, counters: Counters, tail: Tail | None) -> Any:
    """A sparse matrix (counters, columns). The columns are the ratios' functions, and then the tallies.

    Given a `tail`, what accrues there is taken from its potential at entries and exits, and not from visits.
    """
    table = CellTable(ratios.model, graph.engine.phase_of, [ratio.terms for ratio in ratios.ratios])
    limits, top = len(ratios.wait_limits), graph.top
    tallies = np.zeros((graph.size, WAITED + 1 + limits))
    tallies[:, TIME] = graph.mean_holding
    for tally, flags in (ARRIVALS, ARRIVAL), (LOSSES, LOST), (SERVED, ADMITTED):
        tallies[:, tally] = graph.chance_of(flags)
    # The waits of all customers add up to the integral of the number who wait.
    tallies[:, WAITED] = graph.mean_holding * graph.waiting

    def rows(nodes: slice, features: Any, of_tallies: Array) -> Any:
        functions = table.at_states(graph.level[nodes], graph.state[nodes], features)
        return sparse.hstack([functions.multiply(graph.mean_holding[nodes, None]), of_tallies], "csr")

    below, above = slice(counters.tail), slice(counters.tail, None)
    per_height = np.zeros_like(tallies[above])
    per_height[:, WAITED] = graph.mean_holding[above] * (Feature.QUEUE in ratios.model.features)
    by_power = [  # with the level written as top + height
        rows(above, [1.0, top, top**2], tallies[above] - per_height),
        rows(above, [0.0, 1, 2 * top], per_height),
        rows(above, [0.0, 0, 1], 0 * per_height),
    ]
    columns = table.functions + tallies.shape[1]
    crossings = sparse.csr_array((counters.tagged - counters.entries, columns))
    if tail is not None:
        crossings = _potential_at_crossings(
            graph, counters, tail.potential([one.toarray() for one in by_power])
        )
        by_power = [0 * one for one in by_power]
    customers = sparse.vstack([sparse.csr_array((1, columns)), sparse.eye(limits, columns, columns - limits)])
    return sparse.vstack([rows(below, None, tallies[below]), *by_power, crossings, customers], "csr")


class TimeToLeave(NamedTuple):
    """The potential T of time in a heavy tail: the mean time until a stay ends, up to a term of its exit."""

    at_top: Array
    """T at each configuration of the top level."""
    integral: Array
    """For each counter, what it adds to the integral of T over the time in the tail."""


def time_to_leave(graph: StateGraph, counters: Counters, tail: Tail) -> TimeToLeave:
    """What a deviation needs of a heavy tail."""
    holding = graph.mean_holding[counters.tail :, None]
    potential = tail.potential([holding])
    crossings = _potential_at_crossings(graph, counters, tail.potential([holding * one for one in potential]))
    integral = np.zeros(counters.end)
    integral[counters.entries : counters.tagged] = crossings.toarray()[:, 0]
    return TimeToLeave(potential[0][:, 0], integral)


def _potential_at_crossings(graph: StateGraph, counters: Counters, potential: list[Array]) -> Any:
    def at(nodes: slice) -> Array:
        height = (graph.level[nodes, None] - graph.top).astype(float)
        places = graph.place_in_level[graph.state[nodes]]
        return np.sum([height**power * part[places] for power, part in enumerate(potential)], axis=0)

    entries, exits = at(slice(counters.tail, None)), at(slice(counters.first_landing, counters.tail))
    return sparse.csr_array(np.vstack([entries, -exits]))
