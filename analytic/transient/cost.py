"""What it costs to evaluate a resolvent at many nodes, estimated without building a block."""

from ...scenarios import Measure, Scenario
from ..blocks import regime_phases, why_no_chain
from ..cost import LONG, MULTIPLICATIONS_PER_SECOND, SECONDS_PER_REGIME, Cost, dense_cost

MULTIPLICATIONS = 12
"""For each kept level, over phases³: an inverse and two products, of complex matrices."""
LEVELS_FOR_G = 20
"""The kept levels that cost as much as G."""
SECONDS_PER_LEVEL = 3e-4
"""Passing through a kept level with one batch of nodes, however small its blocks are."""
COMPLEX_BYTES = 16


def resolvent_cost(scenario: Scenario, measure: Measure, batches: int, nodes: int, copies: int) -> Cost:
    """The cost of `nodes` in all, in `batches`, where `copies` of the result at one node are held at once."""
    if why_no_chain(scenario.model):
        return Cost()
    sizes = regime_phases(scenario.model)
    phases, starts, functions = max(sizes), len(scenario.starts), len(measure.xs)
    named = len({start.level for start in scenario.starts}) + functions
    levels = len(sizes) + named

    on_matrices = sum(size**3 for size in sizes) + (LEVELS_FOR_G + named) * phases**3
    on_vectors = starts * (sum(size**2 for size in sizes) + named * phases**2)
    arithmetic = nodes * MULTIPLICATIONS * (on_matrices + on_vectors) / MULTIPLICATIONS_PER_SECOND
    overhead = SECONDS_PER_REGIME * len(sizes) + SECONDS_PER_LEVEL * levels * batches

    # Batches are split until they fit, but no further than to one node.
    one_node = named * phases**2 + 3 * starts * (sum(sizes) + named * phases)
    held = COMPLEX_BYTES * (one_node + copies * starts * functions)
    return Cost(arithmetic + overhead, dense_cost(scenario.model, 0).memory + held)


def why_too_slow(scenario: Scenario, cost: Cost) -> str | None:
    """Why a job of this cost is declined even if nothing else answers, or None."""
    if cost.seconds <= LONG:
        return None
    phases = max(regime_phases(scenario.model))
    return f"{phases} phases are too many at these epochs and levels: it would take {cost.seconds:.0f} s"
