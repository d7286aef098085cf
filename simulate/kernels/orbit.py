"""Exact sampling of an orbit: a row vector a that flows as a exp(Ct), renormalised, and jumps to aD/(aD1).

Time is cut into *spans* h. The next jump falls in the span where the survival a exp(Ct) 1 passes a uniform
draw. That span is counted one digit at a time from the highest, on a *ladder* whose *rungs* are the matrices
exp(C h k radix^digit). Within it the density is nearly flat, and a Taylor series to full precision, so the
time is drawn by rejection. No eigenvector is involved: complex and repeated eigenvalues are nothing special.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from ...scenarios import Array, InputError, NegativeIntensityError
from . import Integers
from .jit import inline, kernel, rarely, select
from .quads import ZEROS, Quad, add_if_positive, multiply_add, read, write
from .random_bits import Bits, uniform

_SPAN = 0.25  # of h times the norm of C
_TERMS = 13  # the first term left out is below 1e-17
_DOUBLINGS = 64  # the ladder reaches 2**64 spans
_WIDE_RADIX = 32  # for short vectors, whose survival on all rungs of a digit is found at once
_SCAN_STEPS = 4096
_SCAN_FINENESS = 64  # the scan takes so many steps in the time that few orbits outlast
_SCAN_SURVIVAL = 1e-13  # and goes on until the survival is this small
_UNROLLED = 4  # for vectors of one quad the loops are compiled away
_ROUNDING = 1e-7  # an intensity may be this far below 0, relative to the terms of its sum

NEGATIVE = -1.0
"""In place of a time: the orbit met a negative intensity, and was left at that point."""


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
    radix = _WIDE_RADIX if size == _UNROLLED else 2
    lifetimes = [_lifetime(step, discrete) for step in steps]
    digits = [max(math.ceil(math.log2(2 * spans) / math.log2(radix)), 1) for spans in lifetimes]
    ladders = [
        [_flow(step, k * radix**digit, discrete) for digit in range(count) for k in range(radix)]
        for step, count in zip(steps, digits, strict=True)
    ]
    scan_steps = [
        [_flow(step, spans / _SCAN_FINENESS, discrete)] for step, spans in zip(steps, lifetimes, strict=True)
    ]
    terms = [[np.linalg.matrix_power(step, k) / math.factorial(k) for k in range(_TERMS)] for step in steps]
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
        np.pad(density, ((0, 0), (0, 0), (0, -_TERMS % 4))).copy("C"),
        jump_matrices,
        intensity,
        jump_matrices.shape[1],
        discrete,
        (0,) * size if size == _UNROLLED else (),
    )


def _flow(step: Array, spans: float, discrete: bool) -> Array:
    return (
        np.linalg.matrix_power(step, math.ceil(spans)) if discrete else np.asarray(expm(step * float(spans)))
    )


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
    return np.pad(point, (0, flows.ladder.shape[-1] - len(point)))


def scan(flows: Flows, flow: int, point: Array, name: str) -> None:
    """Check the intensities along the flow from `point`, further into its tail than a run would get."""
    rung, point = flows.scan_step[flow], padded(flows, point)
    for _ in range(_SCAN_STEPS):
        if _is_negative(flows, flow, point):
            raise negative_intensity(flows, flow, point, name)
        point = point @ rung
        if np.abs(point).sum() < _SCAN_SURVIVAL:
            return


def negative_intensity(flows: Flows, flow: int, point: Array, name: str) -> NegativeIntensityError:
    """The error that shows where the orbit went wrong."""
    point = np.trim_zeros(point / (abs(point.sum()) or 1.0), "b")
    lowest = (point @ flows.intensity[flow, : len(point)]).min()
    entries = ", ".join(f"{entry:.6g}" for entry in point)
    return NegativeIntensityError(
        f"{name} is not a valid RAP or ME: at the orbit point [{entries}] "
        f"an event has {'probability' if flows.discrete else 'intensity'} {lowest:.3g}, which is negative"
    )


@inline
def _size(flows: Flows) -> int:
    return len(flows.unrolled) or flows.ladder.shape[3]


@inline
def _radix(flows: Flows) -> int:
    return _WIDE_RADIX if len(flows.unrolled) else 2


@inline
def _rungs_outlasted(flows: Flows, flow: int, digit: int, point: Array, target: float) -> int:
    """The last rung of a digit on which the survival is at least `target`. Counting takes no branch."""
    count = 0
    for k in range(_radix(flows)):
        survival = 0.0
        for i in range(_size(flows)):
            survival += point[i] * flows.survival[np.uint64(flow), np.uint64(digit), i, k]
        count += survival >= target
    return max(count - 1, 0)


@inline
def _product(flows: Flows, point: Array, columns: Array, flow: int, first: int) -> Quad:
    """The product of `point` with four of a flow's `columns`."""
    even = odd = ZEROS  # two sums, since each step of one must wait for the last
    for i in range(0, _size(flows), 2):
        even = multiply_add(point[i], read(columns, (flow, i, first)), even)
        odd = multiply_add(point[i + 1], read(columns, (flow, i + 1, first)), odd)
    return multiply_add(1.0, even, odd)


@inline
def _intensities(flows: Flows, flow: int, point: Array) -> Quad:
    return _product(flows, point, flows.intensity, flow, 0)


