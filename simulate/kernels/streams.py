"""Random numbers in bulk, for kernels that move many paths abreast.

One generator must finish a number before it can begin the next. Many generators, side by side, fill the
processor's vector registers, and a number then costs a tenth as much. Each is that of `random_bits`.
"""

import math

import numpy as np

from .jit import inline, subroutine
from .random_bits import uniform, word

DRAWS = 512
"""The most numbers of each kind at a time."""
_STREAMS = 32
_MANTISSA_BITS = 52
_ROOT_HALF = np.float64(math.sqrt(0.5)).view(np.int64)
_LOG_2 = math.log(2)
_LOG_TERMS = 10  # the first term left out is below the last bit


_DRAWS = np.dtype([("words", "u8", DRAWS), ("exponentials", "f8", DRAWS), ("streams", "u8", (4, _STREAMS))])


def new_draws(rng: np.random.Generator) -> np.ndarray:
    """One record, with fresh generators from `rng`, and room for `words` and `exponentials` of mean 1."""
    draws = np.zeros(1, _DRAWS)
    draws["streams"] = rng.bit_generator.random_raw((4, _STREAMS))
    return draws


@subroutine
def redraw(draws: np.ndarray, count: int, timed: bool) -> None:
    """Draw the first `count` words afresh, and if `timed`, as many exponentials."""
    words, exponentials, streams = draws[0].words, draws[0].exponentials, draws[0].streams
    for first in range(0, count, _STREAMS):
        for stream in range(_STREAMS):
            bits = streams[0, stream], streams[1, stream], streams[2, stream], streams[3, stream]
            bits, words[np.uint64(first + stream)] = word(bits)
            if timed:
                bits, chance = uniform(bits)
                exponentials[np.uint64(first + stream)] = -_log(chance)
            streams[0, stream], streams[1, stream], streams[2, stream], streams[3, stream] = bits


@inline
def _log(x: float) -> float:
    """The logarithm to full precision, in arithmetic that a vector register can do. The C library's cannot.

    With x = 2^k m and m within a factor √2 of 1, log m is 2 artanh((m − 1) / (m + 1)).
    """
    bits = np.float64(x).view(np.int64)
    k = (bits - _ROOT_HALF) >> _MANTISSA_BITS
    m = np.int64(bits - (k << _MANTISSA_BITS)).view(np.float64)
    ratio, series = (m - 1) / (m + 1), 0.0
    for term in range(_LOG_TERMS, -1, -1):
        series = series * (ratio * ratio) + 2 / (2 * term + 1)
    return float(k * _LOG_2 + ratio * series)
