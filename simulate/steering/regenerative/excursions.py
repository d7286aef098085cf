"""Draw the excursions of every stratum, in independent batches."""

from typing import NamedTuple

import numpy as np

from ....scenarios import Array
from ...engines.tables.engine import Tables
from ...engines.trace import ADMITTED, STARTS_SHIFT
from ...kernels import Booleans, Integers
from ...kernels.jit import inline, kernel, rarely
from ...kernels.jumps import Jumps, choose, jump
from ...kernels.moves import follow
from ...kernels.random_bits import Bits, Words, load, seed_words, store, uniform
from ...kernels.rare_jumps import fork
from .strata import BEGUN, TAGGED, Strata
from .yields import Counters

_FIRST_BOOST = 0.25
"""The chance to fork at an excursion's first step. It falls with each generation of forks, and with the
steps taken, so that a long excursion has few forks."""
_BOOST_DIVISOR = 8
_BOOSTED_STEPS = 4
_MOST_FORKS = 256
TAG_COST = 4
"""An arrival that finds k customers waiting is tagged with chance 1 / (1 + k / this)."""

_FORK = np.dtype([("cell", "u8"), ("level", "i8"), ("weight", "f8"), ("age", "f8"), ("boost", "f8")])
_NO_CELL = np.uint64(2**64 - 1)


class TailRule(NamedTuple):
    """What to do in the tail."""

    end: float
    """The level at which the tail's rules stop holding."""
    known_exit: bool
    """Whether a stay can end in one way only, and so need not be walked."""
    longest_stay: int
    negligible: bool
    """Whether a longer stay may be cut short. If not, it spoils the run."""
    restart_above: float = np.inf
    """A stay of which only the exit counts is put back, from above this level, to the next two fields."""
    restart_level: int = 0
    restart_state: int = 0


class Tallies(NamedTuple):
    """The mean tally of an excursion, for each batch and slot."""

    counts: Array
    aged: Array
    """The same times the excursion's age, for deviations. Without them it has no slots."""
    steps: Array
    """For each stratum, the mean steps of an excursion with its forks and tagged customers."""


class _Map(NamedTuple):
    top: int
    first_node: Integers
    place_in_level: Integers
    level: Integers
    state: Integers
    regenerating: Booleans
    waiting: Array
    counters: Counters
    tail: TailRule
    wait_limits: Array


def draw_excursions(
    strata: Strata,
    tail: TailRule,
    wait_limits: list[float],
    per_batch: Integers,
    batches: int,
    aged: bool,
    most_steps: float,
    rng: np.random.Generator,
) -> tuple[Tallies | None, int]:
    """The tallies of `per_batch` excursions of each stratum in each batch, or None, and the steps spent."""
    graph, engine = strata.graph, strata.graph.engine
    places = graph.first_node, graph.place_in_level, graph.level, graph.state
    limits = np.array(wait_limits, float)
    chart = _Map(graph.top, *places, strata.regenerating, graph.waiting, strata.counters, tail, limits)
    counts, ages = np.zeros((batches, strata.slots)), np.zeros((batches, strata.slots * aged))
    steps = np.zeros(strata.count)
    cumulative = np.cumsum([one.initial for one in strata.delayed] or np.ones((0, 1)), axis=1)
    delays = np.array([one.time for one in strata.delayed], float)
    # A stay in the tail that is cut short counts as ending in the last sampled state below the top.
    sampled = strata.nodes[(per_batch[: strata.states] > 0) & (graph.level[strata.nodes] == graph.top - 1)]
    last_resort = int(sampled[-1] if len(sampled) else strata.nodes[-1])
    layout = (
        strata.nodes,
        strata.first_slot,
        strata.header - strata.window_first,
        last_resort,
        cumulative,
        delays,
    )
    bound = (
        engine.dynamics,
        engine.jumps,
        chart,
        layout,
        per_batch,
        np.zeros(_MOST_FORKS, _FORK),
        seed_words(rng),
    )
    for batch in range(batches):
        if not _draw_batch(*bound, counts[batch], ages[batch], steps, float(most_steps)):
            return None, int(steps.sum())
    drawn = np.maximum(per_batch, 1)
    in_slot = drawn[strata.stratum_of_slot]
    tallies = Tallies(counts / in_slot, ages / in_slot if aged else ages, steps / (batches * drawn))
    return tallies, int(steps.sum())


@kernel
def _draw_batch(
    tables: Tables,
    jumps: Jumps,
    chart: _Map,
    layout: tuple[Integers, Integers, Integers, int, Array, Array],
    per_batch: Integers,
    forks: np.ndarray,
    words: Words,
    counts: Array,
    ages: Array,
    steps: Array,
    most_steps: float,
) -> bool:
    """False if the steps ran out, or a stay in the tail that matters was too long."""
    nodes, first_slot, shifts, last_resort, cumulative, delays = layout
    bits, left = load(words), most_steps
    for spent in steps:
        left -= spent
    for number in range(len(per_batch)):
        first, delayed = first_slot[number], number - len(nodes)
        slots = first, first + shifts[number], last_resort
        for _ in range(per_batch[number]):
            waited = 0
            if delayed < 0:
                level, state = chart.level[nodes[number]], chart.state[nodes[number]]
            else:
                bits, level, state, waited = _delay(
                    tables, jumps, chart, cumulative[delayed], delays[delayed], bits
                )
            counts[first + BEGUN] += 1
            bits, spent = _excursion(
                tables, jumps, chart, slots, level, state, delayed >= 0, forks, counts, ages, left, bits
            )
            steps[number] += waited + abs(spent)
            left -= waited + abs(spent)
            if spent < 0 or left < 0:
                return False
    store(bits, words)
    return True


