"""Measure the rounding error of a method that subtracts, by running it in several units of time.

A change of unit alters the roundings and nothing else, so the results scatter as far as each is wrong.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ...scenarios import Array, DeclinedError
from ..chain import Chain, Regime
from ..fundamental.equation import EPS
from ..solver import Answer

TIME_UNITS = (1, 0.61, 0.83, 1.27, 1.73)
"""No two differ by a power of 2, which would round alike."""
SCATTER_MARGIN = 10
"""Five normal errors lie this much closer to the first than it does to 0 about once in 5,000 times."""
LEAST_ROUNDING = 64 * EPS
"""The relative error of a result whose runs happen to agree."""
WORST_ERROR = 1e-7
"""The error, relative above 1, beyond which a result is declined."""
ILL_CONDITIONED = "its equations are too ill-conditioned for this model"


def in_time_unit(chain: Chain, unit: float) -> Chain:
    """The chain with its rates given per `unit` of time.

    Diagonals are rebuilt from row sums. That of P - I is off by 1e-16 however small the other entries are,
    and would be so in every unit alike.
    """

    def scaled(regime: Regime) -> Regime:
        moves = regime.local * (1 - np.eye(regime.phases))
        rest = replace(regime, down=unit * regime.down, local=unit * moves, up=unit * regime.up)
        return replace(rest, local=rest.local - np.diag(rest.row_sums()))

    return replace(chain, regimes=tuple(map(scaled, chain.regimes)))


def arbitrary_factor(chain: Chain) -> float:
    """A number between 1/4 and 1 that changes with the unit of time, to scale a right-hand side by.

    Probabilities and ratios of rates have no unit. They round alike in all, and so would hide their rounding.
    """
    mantissa, _ = math.frexp(np.abs(chain.regime(1).local).max() or 1.0)
    return mantissa**2


def scatter(values: Array, others: Sequence[Array]) -> Array:
    """The rounding error of `values`, given the results in the other `TIME_UNITS`."""
    return SCATTER_MARGIN * np.abs(np.array(others) - values).max(axis=0) + LEAST_ROUNDING * np.abs(values)


def with_rounding_error(compute: Callable[[float], Array]) -> Answer:
    """The result of `compute(unit)` and its error. Raises `DeclinedError` if that is large."""
    try:
        with np.errstate(all="ignore"):
            values, *others = (compute(unit) for unit in TIME_UNITS)
            errors = scatter(values, others)
    except np.linalg.LinAlgError as error:
        raise DeclinedError("its equations are singular for this model") from error
    if not (errors <= WORST_ERROR * np.maximum(1, np.abs(values))).all():
        raise DeclinedError(ILL_CONDITIONED)
    return Answer(values, errors)
