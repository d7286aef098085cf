"""Turn a Python function of level and phase into the pieces that every solver and engine can take."""

from collections.abc import Callable

import numpy as np

from . import limits
from .errors import ScenarioError
from .fields.arrays import Array, to_whole
from .fields.messages import within
from .spec.functions import Function, Piece
from .spec.models import Model

_NEAR = 1000
"""The number of levels in a row at which a polynomial is checked."""
_FARTHEST = 10**9
"""How far up it is checked beyond those, at doubling distances."""
_MISFIT = 1e-11
"""What rounding may cost the user's function, as a share of the magnitudes of the polynomial's terms."""


def function_of(f: Callable[[int, int], float], model: Model, *, tail: int = 0) -> Function:
    """Turn a Python function of the state into the `function` of a measure.

    Args:
        f: Takes a level and a phase, counted from 1.
        model: The model that the measure is asked of.
        tail: Below this level `f` may be anything, and is tabulated. From there it must be at most quadratic
            in the level, in each phase and each entry of the model. That is checked at 1000 levels in a row
            and at doubling distances up to 1e9.

    Returns:
        The pieces, by rising first level.

    Raises:
        ScenarioError: `f` is not quadratic from `tail` on.

    >>> from qbdlab.scenarios import Exponential, Poisson, Queue
    >>> queue = Queue(arrival=Poisson(rate=1), service=Exponential(rate=2))
    >>> waiting = function_of(lambda level, phase: max(level - 1, 0), queue, tail=1)
    >>> [(piece.first, piece.constant.item(), piece.linear.item()) for piece in waiting]
    [(0, 0.0, 0.0), (1, -1.0, 1.0)]
    """
    with within("tail"):
        tail = to_whole(tail, 0, limits.ITEMS)
    pieces: list[Piece] = []
    for first, end, phases in model.level_ranges():
        last = int(min(end - 1, max(first, tail) + _FARTHEST))
        stretches = [(level, level) for level in range(first, min(tail, last + 1))]
        if tail <= last:
            stretches.append((max(first, tail), last))
        for low, high in stretches:
            # A coefficient that is the same in all phases is given once.
            constant, linear, quadratic = (
                row if np.ptp(row) else row[:1] for row in _fit(f, low, high, phases)
            )
            piece = Piece(first=low, constant=constant, linear=linear, quadratic=quadratic)
            if not pieces or piece != pieces[-1].replace(first=low):
                pieces.append(piece)
    return tuple(pieces)


def _fit(f: Callable[[int, int], float], first: int, last: int, phases: int) -> Array:
    """The coefficients of lowest degree, of shape (3, phases), that give `f` from `first` to `last`."""
    near = range(first, min(first + _NEAR, last))
    far = (first + _NEAR * 2**power for power in range(_FARTHEST.bit_length()))
    levels = sorted({*near, *(level for level in far if level < last), last})
    values = np.array([[_value(f, level, phase + 1) for phase in range(phases)] for level in levels])
    powers = np.vander(np.array(levels, dtype=float), 3, increasing=True)
    # Newton's interpolation adds one degree at a time. Its nodes lie far apart, so that the noise of one
    # value is not extrapolated.
    coefficients, basis = np.zeros((3, phases)), np.array([1.0, 0.0, 0.0])
    for node in (0, min(_NEAR, len(levels)) // 2, len(levels) - 1):
        coefficients += np.outer(basis, (values[node] - powers[node] @ coefficients) / (powers[node] @ basis))
        if np.all(np.abs(values - powers @ coefficients) <= _MISFIT * (powers @ np.abs(coefficients))):
            return coefficients
        basis = np.roll(basis, 1) - levels[node] * basis  # times (level - node)
    raise ScenarioError(
        f"the function is not quadratic in the level from {first} on; "
        "set tail to the level from which it is, or above the top of a finite model"
    )


def _value(f: Callable[[int, int], float], level: int, phase: int) -> float:
    try:
        value = float(f(level, phase))
    except OverflowError:
        value = np.inf
    if not abs(value) <= limits.MAGNITUDE:
        raise ScenarioError(
            f"the function is {value:g} at level {level}, phase {phase}, so it is not quadratic"
        )
    return value
