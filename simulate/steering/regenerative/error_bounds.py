"""What the spread of the batches does not show of a regenerative estimate's error."""

import math

import numpy as np

from ....scenarios import Array
from ...kernels import Integers
from ...observers.state_cells import largest_step
from ...observers.tallies import SERVED, WAITED
from .embedded_chain import EmbeddedChain
from .excursions import TAG_COST
from .layout import LIGHT_TAIL, OUT_OF_SIGHT, Layout
from .targets import Target

_RELATIVE_BIAS = 8 * math.exp(-LIGHT_TAIL)
"""About 1e-6 of the sizes of a value's terms, for a light tail that was cut short and for rounding."""
_OUT_OF_SIGHT = 1e6 * math.exp(-OUT_OF_SIGHT)
"""The chance of the levels that were left out, with room for a phase in which the level climbs faster."""


def max_bias(layout: Layout, target: Target, chain: EmbeddedChain, values: Array) -> Array:
    """For each point of `target`, a bound on the error that more excursions would not shrink."""
    stationary, ratios = layout.stationary, layout.ratios
    if stationary is None or target is not stationary:
        return _RELATIVE_BIAS * np.abs(values)
    occupancy = chain.occupancy(stationary.frequencies(chain, np.ones(chain.strata.count))[0])
    occupancy[layout.counters.entries : layout.counters.tagged] = 0  # potentials cancel by design
    sizes = stationary.ratios(occupancy @ abs(layout.yields), np.abs(ratios.tally_factors()))
    left_out = [_size_above(layout, number) for number in range(len(ratios.ratios))]
    asked = stationary.ratio_of_point
    return (
        _RELATIVE_BIAS * np.maximum(sizes[asked], np.abs(values)) + _OUT_OF_SIGHT * np.array(left_out)[asked]
    )


def _size_above(layout: Layout, number: int) -> float:
    """The size of what a ratio does above the top that its form at the top does not tell."""
    terms, top = layout.ratios.ratios[number].terms, layout.graph.top
    return largest_step([term for term in terms if max(term.low[0], term.high[0] or 0) > top + 1])


def max_unseen_effect(layout: Layout, chain: EmbeddedChain, excursions: Integers) -> Array:
    """For each stationary point, how far one more observation of the two kinds that are not steered moves it.

    Those are a tagged customer whose wait is within a limit, and the state in which a delayed stratum begins.
    """
    stationary, ratios, strata = layout.stationary, layout.ratios, chain.strata
    assert stationary is not None
    frequencies = stationary.frequencies(chain, np.ones(strata.count))[0]
    sums = chain.occupancy(frequencies) @ layout.yields
    effects = np.zeros(len(ratios.ratios))
    if ratios.wait_limits:
        stands_for = 1 + chain.padded(layout.graph.waiting[strata.nodes] + 1) / TAG_COST
        one_customer = (
            np.max(frequencies * stands_for / np.maximum(excursions, 1)) / sums[len(effects) + SERVED]
        )
        effects = one_customer * (np.array(ratios.wait_limits) > 0) @ ratios.tally_factors()[WAITED + 1 :]
    effects = effects[stationary.ratio_of_point]

    if layout.delayed:
        columns = np.array([one.ratio for one in stationary.deviations])
        gains = stationary.gains(chain, stationary.ratios(sums, ratios.tally_factors()), columns)
        spans = np.ptp(stationary.relative_values(chain, frequencies, gains), axis=0)
        paths = [
            np.inf if one.delayed is None else excursions[strata.states + one.delayed]
            for one in stationary.deviations
        ]
        effects[-len(columns) :] = spans / paths
    return effects
