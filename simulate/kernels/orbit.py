"""Exact sampling of an orbit: a row vector a that flows as a exp(Ct), renormalised, and jumps to aD/(aD1).

The next jump comes when the survival a exp(Ct) 1 falls to a uniform draw. The root is counted in *spans* h,
one digit at a time from the highest, on a *ladder* whose *rungs* are the matrices exp(C h k radix^digit).
Within the last span it is found to full precision on the Taylor series. No eigenvector is involved, so
complex and repeated eigenvalues are nothing special.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from ...scenarios import Array, InputError, NegativeIntensityError
from . import Integers
from .jit import inline, kernel
from .random_bits import Bits, uniform

_SPAN = 2.0**-7  # of h times the norm of C
_DEGREE = 6  # the first term left out is below 1e-18
_DOUBLINGS = 64  # the ladder reaches 2**64 spans
_WIDE_RADIX = 32  # for short vectors, whose survival on all rungs of a digit is found at once
_SCAN_STEPS = 4096
_SCAN_FINENESS = 64  # the scan takes so many steps in the time that few orbits outlast
_SCAN_SURVIVAL = 1e-13  # and goes on until the survival is this small
_NEWTON_STEPS = 60  # as many as bisection alone would need for full precision
_UNROLLED = 4  # shorter vectors are padded to this size, for which the loops are compiled away
_ROUNDING = 1e-7  # an intensity may be this far below 0, relative to the terms of its sum

NEGATIVE = -1.0
"""In place of a time: the orbit met a negative intensity, and was left at that point."""


class Flows(NamedTuple):
    """Several flows, each with its jumps, padded with zeros to one size. The first axis is the flow."""

    span: Array
    digits: Integers
    ladder: Array
    """Rung radix × digit + k is exp(C h k radix^digit), transposed. In slots it is that power of C."""
    survival: Array
    """Shape (flows, digits, size, radix): the row sums of each rung."""
    scan_step: Array
    series: Array
    """(Ch)^k / k! for k up to the degree, transposed."""
    series_sums: Array
    jumps: Array
    """The matrices D, transposed."""
    intensity: Array
    """The row sums of each D and, in slots, of C: what must not be negative."""
    discrete: bool
    unrolled: tuple[int, ...]
    """As long as the vectors if they are short, else empty. A tuple's length is known when compiling."""