@inline
def _delay(
    tables: Tables, jumps: Jumps, chart: _Map, cumulative: Array, time: float, bits: Bits
) -> tuple[Bits, int, int, int]:
    """The level and state of a plain path at `time`, and its steps."""
    bits, node = choose(cumulative, bits)
    level, first_cell, steps = chart.level[node], np.uint64(chart.state[node] << jumps.shift), 1
    while True:
        bits, cell, holding = jump(jumps, first_cell, True, bits)
        time -= holding
        if time < 0:
            return bits, int(level), int(np.int64(first_cell) >> jumps.shift), steps
        first_cell, level, _ = follow(tables.moves, cell, level)
        steps += 1


@inline
def _excursion(
    tables: Tables,
    jumps: Jumps,
    chart: _Map,
    slots: tuple[int, int, int],
    level: int,
    state: int,
    delayed: bool,
    forks: np.ndarray,
    counts: Array,
    ages: Array,
    most_steps: float,
    bits: Bits,
) -> tuple[Bits, int]:
    """Follow one excursion and then its forks. Returns the steps, negated if they must count as failed."""
    first_slot, node_zero, last_resort = slots
    common, top, tail = tables.jumps.common, chart.top, chart.tail
    weight, age, boost, cell = 1.0, 0.0, _FIRST_BOOST, _NO_CELL
    pending = steps = own_steps = 0
    over = delayed and _enter(chart, node_zero, level, state, weight, age, counts, ages)
    while True:
        if over:
            if pending == 0:
                return bits, steps
            pending -= 1
            next_fork = forks[pending]
            cell, level, weight, age = next_fork.cell, next_fork.level, next_fork.weight, next_fork.age
            boost, own_steps = next_fork.boost, 0
        else:
            bits, cell, holding = jump(common, np.uint64(state << common.shift), False, bits)
            age += holding
            if rarely(tables.jumps.rare_total[state] > 0):
                chance = boost * _BOOSTED_STEPS / (_BOOSTED_STEPS + own_steps) * (pending < len(forks))
                bits, rare_cell, share = fork(tables.jumps, state, chance, bits)
                if share == 1:
                    cell = rare_cell
                elif share > 0:
                    new = forks[pending]
                    new.cell, new.level, new.weight = rare_cell, level, weight * share
                    new.age, new.boost = age, boost / _BOOST_DIVISOR
                    pending, weight = pending + 1, weight * (1 - share)

        before = level
        first_cell, level, event = follow(tables.moves, cell, level)
        state, steps, own_steps = int(np.int64(first_cell) >> common.shift), steps + 1, own_steps + 1
        if len(chart.wait_limits) and before <= top and event & ADMITTED:
            bits, walked = _tag(
                tables, jumps, chart, level, state, weight, counts[first_slot + TAGGED :], bits
            )
            steps += walked
        if rarely(max(before, level) > top):
            if before <= top:
                counts[node_zero + chart.counters.entries + chart.place_in_level[state]] += weight
                level -= tail.known_exit
            if level <= top:
                landing = chart.first_node[level] + chart.place_in_level[state] - chart.counters.first_landing
                counts[node_zero + chart.counters.exits + landing] += weight
            elif level > tail.restart_above:
                level, state = tail.restart_level, tail.restart_state
            elif own_steps > tail.longest_stay or level >= tail.end:
                if not tail.negligible:
                    return bits, -steps
                counts[node_zero + last_resort] += weight
                over = True
                continue
        if rarely(steps > most_steps):
            return bits, -steps
        over = _enter(chart, node_zero, level, state, weight, age, counts, ages)


@inline
def _enter(
    chart: _Map, node_zero: int, level: int, state: int, weight: float, age: float, counts: Array, ages: Array
) -> bool:
    """Tally an entry into a state, and say whether it is a regeneration."""
    place = chart.place_in_level[np.uint64(state)]
    node = np.uint64(chart.first_node[np.uint64(min(level, chart.top + 1))] + place)
    slot = np.uint64(node_zero + np.int64(node))
    counts[slot] += weight
    if len(ages):
        ages[slot] += weight * age
    if rarely(level > chart.top):
        height = float(level - chart.top)
        counts[node_zero + chart.counters.heights + place] += weight * height
        counts[node_zero + chart.counters.squares + place] += weight * height * height
    return chart.regenerating[node]


@inline
def _tag(
    tables: Tables,
    jumps: Jumps,
    chart: _Map,
    level: int,
    state: int,
    weight: float,
    counts: Array,
    bits: Bits,
) -> tuple[Bits, int]:
    """Perhaps follow the customer who has just been admitted, on a path of its own, until it is served."""
    ahead = int(chart.waiting[chart.first_node[level] + chart.place_in_level[state]])
    bits, draw = uniform(bits)
    stands_for = 1 + ahead / TAG_COST
    if draw * stands_for > 1:
        return bits, 0
    longest = 0.0
    for limit in chart.wait_limits:
        longest = max(longest, limit)
    first_cell, wait, steps = np.uint64(state << jumps.shift), 0.0, 0
    while ahead > 0 and wait <= longest:
        bits, cell, holding = jump(jumps, first_cell, True, bits)
        first_cell, level, event = follow(tables.moves, cell, level)
        ahead, wait, steps = ahead - (event >> STARTS_SHIFT), wait + holding, steps + 1
    counts[0] += weight * stands_for
    for k in range(len(chart.wait_limits)):
        counts[1 + k] += weight * stands_for * (wait <= chart.wait_limits[k])
    return bits, steps
