"""Random numbers inside kernels.

The generator is numpy's SFC64, restated so that its four words can live in registers: calling out to a
`Generator` would cost as much as the step that the number decides. Each draw returns the new state first.
"""

import math

import numpy as np
from numpy.typing import NDArray

from .jit import inline, rarely

Words = NDArray[np.uint64]
Bits = tuple[np.uint64, np.uint64, np.uint64, np.uint64]

_LAYERS = 256
_TAIL = 7.69711747013104972  # where the base layer ends, so that 256 layers of equal area close at 0


def seed_words(rng: np.random.Generator) -> Words:
    """A fresh generator state, drawn from `rng`."""
    return np.asarray(rng.bit_generator.random_raw(4), np.uint64)


@inline
def load(words: Words) -> Bits:
    return words[0], words[1], words[2], words[3]


@inline
def store(bits: Bits, words: Words) -> None:
    words[0], words[1], words[2], words[3] = bits


@inline
def word(bits: Bits) -> tuple[Bits, np.uint64]:
    """64 random bits."""
    a, b, c, counter = bits
    out = a + b + counter
    rotated = (c << np.uint64(24)) | (c >> np.uint64(40))
    return (b ^ (b >> np.uint64(11)), c + (c << np.uint64(3)), rotated + out, counter + np.uint64(1)), out


@inline
def uniform(bits: Bits) -> tuple[Bits, float]:
    """Uniform on (0, 1]."""
    bits, out = word(bits)
    return bits, float(np.int64(out >> np.uint64(11)) + 1) * 2.0**-53


def _ziggurat_edges() -> NDArray[np.float64]:
    area = (1 + _TAIL) * math.exp(-_TAIL)
    edges = [1 + _TAIL, _TAIL]
    while len(edges) < _LAYERS:
        edges.append(-math.log(math.exp(-edges[-1]) + area / edges[-1]))
    return np.array([*edges, 0.0])


_EDGES = _ziggurat_edges()
_UNITS = _EDGES * 2.0**-53
_HEIGHTS = np.exp(-_EDGES)


@inline
def exponential(bits: Bits) -> tuple[Bits, float]:
    """Exponential with mean 1, by the ziggurat of Marsaglia and Tsang."""
    offset = 0.0
    while True:
        bits, out = word(bits)
        layer = out & np.uint64(_LAYERS - 1)
        above = layer + np.uint64(1)
        x = float(np.int64(out >> np.uint64(11))) * float(_UNITS[layer])
        if not rarely(x >= _EDGES[above]):
            return bits, offset + x
        if layer == 0:
            offset += _TAIL
        else:
            bits, height = uniform(bits)
            if _HEIGHTS[layer] + height * (_HEIGHTS[above] - _HEIGHTS[layer]) < math.exp(-x):
                return bits, offset + x