def make_flows(flows: Sequence[tuple[Array, Sequence[Array]]], discrete: bool) -> Flows:
    """Tables for pairs of a flow matrix C and its jump matrices D, which may change the vector's size."""
    size = max(_UNROLLED, *(max(matrix.shape) for C, jumps in flows for matrix in (C, *jumps)))

    def stacked(groups: Sequence[Sequence[Array]]) -> Array:
        stack = np.zeros((len(groups), max(map(len, groups)), size, size))
        for index, group in enumerate(groups):
            for place, matrix in enumerate(group):
                stack[index, place, : matrix.shape[1], : matrix.shape[0]] = matrix.T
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
        [_flow(step, max(spans // _SCAN_FINENESS, 1), discrete)]
        for step, spans in zip(steps, lifetimes, strict=True)
    ]
    terms = [
        [np.linalg.matrix_power(step, k) / math.factorial(k) for k in range(_DEGREE + 1)] for step in steps
    ]
    ladder, series = stacked(ladders), stacked(terms)
    checked = stacked([[*jumps, C] if discrete else jumps for C, jumps in flows])
    return Flows(
        np.array(spans),
        np.array(digits),
        ladder,
        ladder.sum(axis=2).reshape(len(flows), -1, radix, size).swapaxes(2, 3).copy(),
        stacked(scan_steps)[:, 0].copy(),
        series,
        series.sum(axis=2),
        stacked([jumps for _, jumps in flows]),
        checked.sum(axis=2),
        discrete,
        (0,) * size if size == _UNROLLED else (),
    )


def _flow(step: Array, spans: int, discrete: bool) -> Array:
    return np.linalg.matrix_power(step, spans) if discrete else np.asarray(expm(step * float(spans)))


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
    return np.zeros(flows.ladder.shape[-1] + _DEGREE + 1)


def padded(flows: Flows, point: Array) -> Array:
    return np.pad(point, (0, flows.ladder.shape[-1] - len(point)))


def scan(flows: Flows, flow: int, point: Array, name: str) -> None:
    """Check the intensities along the flow from `point`, further into its tail than a run would get."""
    rung, point = flows.scan_step[flow], padded(flows, point)
    for _ in range(_SCAN_STEPS):
        if _is_negative(flows, flow, point):
            raise negative_intensity(flows, flow, point, name)
        point = rung @ point
        if np.abs(point).sum() < _SCAN_SURVIVAL:
            return


def negative_intensity(flows: Flows, flow: int, point: Array, name: str) -> NegativeIntensityError:
    """The error that shows where the orbit went wrong."""
    point = np.trim_zeros(point / (abs(point.sum()) or 1.0), "b")
    lowest = (flows.intensity[flow, :, : len(point)] @ point).min()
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
def negative(flows: Flows, flow: int, point: Array) -> bool:
    for kind in range(flows.intensity.shape[1]):
        total = scale = 0.0
        for i in range(_size(flows)):
            term = point[i] * flows.intensity[flow, kind, i]
            total, scale = total + term, scale + abs(term)
        if total < -_ROUNDING * scale:
            return True
    return False


@kernel
def _is_negative(flows: Flows, flow: int, point: Array) -> bool:
    return negative(flows, flow, point)


@inline
def _dot(flows: Flows, columns: Array, flow: int, index: int, point: Array) -> float:
    total = 0.0
    for i in range(_size(flows)):
        total += point[i] * columns[np.uint64(flow), np.uint64(index), i]
    return total


@inline
def _apply(
    flows: Flows, matrices: Array, flow: int, index: int, point: Array, factor: float, work: Array
) -> None:
    """point ← factor · point · matrix."""
    for j in range(_size(flows)):
        total = 0.0
        for i in range(_size(flows)):
            total += point[i] * matrices[np.uint64(flow), np.uint64(index), j, i]
        work[j] = total
    for j in range(_size(flows)):
        point[j] = factor * work[j]


@inline
def _finish_span(flows: Flows, flow: int, point: Array, target: float, work: Array) -> float:
    """Flow on within one span until survival is `target`, and return the fraction of the span."""
    size = _size(flows)
    for k in range(_DEGREE + 1):
        work[size + k] = _dot(flows, flows.series_sums, flow, k, point)
    low, high, x = 0.0, 1.0, 0.0
    for _ in range(_NEWTON_STEPS):  # Newton's method, which bisects where it would leave the bracket
        value = slope = 0.0
        for k in range(_DEGREE, -1, -1):
            value, slope = value * x + work[size + k], slope * x + value
        if abs(value - target) <= 4e-16 * target:
            break
        low, high = (x, high) if value > target else (low, x)
        x -= (value - target) / slope
        if not low < x < high:
            x = (low + high) / 2
    _flow_within_span(flows, flow, point, x, work)
    return float(x)


@inline
def _flow_within_span(flows: Flows, flow: int, point: Array, fraction: float, work: Array) -> None:
    for j in range(_size(flows)):
        total = 0.0
        for i in range(_size(flows)):
            entry = 0.0
            for k in range(_DEGREE, -1, -1):
                entry = entry * fraction + flows.series[np.uint64(flow), k, j, i]
            total += point[i] * entry
        work[j] = total
    for j in range(_size(flows)):
        point[j] = work[j]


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
    survival = _dot(flows, flows.series_sums, flow, 0, point)
    for i in range(_size(flows)):
        point[i] /= survival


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
            if negative(flows, flow, point):
                return bits, NEGATIVE, 0
        if digit < top or k < radix - 1:
            digit, length = digit - 1, length / radix
    spans += 1.0 if flows.discrete else _finish_span(flows, flow, point, target, work)

    kinds, kind, total = flows.jumps.shape[1], 0, 0.0
    for other in range(kinds):
        total += _dot(flows, flows.intensity, flow, other, point)
    if total <= 0 or negative(flows, flow, point):
        return bits, NEGATIVE, 0
    if kinds > 1:
        bits, draw = uniform(bits)
        kind = int(draw * total > _dot(flows, flows.intensity, flow, 0, point))
    _apply(flows, flows.jumps, flow, kind, point, 1 / _dot(flows, flows.intensity, flow, kind, point), work)
    return bits, spans * flows.span[flow], kind
