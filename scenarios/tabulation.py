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


def function_of(f: Callable[[int, int], float], model: Model, *, tail: int = 0) -> Function:
    """`f(level, phase)`, with phases counted from 1, as the `function` of a measure of `model`.

    Below level `tail` it may be anything, and is tabulated. From there it must be at most quadratic in the
    level, in each phase and each entry of the model. That is checked at 1000 levels in a row and at doubling
    distances up to 1e9, and anything else is refused.
    """
    with within("tail"):
        tail = to_whole(tail, 0, limits.ITEMS)
    pieces: list[Piece] = []
    for first, end, phases in model.level_ranges():
        last = int(min(end - 1, max(first, tail) + 10**9))
        runs = [(level, level) for level in range(first, min(tail, last + 1))]
        for low, high in runs + ([(max(first, tail), last)] if tail <= last else []):
            rows = [row if np.ptp(row) else row[:1] for row in _fit(f, low, high, phases)]
            piece = Piece(first=low, constant=rows[0], linear=rows[1], quadratic=rows[2])
            if not pieces or piece != pieces[-1].replace(first=low):
                pieces.append(piece)
    return tuple(pieces)


def _fit(f: Callable[[int, int], float], first: int, last: int, phases: int) -> Array:
    """The coefficients of lowest degree, of shape (3, phases), that give `f` from `first` to `last`."""
    far = (first + (_NEAR << power) for power in range(30))
    probes = sorted(
        {*range(first, min(first + _NEAR, last)), *(level for level in far if level < last), last}
    )
    values = np.array([[_value(f, level, phase + 1) for phase in range(phases)] for level in probes])
    x = np.array(probes, dtype=float)
    powers = np.vander(x, 3, increasing=True)
    # Newton's form, on nodes far apart, so that the noise of one value is not extrapolated.
    coefficients, basis = np.zeros((3, phases)), np.array([1.0, 0.0, 0.0])
    misfit = np.zeros(len(x), dtype=bool)
    for node in (0, min(_NEAR, len(x)) // 2, len(x) - 1):
        coefficients += np.outer(basis, (values[node] - powers[node] @ coefficients) / (powers[node] @ basis))
        misfit = (np.abs(values - powers @ coefficients) > 1e-11 * (powers @ np.abs(coefficients))).any(
            axis=1
        )
        if not misfit.any():
            return coefficients
        basis = np.roll(basis, 1) - x[node] * basis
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
