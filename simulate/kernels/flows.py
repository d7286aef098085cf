"""The tables from which `orbit` follows a flow a exp(Ct).

Time is cut into *spans* h. Whole spans are taken on a *ladder*, whose *rungs* are the matrices
exp(C h k radix^digit), and a part of one by the Taylor series. No eigenvector is involved: complex and
repeated eigenvalues are nothing special.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from ...scenarios import Array, InputError
from . import Integers

_SPAN = 0.25  # of h times the norm of C
TERMS = 13  # the first term left out is below 1e-17
_DOUBLINGS = 64  # the ladder reaches 2**64 spans
WIDE_RADIX = 32  # for short vectors, whose survival on all rungs of a digit is found at once
_SCAN_FINENESS = 64  # a scan takes so many steps in the time that few orbits outlast
_UNROLLED = 4  # for vectors of one quad the loops are compiled away


class Flows(NamedTuple):
    """Several flows, each with its jumps, padded with zeros to whole quads. The first axis is the flow."""

    span: Array
    digits: Integers
    ladder: Array
    """Rung radix × digit + k is exp(C h k radix^digit). In slots it is that power of C."""
    survival: Array
    """Shape (flows, digits, size, radix): the row sums of each rung."""
    scan_step: Array
    series: Array
    """The terms (Ch)^k / k!, flattened, so that the compiler knows where each entry is."""
    density: Array
    """Shape (flows, size, terms): each term times the rates of all jumps."""
    jumps: Array
    """The matrices D."""
    intensity: Array
    """Shape (flows, size, 4): the row sums of each D and, in slots, of C. They must not be negative."""
    kinds: int
    """Of jumps: 1 or 2."""
    discrete: bool
    unrolled: tuple[int, ...]
    """As long as the vectors if they are short, else empty. A tuple's length is known when compiling."""


def make_flows(flows: Sequence[tuple[Array, Sequence[Array]]], discrete: bool) -> Flows:
    """Tables for pairs of a flow matrix C and its jump matrices D, which may change the vector's size."""
    size = 4 * math.ceil(max(max(matrix.shape) for C, jumps in flows for matrix in (C, *jumps)) / 4)

    def stacked(groups: Sequence[Sequence[Array]]) -> Array:
        stack = np.zeros((len(groups), max(map(len, groups)), size, size))
        for index, group in enumerate(groups):
            for place, matrix in enumerate(group):
                stack[index, place, : matrix.shape[0], : matrix.shape[1]] = matrix
        return stack

    spans = [1.0 if discrete else _SPAN / (np.abs(C).sum(axis=1).max() or 1.0) for C, _ in flows]
    steps = [C * span for (C, _), span in zip(flows, spans, strict=True)]
    radix = WIDE_RADIX if size == _UNROLLED else 2
    lifetimes = [_lifetime(step, discrete) for step in steps]
    digits = [max(math.ceil(math.log2(2 * spans) / math.log2(radix)), 1) for spans in lifetimes]
    ladders = [
        [_flow(step, k * radix**digit, discrete) for digit in range(count) for k in range(radix)]
        for step, count in zip(steps, digits, strict=True)
    ]
    scan_steps = [
        [_flow(step, spans / _SCAN_FINENESS, discrete)] for step, spans in zip(steps, lifetimes, strict=True)
    ]
    terms = [[np.linalg.matrix_power(step, k) / math.factorial(k) for k in range(TERMS)] for step in steps]
    ladder, series = stacked(ladders), stacked(terms)
    jump_matrices, intensity = stacked([jumps for _, jumps in flows]), np.zeros((len(flows), size, 4))
    checked = stacked([[*jumps, C] if discrete else jumps for C, jumps in flows])
    intensity[:, :, : checked.shape[1]] = checked.sum(axis=3).swapaxes(1, 2)
    density = np.einsum("fkij,fj->fik", series, jump_matrices.sum(axis=(1, 3)))
    return Flows(
        np.array(spans),
        np.array(digits),
        ladder,
        ladder.sum(axis=3).reshape(len(flows), -1, radix, size).swapaxes(2, 3).copy(),
        stacked(scan_steps)[:, 0].copy(),
        series.reshape(len(flows), -1),
        np.pad(density, ((0, 0), (0, 0), (0, -TERMS % 4))).copy("C"),
        jump_matrices,
        intensity,
        jump_matrices.shape[1],
        discrete,
        (0,) * size if size == _UNROLLED else (),
    )


def _flow(step: Array, spans: float, discrete: bool) -> Array:
    if discrete:
        return np.linalg.matrix_power(step, math.ceil(spans))
    return np.asarray(expm(step * float(spans)))


def _lifetime(step: Array, discrete: bool) -> int:
    """A number of spans that few orbits outlast."""
    for j in range(_DOUBLINGS):
        if (radius := np.abs(np.linalg.eigvals(_flow(step, 2**j, discrete))).max()) < 0.5:
            return 2**j
        if radius > 2:
            break
    raise InputError("an orbit can flow for ever without an event: its matrix without events does not decay")


def workspace(flows: Flows) -> Array:
    """Room for a kernel's intermediate vectors."""
    return np.zeros(flows.ladder.shape[-1])


def padded(flows: Flows, point: Array) -> Array:
    return np.concatenate([point, np.zeros(flows.ladder.shape[-1] - len(point))])  # np.pad is far slower
