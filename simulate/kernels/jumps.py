"""The jumps out of Markov states, as tables that take one random word to choose from."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...scenarios import Array, InputError
from .jit import inline, select
from .random_bits import Bits, exponential, uniform, word

LARGEST_TABLE = 2**24


CELL = np.dtype([("cutoff", "u8"), ("alias", "u8"), ("mean_holding", "f8"), ("holding_scale", "f8")])


class Jumps(NamedTuple):
    """Walker's alias tables, each padded to 2**`shift` cells: jump j of state s is cell (s << shift) + j.

    Each cell also has its state's holding time: the mean, and the scale that turns a standard exponential
    into it. In slots that is one less than the time, before rounding down.
    """

    shift: int
    cells: Any
    discrete: bool


def tabulate(weights: Sequence[Sequence[float]], discrete: bool) -> Jumps:
    """Tables for states with these rates, or probabilities a slot. What a slot has left over stays put."""
    shift = (max(map(len, weights)) - 1).bit_length()
    check_size(len(weights) << shift)
    cells = np.zeros((len(weights), 1 << shift), CELL)
    for state, row in enumerate(weights):
        shares, others = _pair_off(row, 1 << shift)
        cells["cutoff"][state] = [min(int(share * 2**64), 2**64 - 1) for share in shares]
        cells["alias"][state] = np.add(others, state << shift)
    totals = np.array([[math.fsum(row)] for row in weights])
    cells["mean_holding"] = 1 / totals
    with np.errstate(divide="ignore"):
        cells["holding_scale"] = -1 / np.log1p(-np.minimum(totals, 1)) if discrete else 1 / totals
    return Jumps(shift, cells.ravel(), discrete)


def check_size(cells: int) -> None:
    if cells > LARGEST_TABLE:
        raise InputError(
            f"the model is too large to simulate: it has over {LARGEST_TABLE:,} kinds of transition"
        )


def _pair_off(weights: Sequence[float], cells: int) -> tuple[list[float], list[int]]:
    """Vose's method: the share of each cell that is its own jump's, and the jump that takes the rest."""
    total = math.fsum(weights)
    shares = [weight * cells / total for weight in weights] + [0.0] * (cells - len(weights))
    others = [max(range(cells), key=shares.__getitem__)] * cells
    small, large = ([cell for cell in range(cells) if (shares[cell] < 1) == side] for side in (True, False))
    while small and large:
        cell, donor = small.pop(), large[-1]
        others[cell] = donor
        shares[donor] -= 1 - shares[cell]
        if shares[donor] < 1:
            small.append(large.pop())
    return [min(share, 1.0) for share in shares], others


@inline
def jump(jumps: Jumps, first_cell: np.uint64, sampled: bool, bits: Bits) -> tuple[Bits, np.uint64, float]:
    """The cell of the next jump from the state whose cells begin at `first_cell`, and the time until it.

    Slots in which nothing happens are skipped in one draw.
    """
    bits, out = word(bits)
    draw = 0.0
    if sampled:
        bits, draw = exponential(bits)
    cell, holding = jump_by(jumps, first_cell, out, draw, sampled)
    return bits, cell, holding


@inline
def jump_by(
    jumps: Jumps, first_cell: np.uint64, random_word: np.uint64, exponential: float, sampled: bool
) -> tuple[np.uint64, float]:
    """The same, from numbers that are already drawn."""
    own = first_cell + (random_word & np.uint64((1 << jumps.shift) - 1))
    entry = jumps.cells[own]
    cell = select(random_word < entry.cutoff, own, entry.alias)
    if not sampled:
        return cell, entry.mean_holding
    holding = exponential * entry.holding_scale
    return cell, max(holding, jumps.discrete * (np.floor(holding) + 1))  # whole slots, without a branch


@inline
def choose(cumulative: Array, bits: Bits) -> tuple[Bits, int]:
    """An index, drawn from weights given as running sums."""
    bits, draw = uniform(bits)
    index = 0
    while cumulative[index] < draw * cumulative[-1]:
        index += 1
    return bits, index
