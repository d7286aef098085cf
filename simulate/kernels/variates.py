"""Normal and gamma draws in bulk. numpy's take three times as long, and would slow a queue by a third."""

import math

import numpy as np

from ...scenarios import Array
from .jit import inline, kernel, rarely
from .random_bits import Bits, Words, exponential, load, store, uniform, word

_LAYERS = 256
_TAIL = 3.654152885361009  # where the base layer ends, so that 256 layers of equal area close at 0


def _ziggurat_edges() -> Array:
    height = math.exp(-(_TAIL**2) / 2)
    area = _TAIL * height + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    edges = [area / height, _TAIL]
    while len(edges) < _LAYERS:
        edges.append(math.sqrt(-2 * math.log(math.exp(-(edges[-1] ** 2) / 2) + area / edges[-1])))
    return np.array([*edges, 0.0])


_EDGES = _ziggurat_edges()
_UNITS = _EDGES * 2.0**-52
_HEIGHTS = np.exp(-(_EDGES**2) / 2)


@inline
def _normal(bits: Bits) -> tuple[Bits, float]:
    """By the ziggurat of Marsaglia and Tsang."""
    while True:
        bits, out = word(bits)
        layer = out & np.uint64(_LAYERS - 1)
        above = layer + np.uint64(1)
        x = float(np.int64(out) >> 11) * float(_UNITS[layer])
        if not rarely(abs(x) >= _EDGES[above]):
            return bits, x
        while layer == 0:
            bits, excess = exponential(bits)
            bits, test = exponential(bits)
            if (excess / _TAIL) ** 2 < 2 * test:
                return bits, math.copysign(_TAIL + excess / _TAIL, x)
        bits, height = uniform(bits)
        if _HEIGHTS[layer] + height * (_HEIGHTS[above] - _HEIGHTS[layer]) < math.exp(-x * x / 2):
            return bits, x


@kernel
def fill_normal(words: Words, mean: float, deviation: float, draws: Array) -> None:
    """Fill `draws` from a normal law."""
    bits = load(words)
    for i in range(len(draws)):
        bits, x = _normal(bits)
        draws[i] = mean + deviation * x
    store(bits, words)


@kernel
def fill_erlang(words: Words, stages: float, scale: float, draws: Array) -> None:
    """Fill `draws` with sums of exponentials. For a few stages that is quicker than `fill_gamma`."""
    bits = load(words)
    for i in range(len(draws)):
        total = 0.0
        for _ in range(int(stages)):
            bits, stage = exponential(bits)
            total += stage
        draws[i] = scale * total
    store(bits, words)


@kernel
def fill_gamma(words: Words, shape: float, scale: float, draws: Array) -> None:
    """Fill `draws` from a gamma law, by Marsaglia and Tsang's method: a cubed normal, seldom rejected."""
    bits, d = load(words), shape + (shape < 1) - 1 / 3
    c = 1 / math.sqrt(9 * d)
    for i in range(len(draws)):
        while True:
            bits, x = _normal(bits)
            bits, u = uniform(bits)
            v, square = (1 + c * x) ** 3, x * x
            if v > 0 and (
                u < 1 - 0.0331 * square * square or math.log(u) < square / 2 + d * (1 - v + math.log(v))
            ):
                break
        draws[i] = scale * d * v
        if shape < 1:  # that was a draw of shape + 1, which a power of a uniform brings down
            bits, fall = exponential(bits)
            draws[i] *= math.exp(-fall / shape)
    store(bits, words)
