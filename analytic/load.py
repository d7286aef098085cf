"""A model's drift and load."""

import math
from typing import NamedTuple

import numpy as np

from ..scenarios import DeclinedError, InputError, Model, PointProcess, Queue, Renewal, UnstableModelError
from .blocks import chain_of
from .chain import Chain
from .phase_process import PhaseClass, phase_classes
from .scope import CLASSIC

CRITICAL = 1e-12
"""How near to 1 a load must be to count as 1."""


class Drift(NamedTuple):
    """The long-run rates at which the level rises and falls, far from level 0 and from any capacity."""

    rise: float
    fall: float

    @property
    def load(self) -> float:
        """rise / fall. A level that does not move has load 1."""
        if self.fall > 0:
            return self.rise / self.fall
        return math.inf if self.rise > 0 else 1.0

    @property
    def stable(self) -> bool:
        """Whether the model is positive recurrent even without a top level."""
        return self.load < 1 - CRITICAL

    def describe(self) -> str:
        """The load, and what it makes of a model without a top level."""
        if abs(self.load - 1) <= CRITICAL:
            return "null recurrent, with load 1"
        digits = 6 if abs(self.load - 1) > 1e-4 else 14
        return f"{'stable' if self.stable else 'unstable'}, with load {self.load:.{digits}g}"


def drift_of(model: Model) -> Drift:
    """For a queue, the arrival rate and that of all servers. For a block model, the steps of its last regime.

    If that regime's phases fall into several closed classes, this is the drift of the most loaded.
    """
    if reason := CLASSIC.why_not_model(model):
        raise DeclinedError(f"the drift is not known: the analytic side {reason}")
    if isinstance(model, Queue):
        arrivals, service = (_rate(process, model.discrete) for process in (model.arrival, model.service))
        return Drift(arrivals, model.servers * service)
    classes = top_classes(chain_of(model))
    if not classes:
        raise InputError("a block model with a top level has no drift: it is stable at any load")
    return max((Drift(float(one.rise), float(one.fall)) for one in classes), key=lambda one: one.load)


def require_stable(model: Model, subject: str = "the model") -> None:
    """Raise `UnstableModelError`, about `subject`, unless the level of `model` stays finite."""
    if model.top is None and not (found := drift_of(model)).stable:
        raise UnstableModelError(f"{subject} is {found.describe()}, so it has no stationary distribution")


def top_classes(chain: Chain) -> list[PhaseClass]:
    """The closed classes of the phases in an endless last regime. A finite chain has none."""
    return [] if chain.top is not None else phase_classes(**chain.regimes[-1].balanced())


def _rate(process: PointProcess, discrete: bool) -> float:
    D0, D1 = process.matrices(discrete)
    if isinstance(process, Renewal):
        return float(
            1 / (process.initial() @ np.linalg.solve(discrete * np.eye(len(D0)) - D0, np.ones(len(D0))))
        )
    return float((process.initial(discrete) @ D1).sum())
