"""The states of a tabulated model up to some level, and the jumps between them, from its rules.

A *node* is a level with a configuration. Nodes are numbered level by level. If the model goes on above `top`,
all those levels are the *tail*, and level `top + 1` stands for them.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ...scenarios import Array, Start
from ..engines.particles import LEVEL, STATE, WEIGHT
from ..engines.tables.engine import TabulatedEngine
from ..kernels import Booleans, Integers, sum_by


def jump_chances(engine: TabulatedEngine) -> Array:
    """Shape (states, cells of a state): the probability that each is the state's next jump."""
    chances = np.zeros((len(engine.weights), 1 << engine.jumps.shift))
    for state, row in enumerate(engine.weights):
        chances[state, : len(row)] = row
    return chances / chances.sum(axis=1, keepdims=True)


def states_by_zone(engine: TabulatedEngine) -> list[Integers]:
    """The states of each zone."""
    zones = np.array([zone for zone, _ in engine.states])
    order = np.argsort(zones, kind="stable")
    return np.split(order, np.searchsorted(zones[order], np.arange(1, len(engine.rules.cuts))))


def count_nodes(engine: TabulatedEngine, top: int) -> int:
    """How many nodes a graph up to `top` would have."""
    ends = np.minimum([*engine.rules.cuts, top + 2], top + 2).astype(float)
    return int(np.diff(ends) @ [len(states) for states in states_by_zone(engine)])


class StateGraph:
    """The nodes up to `top`. The tail must lie within one zone, and so must the levels that it jumps to."""

    def __init__(self, engine: TabulatedEngine, top: int, has_tail: bool) -> None:
        self.engine, self.top, self.has_tail = engine, top, has_tail
        by_zone = states_by_zone(engine)
        zones = np.searchsorted(engine.rules.cuts, np.arange(top + 1 + has_tail), "right") - 1
        sizes = np.array([len(states) for states in by_zone])[zones]
        self.first_node = np.concatenate([[0], np.cumsum(sizes)])
        """For each level, and for the one past the last."""
        self.level = np.repeat(np.arange(len(zones)), sizes)
        self.state = np.concatenate([by_zone[zone] for zone in zones])
        self.place_in_level = np.zeros(len(engine.states), np.int64)
        for states in by_zone:
            self.place_in_level[states] = np.arange(len(states))
        self.size, self.in_tail = len(self.level), self.level > top

        chances = jump_chances(engine)
        self.source, jump = np.nonzero(chances[self.state])
        """`source`, `target`, `chance`, `change` and `event` have an entry for each jump."""
        self.cell = (self.state[self.source] << engine.jumps.shift) + jump
        self.chance, moves = chances.ravel()[self.cell], engine.moves.cells[self.cell]
        self.change, self.event = moves["change"], moves["event"]
        first_cell, level = engine.moves.follow_all(self.cell, self.level[self.source])
        self.target = self.node(np.minimum(level, self.top + 1), first_cell >> engine.jumps.shift)
        self.mean_holding = engine.jumps.cells["mean_holding"][self.state << engine.jumps.shift]

    def node(self, level: Any, state: Any) -> Integers:
        """The node of each level and state."""
        return self.first_node[level] + self.place_in_level[state]

    def initial(self, start: Start) -> Array:
        """The probability of each node at time 0."""
        particles = self.engine.particles(start)
        nodes = self.node(particles[:, LEVEL].astype(int), particles[:, STATE].astype(int))
        return sum_by(nodes, particles[:, WEIGHT], self.size)

    def chance_of(self, flags: int) -> Array:
        """For each node, the probability that its next event has one of these flags."""
        return sum_by(self.source, self.chance * ((self.event & flags) != 0), self.size)

    @cached_property
    def waiting(self) -> Array:
        """The customers who wait at each node."""
        rules = self.engine.rules
        at_zero, at_one = (np.array([rules.waiting(n, one) for _, one in self.engine.states]) for n in (0, 1))
        return (at_zero[self.state] + (at_one - at_zero)[self.state] * self.level).astype(float)

    def edges(self, kept: Booleans | None = None) -> sparse.csr_array:
        """Which node leads to which, by all jumps or by the `kept` ones. The tail may lead to too many."""
        kept = np.ones(len(self.source), bool) if kept is None else kept
        source, target = self.source[kept], self.target[kept]
        higher_up = self.in_tail[source]  # from there the same jump stays within the tail
        within = self.node(-1 - self.has_tail, self.state[target[higher_up]])
        sources, targets = [source, source[higher_up]], [target, within]
        for height in range(1, -int(self.change.min())):  # or it ends between there and the top
            deep = higher_up & (self.level[target] + height <= self.top)
            sources.append(source[deep])
            targets.append(self.node(self.level[target[deep]] + height, self.state[target[deep]]))
        ends = np.concatenate(sources), np.concatenate(targets)
        return sparse.csr_array((np.ones(len(ends[0])), ends), shape=(self.size, self.size))

    def reachable(self, initial: Booleans, absorbing: Booleans | None = None) -> Booleans:
        """The nodes that a path from `initial` can be in before it is absorbed."""
        absorbing = np.zeros(self.size, bool) if absorbing is None else absorbing
        return reached_from(self.edges(~absorbing[self.source]), initial) & ~absorbing

    def recurrent(self, initial: Booleans) -> Booleans:
        """The nodes that a path from `initial` can keep coming back to."""
        edges = self.edges()
        _, classes = csgraph.connected_components(edges, connection="strong")
        source, target = edges.nonzero()
        leaking = classes[source[classes[source] != classes[target]]]
        return ~np.isin(classes, leaking) & reached_from(edges, initial)


def reached_from(edges: Any, initial: Booleans) -> Booleans:
    """The nodes that `edges` lead to from any of `initial`, those included."""
    if not initial.any():
        return initial
    return np.isfinite(csgraph.dijkstra(edges, indices=np.flatnonzero(initial), min_only=True))
