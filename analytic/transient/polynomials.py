"""Reading and making the `Polynomial`s of a chain."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...scenarios import Array, BaseMeasure, InputError, questions
from ..chain import Chain, Polynomial


def _stated_functions(chain: Chain, measure: Any) -> list[Polynomial]:
    return [chain.polynomial(function) for function in measure.functions()]


_FUNCTIONS: dict[questions.Question | None, Callable[[Chain, Any], list[Polynomial]]] = {
    **dict.fromkeys(questions.OF_THE_STATE, _stated_functions),
    questions.LEVEL_DEVIATION: _stated_functions,
    questions.MEAN_REWARD: lambda chain, reward: [chain.reward_rate(reward)],
}


def polynomials_of(chain: Chain, measure: BaseMeasure) -> list[Polynomial]:
    """The function of the state behind each `x` of a state measure, a deviation or a reward."""
    return _FUNCTIONS[measure.question](chain, measure)


def phases_at(chain: Chain, level: int) -> int:
    """The number of phases on a level that a user has named."""
    if not isinstance(level, int | np.integer) or level < 0 or (chain.top is not None and level > chain.top):
        raise InputError(f"the model has no level {level}")
    return chain.regime(level).local.shape[-1]


def state_indicators(chain: Chain, level: int) -> list[Polynomial]:
    """The indicator of each phase of `level`."""
    return [tabulated(chain, [row], level) for row in np.eye(phases_at(chain, level))]


def tabulated(chain: Chain, vectors: Sequence[ArrayLike], first: int = 0) -> Polynomial:
    """The function that takes `vectors` on the levels from `first` on, and 0 elsewhere."""
    end = first + len(vectors)
    last_cut = end if chain.top is None else min(end, chain.top)
    cuts = sorted({*chain.thresholds, *range(first, last_cut + 1)})
    pieces = {level: np.zeros((3, chain.regime(level).phases)) for level in cuts}
    for level, vector in enumerate(vectors, first):
        phases, values = phases_at(chain, level), np.asarray(vector, dtype=float)
        if values.shape not in ((), (1,), (phases,)) or not np.isfinite(values).all():
            raise InputError(f"level {level} needs one finite number or {phases}, but has {vector}")
        pieces[level][0] = values
    return list(pieces.items())


def coefficients_at(functions: Sequence[Polynomial], level: int) -> Array:
    """The pieces that hold at `level`, with shape (3, functions, phases)."""
    pieces = [
        function[bisect_right(function, level, key=lambda piece: piece[0]) - 1] for function in functions
    ]
    return np.array([coefficients for _, coefficients in pieces]).swapaxes(0, 1)


def values_at(functions: Sequence[Polynomial], level: int) -> Array:
    """The values on `level`, with shape (functions, phases)."""
    constant, linear, quadratic = coefficients_at(functions, level)
    return constant + level * (linear + level * quadratic)
