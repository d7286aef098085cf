"""Measure the rounding error of a direct method."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...scenarios import Array, DeclinedError
from ..chain import Chain, Regime
from ..fundamental.equation import EPS
from ..solver import Answer

WORST_ERROR = 1e-7
"""The error, relative above 1, beyond which a result is declined."""
ILL_CONDITIONED = "its equations are too ill-conditioned for this model"
TIME_UNITS = (1, 0.61, 0.83, 1.27, 1.73)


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


def vouched(compute: Callable[[float], Array]) -> Answer:
    """A result with its rounding error, or `DeclinedError` if that is large.

    A change of time unit alters every rounding and nothing else, so the results in several units scatter as
    far as each is wrong.
    """
    try:
        with np.errstate(all="ignore"):
            values, *others = (compute(unit) for unit in TIME_UNITS)
            errors = 10 * np.abs(np.array(others) - values).max(axis=0) + 64 * EPS * np.abs(values)
    except np.linalg.LinAlgError as error:
        raise DeclinedError("its equations are singular for this model") from error
    if not (errors <= WORST_ERROR * np.maximum(1, np.abs(values))).all():
        raise DeclinedError(ILL_CONDITIONED)
    return Answer(values, errors)