@inline
def _negative(flows: Flows, flow: int, point: Array, intensities: Quad) -> bool:
    """Whether one of the `intensities` at `point` is below 0, by more than rounding."""
    if not rarely((intensities[0] < 0) | (intensities[1] < 0) | (intensities[2] < 0)):
        return False
    for kind in range(3):
        scale = 0.0
        for i in range(_size(flows)):
            scale += abs(point[i] * flows.intensity[flow, i, kind])
        if intensities[kind] < -_ROUNDING * scale:
            return True
    return False


@kernel
def _is_negative(flows: Flows, flow: int, point: Array) -> bool:
    return _negative(flows, flow, point, _intensities(flows, flow, point))


@inline
def _scale_into(flows: Flows, point: Array, factor: float, work: Array) -> None:
    """point ← factor · work."""
    for j in range(0, _size(flows), 4):
        write(point, (j,), multiply_add(factor, read(work, (j,)), ZEROS))


@inline
def _apply(
    flows: Flows, matrices: Array, flow: int, index: int, point: Array, factor: float, work: Array
) -> None:
    """point ← factor · point · matrix."""
    for j in range(0, _size(flows), 4):
        write(work, (j,), _product(flows, point, matrices[np.uint64(flow)], index, j))
    _scale_into(flows, point, factor, work)


@inline
def _flow_within_span(flows: Flows, flow: int, point: Array, fraction: float, work: Array) -> None:
    """Put into `work` where `point` flows in this fraction of a span."""
    size = _size(flows)
    for j in range(0, size, 4):
        total = ZEROS
        for i in range(size):
            entries = ZEROS
            for k in range(_TERMS - 1, -1, -1):
                entries = multiply_add(
                    fraction, entries, read(flows.series, (flow, (k * size + i) * size + j))
                )
            total = multiply_add(point[i], entries, total)
        write(work, (j,), total)


@inline
def _finish_span(flows: Flows, flow: int, point: Array, work: Array, bits: Bits) -> tuple[Bits, float, Quad]:
    """Flow on to a jump that is known to come within one span. Returns when, and the intensities then."""
    positive_terms = ZEROS
    for k in range(0, _TERMS, 4):
        positive_terms = add_if_positive(_product(flows, point, flows.density, flow, k), positive_terms)
    ceiling = (positive_terms[0] + positive_terms[1]) + (positive_terms[2] + positive_terms[3])
    while True:
        bits, fraction = uniform(bits)
        bits, height = uniform(bits)
        _flow_within_span(flows, flow, point, fraction, work)
        intensities = _intensities(flows, flow, work)
        density = intensities[0] + intensities[1]
        # Where the density touches 0, rounding may take it below. The caller finds one that truly is.
        if not rarely((density > -_ROUNDING * ceiling) & (density < height * ceiling)):
            _scale_into(flows, point, 1.0, work)
            return bits, fraction, intensities


@inline
def survive(flows: Flows, flow: int, point: Array, time: float, work: Array) -> None:
    """Move `point` to where it is after `time`, given that it has not jumped."""
    spans, radix, top = time / flows.span[flow], _radix(flows), flows.digits[flow] - 1
    digit, length = top, float(radix) ** top
    while digit >= 0:
        k = int(min(spans // length, radix - 1))
        _apply(flows, flows.ladder, flow, radix * digit + k, point, 1.0, work)
        spans -= k * length
        if spans < length:
            digit, length = digit - 1, length / radix
    _flow_within_span(flows, flow, point, spans, work)
    survival = 0.0
    for i in range(_size(flows)):
        survival += work[i]
    _scale_into(flows, point, 1 / survival, work)


@inline
def next_event(flows: Flows, flow: int, point: Array, work: Array, bits: Bits) -> tuple[Bits, float, int]:
    """Move `point` to just after its next jump. Returns the time taken, or `NEGATIVE`, and which jump."""
    bits, target = uniform(bits)
    spans, top, radix = 0.0, flows.digits[flow] - 1, _radix(flows)
    digit, length = top, 1.0
    for _ in range(top):
        length *= radix
    while digit >= 0:
        k = _rungs_outlasted(flows, flow, digit, point, target)
        if radix > 2 or k:
            _apply(flows, flows.ladder, flow, radix * digit + k, point, 1.0, work)
            spans += k * length
            if _negative(flows, flow, point, _intensities(flows, flow, point)):
                return bits, NEGATIVE, 0
        if digit < top or k < radix - 1:
            digit, length = digit - 1, length / radix
    if flows.discrete:
        fraction, intensities = 1.0, _intensities(flows, flow, point)
    else:
        bits, fraction, intensities = _finish_span(flows, flow, point, work, bits)

    kind = 0
    total = intensities[0] + intensities[1] * (flows.kinds > 1)
    if total <= 0 or _negative(flows, flow, point, intensities):
        return bits, NEGATIVE, 0
    if flows.kinds > 1:
        bits, draw = uniform(bits)
        kind = int(draw * total > intensities[0])
    _apply(flows, flows.jumps, flow, kind, point, 1 / select(kind > 0, intensities[1], intensities[0]), work)
    return bits, (spans + fraction) * flows.span[flow], kind
