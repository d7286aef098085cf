"""Which states are regeneration states, and where each stratum keeps its tallies.

At a *milestone* level every node is a regeneration state, so an excursion stays in the *window* between the
milestones on either side. A stratum has one *slot* for each counter of its window. At a regeneration state
the slot counts the excursions that end there.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ....scenarios import Array
from ...engines.trace import ADMITTED
from ...kernels import Booleans, Integers
from ...kernels.elimination import AbsorbingChain
from ..state_graph import StateGraph, reached_from
from .yields import Counters

_STEEPEST_GAP = 1.3
"""The log of the odds against crossing from one milestone to the next. Splitting works best near 1 in 5."""
_GAPS, _MILESTONES = (4, 16), 400
"""Where the level is flat, milestones lie this far apart: the less, unless there would be over so many.
The noise in an excursion's length grows with the square of the gap."""

BEGUN, TAGGED = 0, 1
"""A stratum's first slots: the excursions begun, and then the counters from `Counters.tagged` on."""


class Delayed(NamedTuple):
    """A stratum whose excursions begin wherever a plain path from `initial` is after `time`."""

    initial: Array
    time: float


def first_milestones(graph: StateGraph, required: Iterable[int]) -> Booleans:
    """Whether each level up to the top is a milestone. They lie closer where the level is steeper."""
    if _longest_rise(graph) > 1:  # a jump up could pass over any gap
        return np.ones(graph.top + 1, bool)
    level = graph.level[graph.source]
    up, down = (
        np.bincount(level, graph.chance * (side * graph.change > 0), graph.top + 2) for side in (1, -1)
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        steepness = np.nan_to_num(np.abs(np.log(up / down)), nan=np.inf).clip(max=_STEEPEST_GAP)
    widest_gap = np.clip(graph.top // _MILESTONES, *_GAPS)
    chosen, climbed = np.zeros(graph.top + 1, bool), 0.0
    for number in range(graph.top + 1):
        climbed += max(steepness[number], _STEEPEST_GAP / widest_gap)
        if climbed >= _STEEPEST_GAP:
            chosen[number], climbed = True, 0.0
    chosen[[0, graph.top, max(graph.top - 1, 0), *required]] = True
    for _ in range(_longest_fall(graph) - 1):  # several departures in a slot must not pass over a milestone
        chosen[:-1] |= chosen[1:].copy()
    return chosen


def first_regeneration_states(graph: StateGraph, milestones: Booleans) -> Booleans:
    """The nodes at milestones, and those from which only a rare jump leads to one."""
    chosen = np.append(milestones, False)[graph.level]
    common = ~np.isin(graph.cell, graph.engine.dynamics.jumps.rare_cell)
    return (chosen | ~reached_from(graph.edges(common).T, chosen)) & ~graph.in_tail


def _longest_fall(graph: StateGraph) -> int:
    return max(1, -int(graph.change.min()))


def _longest_rise(graph: StateGraph) -> int:
    return max(1, int(graph.change.max()))


class Strata:
    """The strata of these `regenerating` nodes, in their order, and then the `delayed` ones."""

    def __init__(
        self,
        graph: StateGraph,
        counters: Counters,
        milestones: Booleans,
        regenerating: Booleans,
        delayed: Sequence[Delayed],
    ) -> None:
        self.graph, self.counters, self.regenerating, self.delayed = graph, counters, regenerating, delayed
        self.nodes = np.flatnonzero(regenerating)
        self.states, self.count = len(self.nodes), len(self.nodes) + len(delayed)
        self.number_of_node = np.cumsum(regenerating) - 1
        self._below, self._above = _neighbouring_milestones(milestones, _longest_fall(graph))

        level = graph.level[self.nodes]
        lowest = np.maximum(self._below[level] - _longest_fall(graph) + 1, 0)
        highest = np.minimum(self._above[level] + _longest_rise(graph) - 1, graph.top)
        end = np.where(
            level + _longest_rise(graph) > graph.top, counters.tagged, graph.first_node[highest + 1]
        )
        self.window_first = np.append(graph.first_node[lowest], np.zeros(len(delayed), np.int64))
        widths = np.append(end, np.full(len(delayed), counters.tagged)) - self.window_first
        self.header = TAGGED + counters.end - counters.tagged
        self.first_slot = np.concatenate([[0], np.cumsum(self.header + widths)])
        self.slots = int(self.first_slot[-1])

    @cached_property
    def stratum_of_slot(self) -> Integers:
        return np.repeat(np.arange(self.count), np.diff(self.first_slot))

    @cached_property
    def _slot_table(self) -> tuple[Integers, Booleans]:
        stratum = self.stratum_of_slot
        place = np.arange(self.slots) - self.first_slot[stratum]
        counter = self.window_first[stratum] + place - self.header
        counter = np.where(place < self.header, self.counters.tagged + place - TAGGED, counter)
        ends = np.pad(self.regenerating, (0, self.counters.end - self.graph.size))[counter] & (
            place >= self.header
        )
        # To begin is to visit the stratum's own node. A delayed one has none, and `tagged` yields nothing.
        counter[self.first_slot[:-1] + BEGUN] = np.append(
            self.nodes, [self.counters.tagged] * len(self.delayed)
        )
        return counter, ends

    @property
    def counter_of_slot(self) -> Integers:
        return self._slot_table[0]

    @property
    def slot_ends(self) -> Booleans:
        """Whether each slot counts ends of excursions, and not visits."""
        return self._slot_table[1]

    @cached_property
    def controls(self) -> Array:
        """Shape (controls, slots): factors with which a stratum's tallies sum to something of mean 0."""
        admitted = self.graph.chance_of(ADMITTED) * ~self.graph.in_tail
        expected = np.pad(admitted, (0, self.counters.end - self.graph.size))[self.counter_of_slot]
        tags = -expected * ~self.slot_ends * (self.header > TAGGED + 1)
        tags[self.first_slot[:-1] + TAGGED] = 1
        return np.array([self._climbing_control(), tags]) * (self.stratum_of_slot < self.states)

    def _climbing_control(self) -> Array:
        """The change over an excursion in the chance to climb two milestones before falling two.

        That chance is a martingale, as an exponential tilt is. It takes out most of the noise in whether an
        excursion ends above or below, which would otherwise add up over all the milestones.
        """
        graph, factors = self.graph, np.zeros(self.slots)
        level = graph.level[self.nodes]
        below, above = self._below[level], self._above[level]
        inner = (below >= 0) & (above <= graph.top)
        far_below = np.where(self._below[below] >= 0, self._below[below], below)
        far_above = np.minimum(self._above[np.minimum(above, graph.top)], graph.top)
        chances: dict[tuple[int, int], Array] = {}
        for stratum in np.flatnonzero(inner):
            span = int(graph.first_node[far_below[stratum] + 1]), int(graph.first_node[far_above[stratum]])
            if span not in chances:
                chances = {span: _fall_and_climb_chances(graph, *span)}
            slots = np.arange(*self.first_slot[stratum : stratum + 2])
            slots = slots[self.slot_ends[slots]]
            here = chances[span][self.nodes[stratum] - span[0] + 1]
            there = chances[span][
                np.clip(self.counter_of_slot[slots] - span[0] + 1, 0, span[1] - span[0] + 1)
            ]
            smaller = here.argmin()  # the one of the two that keeps its digits
            if np.isfinite(there).all() and here[smaller] > 0:
                factors[slots] = there[:, smaller] / here[smaller] - 1
        return factors


def _neighbouring_milestones(milestones: Booleans, thickness: int) -> tuple[Integers, Integers]:
    """For each level, the next milestone below that no fall can pass over or -1, and the next above."""
    levels = np.arange(len(milestones))
    solid = milestones.copy()
    for depth in range(1, thickness):
        solid[depth:] &= milestones[:-depth]
    floors, ceilings = np.append(-1, levels[solid]), np.append(levels[milestones], len(levels))
    return floors[np.searchsorted(floors, levels) - 1], ceilings[np.searchsorted(ceilings, levels, "right")]


def _fall_and_climb_chances(graph: StateGraph, first: int, end: int) -> Array:
    """The chances to leave the nodes from `first` up to `end` either way, with a row for each side too."""
    jumps = slice(*np.searchsorted(graph.source, [first, end]))
    size = end - first + 2
    source, target = graph.source[jumps] - first + 1, np.clip(graph.target[jumps] - first + 1, 0, size - 1)
    sides = np.array([np.arange(size) == 0, np.arange(size) == size - 1])
    at_once = [np.bincount(source, graph.chance[jumps] * side[target], size) for side in sides]
    chain = AbsorbingChain(source, target, graph.chance[jumps], sides[0] | sides[1])
    return chain.rewards(np.transpose(at_once)) + sides.T
