"""What the excursions themselves have seen too seldom, and what a plain run would."""

import numpy as np

from ....scenarios import Array
from ...kernels import Booleans, Integers, sum_by
from ..experiment import RARITIES, Audit, describe_unseen
from .embedded_chain import EmbeddedChain
from .layout import Layout
from .targets import Target

_WELL_SEEN = 100
"""A node that is entered fewer times, in effect, must become a regeneration state."""
_UNDERFLOW = 1e-280


def seldom_seen(layout: Layout, chain: EmbeddedChain, excursions: Integers) -> Booleans:
    """The nodes whose inflow, as the rules give it from the visits that were made, rests on few excursions.

    A stratum's excursions weigh its frequency over their number. The effective number of entries is that of
    Kish: the squared sum of those weights over the sum of their squares. A jump that heavy excursions have
    never taken lowers it, however many light ones have.
    """
    graph, seldom = layout.graph, np.zeros(layout.graph.size, bool)

    def inflow(weights: Array) -> Array:
        visits = chain.occupancy(weights)[: graph.size]
        return sum_by(graph.target, visits[graph.source] * graph.chance, graph.size)

    for target in layout.targets:
        frequencies = target.frequencies(chain, _plain_steps(chain))[0]
        # Centred on 1, the frequencies have squares that neither underflow nor overflow.
        scaled = frequencies / np.sqrt(frequencies[frequencies > _UNDERFLOW].min(initial=1))
        first, second = inflow(scaled), inflow(scaled**2 / np.maximum(excursions, 1))
        seldom |= target.nodes & ~((first > 0) & (first**2 >= _WELL_SEEN * second))
    return seldom & ~chain.strata.regenerating & ~graph.in_tail


def audit(layout: Layout, chain: EmbeddedChain, target: Target) -> Audit:
    """The target's values, less those of the chain without the states that only thin flows lead to."""
    graph, strata = layout.graph, chain.strata
    frequencies, roots = target.frequencies(chain, _plain_steps(chain))
    if not np.isfinite(frequencies).all():
        return Audit.unbounded(len(target.points), "a part of the model that even steered runs do not leave")
    flows = frequencies[chain.source] * chain.chance
    level, kind = graph.level[strata.nodes], graph.engine.kind_of[graph.state[strata.nodes]]
    if layout.heavy_tail and layout.tail:  # about one stay in so many is of the long kind that counts
        at_top = chain.padded(level == graph.top)
        flows[at_top[chain.source] | at_top[chain.target]] /= layout.tail.decay_length

    matters, whole = target.nodes[strata.nodes], target.values(chain)
    effects, parts, seen_before = [], [], None
    for rarity in RARITIES:
        seen = chain.connected(flows, rarity, roots)
        if seen_before is not None and (seen == seen_before).all():
            effects.append(effects[-1])
            parts.append(parts[-1])
            continue
        cells = level[matters], kind[matters], seen[matters]
        effects.append(whole - target.values(chain.confined(seen, int(roots[0]))))
        parts.append(describe_unseen(*cells, graph.engine.describe_kind, graph.has_tail))
        seen_before = seen
    return Audit.of_effects(np.array(effects), parts)


def _plain_steps(chain: EmbeddedChain) -> Array:
    """The steps that a plain run takes in an excursion of each stratum."""
    strata = chain.strata
    at_nodes = ~strata.slot_ends & (strata.counter_of_slot < strata.graph.size)
    return sum_by(strata.stratum_of_slot, chain.counts * at_nodes, strata.count)
