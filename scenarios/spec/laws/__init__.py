"""Laws: the distributions of the times between arrivals, and of service times."""

from typing import Annotated

from ...fields.kinds import OneOf
from . import (
    correlated,
    deterministic,
    empirical,
    erlang,
    exponential,
    gamma,
    geometric,
    hyperexponential,
    lognormal,
    marked,
    pareto,
    phase_type,
    uniform,
    weibull,
)
from .law import Law

_Listed = (
    exponential.Poisson
    | exponential.Exponential
    | erlang.Erlang
    | hyperexponential.Hyperexponential
    | geometric.Geometric
    | phase_type.PH
    | phase_type.ME
    | correlated.MAP
    | correlated.RAP
    | marked.BMAP
    | marked.MMAP
    | deterministic.Deterministic
    | uniform.Uniform
    | gamma.Gamma
    | lognormal.Lognormal
    | weibull.Weibull
    | pareto.Pareto
    | empirical.Empirical
)
"""The laws that a file may name."""

Process = Annotated[Law, OneOf(Law, _Listed)]
"""The type of a queue's `arrival` and `service`."""
