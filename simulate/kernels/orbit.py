"""Exact sampling of an orbit: a row vector a that flows as a exp(Ct), renormalised, and jumps to aD/(aD1).

The next jump falls in the span of its `Flows` where the survival a exp(Ct) 1 passes a uniform draw. That span
is counted on the ladder, one digit at a time from the highest. Within it the density is nearly flat, so the
time is drawn by rejection.
"""

import numpy as np

from ...scenarios import Array, NegativeIntensityError
from .flows import TERMS, WIDE_RADIX, Flows, padded
from .jit import inline, kernel, rarely, select
from .quads import ZEROS, Quad, add_if_positive, multiply_add, read, write
from .random_bits import Bits, uniform

_SCAN_STEPS = 4096
_SCAN_SURVIVAL = 1e-13  # a scan goes on until the survival is this small
_ROUNDING = 1e-7  # an intensity may be this far below 0, relative to the terms of its sum

NEGATIVE = -1.0
"""In place of a time: the orbit met a negative intensity, and was left at that point."""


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
    return WIDE_RADIX if len(flows.unrolled) else 2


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
            for k in range(TERMS - 1, -1, -1):
                entries = multiply_add(
                    fraction, entries, read(flows.series, (flow, (k * size + i) * size + j))
                )
            total = multiply_add(point[i], entries, total)
        write(work, (j,), total)


@inline
def _finish_span(flows: Flows, flow: int, point: Array, work: Array, bits: Bits) -> tuple[Bits, float, Quad]:
    """Flow on to a jump that is known to come within one span. Returns when, and the intensities then."""
    positive_terms = ZEROS
    for k in range(0, TERMS, 4):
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
