"""Coefficients of a generating function, from a few hundred of its values whatever their index.

Coefficient n of F is (1 / π rⁿ) Re ∫ F(r e^iθ) e^-inθ dθ over [0, π]. On each of a few arcs F is expanded in
Legendre polynomials, whose integrals against e^-inθ are known (Filon's rule), so only F has to be resolved
and not the oscillation. Arcs are halved until their expansions converge. They end up short near z = 1, and
near the other singularities that a periodic or nearly periodic chain has on the unit circle.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.special import spherical_jn

from ...scenarios import Array, DeclinedError
from ..fundamental.equation import Stack
from ..solver import Answer

GeneratingFunction = Callable[[Stack], Stack]
"""F, given 1 - z at a batch of nodes, since that keeps its digits near z = 1. Nodes are the first axis."""

ORDER = 24
"""The nodes on an arc. At `ARC_RATIO` they resolve a pole at z = 1 to 1e-13."""
ARC_RATIO = 3
"""Each of the first arcs ends this many times as far from z = 1 as it begins."""
DAMPING = 2.0
"""The radius r is exp(-DAMPING / n), so dividing by rⁿ magnifies errors by just exp(DAMPING)."""
LOWEST_INDEX = 4
"""Lower ones share its circle."""
TOLERANCE = 2e-12
"""What an arc may leave unresolved, relative above 1."""
ROUNDING = 2 * np.finfo(float).eps
"""The relative error of one step of arithmetic, with a margin."""
SAMPLE_ROUNDING = 16 * ROUNDING
"""The relative error of a value of F, or of its node."""
SPAN = 12
"""Indices within this factor share one circle, and so the absolute error of the largest."""
MOST_NODES = 100_000
BATCH = 2_000_000
"""The values of F that are held at once: 32 MB."""
MOST_ARCS_AT_ONCE = 40
"""For an F with few entries, whose own work then decides the memory."""

_POINTS = legendre.leggauss(ORDER)[0]
_DEGREES = np.arange(ORDER)
_EXPAND = np.linalg.inv(legendre.legvander(_POINTS, ORDER - 1))


class Rule(NamedTuple):
    """A quadrature that suits one generating function, and the coefficients that it gave."""

    gaps: Stack
    """1 - z at each node."""
    weights: Stack
    """For each index, the weights whose sum with F has the coefficient as its real part."""
    answer: Answer


def coefficients(
    function: GeneratingFunction, indices: Sequence[int], most_nodes: int = MOST_NODES, subtracts: bool = True
) -> Answer:
    """The coefficients at `indices`, along the first axis, of a function with real ones of modest growth.

    A function that `subtracts` adds 1 - z to numbers near 1, and so has an error that grows with the index.
    """
    found: dict[int, tuple[Array, Array]] = {}
    while left := set(indices) - set(found):
        latest = max(left)
        group = sorted(index for index in left if max(index, LOWEST_INDEX) * SPAN >= latest)
        values, errors = fit_rule(function, group, most_nodes, subtracts).answer
        found |= zip(group, zip(values, errors, strict=True), strict=True)
    return Answer(*(np.array([found[index][part] for index in indices]) for part in (0, 1)))


def fit_rule(
    function: GeneratingFunction, indices: Sequence[int], most_nodes: int = MOST_NODES, subtracts: bool = True
) -> Rule:
    """Refine the arcs of one circle until they resolve every entry of `function`."""
    n = np.array(indices, dtype=float)
    decay = DAMPING / max(n.max(), LOWEST_INDEX)
    shape, size, noise = _size_and_noise(function, decay, subtracts)
    allowed = TOLERANCE * np.maximum(size, 1) + noise

    arcs = first_arcs(n.max())
    values, errors = np.zeros((len(n), len(size))), np.tile(noise, (len(n), 1))
    gaps, weights, most_arcs = [], [], most_nodes // ORDER
    while len(arcs):
        if len(arcs) > most_arcs:
            raise DeclinedError("the chain is too nearly deterministic to invert over so long a horizon")
        batch, arcs = np.split(arcs, [np.clip(BATCH // (ORDER * len(size)), 1, MOST_ARCS_AT_ONCE)])
        most_arcs -= len(batch)
        middle, half = batch.mean(axis=1), np.diff(batch)[:, 0] / 2
        nodes = -np.expm1(1j * (middle[:, None] + half[:, None] * _POINTS) - decay)
        samples = function(nodes.ravel()).reshape(len(batch), ORDER, -1)
        unresolved = np.abs(_EXPAND[-2:] @ samples).sum(axis=1) * half[:, None]
        # No halving undoes the rounding of an angle, which moves a peak by a share of that angle.
        blur = SAMPLE_ROUNDING * middle[:, None] * np.abs(samples[:, 0] - samples[:, -1])
        done = (unresolved <= allowed + blur).all(axis=1)

        weight = _filon_weights(middle[done], half[done], n) / np.pi
        values += (weight @ samples[done].reshape(-1, len(size))).real
        errors += (unresolved + blur)[done].sum(axis=0) * 2 / np.pi
        gaps.append(nodes[done].ravel())
        weights.append(weight)
        low, high, cut = *batch[~done].T, middle[~done]
        arcs = np.vstack([arcs, np.column_stack([low, cut]), np.column_stack([cut, high])])

    gain, shape = np.exp(decay * n)[:, None], (len(n), *shape)
    values, errors = gain * values, gain * (errors + ROUNDING * np.abs(values))
    answer = Answer(values.reshape(shape), errors.reshape(shape))
    return Rule(np.concatenate(gaps), gain * np.hstack(weights), answer)


def first_arcs(index: float) -> Array:
    """The angles at the two ends of each arc, before any is halved. They shrink towards z = 1."""
    shortest = DAMPING / max(index, LOWEST_INDEX)
    ends = np.append(0, np.geomspace(shortest, np.pi, math.ceil(math.log(np.pi / shortest, ARC_RATIO)) + 1))
    return np.column_stack([ends[:-1], ends[1:]])


def uneven_weights(count: int, speed: int = 1) -> Array:
    """Numbers between -1 and 1 that follow no period, so that no symmetry of a chain cancels their sum."""
    return np.sin(speed * (1.0 + np.arange(count) ** 2))


def _size_and_noise(
    function: GeneratingFunction, decay: float, subtracts: bool
) -> tuple[tuple[int, ...], Array, Array]:
    """The shape of F, and for each entry the typical size of its coefficients and their rounding error."""
    gap = -math.expm1(-decay)
    # (1 - z) F(z) averages the coefficients. Over so short a range its eighth difference is all rounding,
    # which that difference magnifies 113 times: over 30, it gives about four standard deviations.
    means = gap * np.real(function(gap * np.linspace(1, 1.01, 12, dtype=complex)))
    size, measured = np.abs(means[0]), np.abs(np.diff(means, 8, axis=0)).max(axis=0) / 30
    least = SAMPLE_ROUNDING + (ROUNDING / gap if subtracts else 0)
    return size.shape, np.ravel(size), np.ravel(measured + least * size)


def _filon_weights(middle: Array, half: Array, n: Array) -> Stack:
    """Shape (indices, nodes). The integral of P_k(x) e^-iωx over [-1, 1] is 2 (-i)^k j_k(ω)."""
    moments = 2 * (-1j) ** _DEGREES * spherical_jn(_DEGREES, np.outer(n, half)[..., None])
    scale = half * np.exp(-1j * np.outer(n, middle))
    return (scale[..., None] * (moments @ _EXPAND)).reshape(len(n), -1)
