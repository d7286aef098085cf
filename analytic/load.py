"""A model's drift and load."""

import math
from typing import NamedTuple

import numpy as np

from ..scenarios import (
    QBD,
    Array,
    Banded,
    DeclinedError,
    Feature,
    Fluid,
    InputError,
    Law,
    Model,
    Queue,
    Renewal,
    Serves,
    UnstableModelError,
)
from .blocks import chain_of
from .chain import Chain
from .phase_process import markov_classes, phase_classes
from .scope import CLASSIC

CRITICAL = 1e-12
"""How near to 1 a load must be to count as 1."""
_WITH_DRIFT = Serves(
    {*CLASSIC.features, Feature.GENERAL_LAW, Feature.BANDED, Feature.PER_LEVEL, Feature.FLUID}
)
FAR = 10**15
"""A level at which rates that grow with the level have outweighed the others."""
UNDECIDED = 1e-9
"""If the load of such rates tends to within this of 1, the other rates decide, and the drift does not."""


class Drift(NamedTuple):
    """The long-run motion of the level, far from level 0 and from any capacity.

    Attributes:
        rise: The rate of steps up.
        fall: The rate of steps down.
    """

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
        digits = 6 if abs(self.load - 1) > 1e-4 else 14  # enough to tell it from 1
        return f"{'stable' if self.stable else 'unstable'}, with load {self.load:.{digits}g}"


def drift_of(model: Model) -> Drift:
    """The drift of a model, from which its load follows.

    >>> from qbdlab.scenarios import Erlang, Poisson
    >>> drift_of(Queue(arrival=Poisson(rate=3), service=Erlang(phases=2, mean=1), servers=4)).load
    0.75

    Args:
        model: A queue, a fluid queue, or a block model or banded chain without a top level.

    Returns:
        For a queue, the arrival rate and that of all servers. For a block model, the steps of its last
        regime, in the most loaded of its closed classes of phases: a jump counts by its length, rates that
        grow with the level by their limit over the level. For a fluid queue, the mean inflow and outflow.

    Raises:
        InputError: The block model has a top level.
        DeclinedError: The level is a vector, or the model has a feature whose effect on it is not known.
    """
    if reason := _WITH_DRIFT.why_not_model(model):
        raise DeclinedError(f"the drift is not known: the analytic side {reason}")
    if isinstance(model, Queue):
        arrivals, service = (_rate(process, model.discrete) for process in (model.arrival, model.service))
        return Drift(arrivals, model.servers * service)
    if isinstance(model, Fluid):
        settled = model.settled_phases()
        return Drift(float(settled @ model.inflow), float(settled @ model.outflow))
    if isinstance(model, Banded | QBD) and model.features & {Feature.BANDED, Feature.PER_LEVEL}:
        drifts = _far_drifts(model) if model.top is None else []
    else:
        drifts = top_drifts(chain_of(model))
    if not drifts:
        raise InputError("a block model with a top level has no drift: it is stable at any load")
    return max(drifts, key=lambda one: one.load)


def require_stable(model: Model, subject: str = "the model") -> None:
    """Raise `UnstableModelError`, about `subject`, unless the level of `model` stays finite."""
    if model.top is None and not (found := drift_of(model)).stable:
        if Feature.PER_LEVEL in model.features and abs(found.load - 1) <= UNDECIDED:
            return  # it may have a tail like a power. A solver that finds no bound on the tail declines
        message = f"{subject} is {found.describe()}, so it has no stationary distribution"
        if model.features & {Feature.BANDED, Feature.FLUID}:
            message += f": its drift is {found.rise - found.fall:+.6g}"
        raise UnstableModelError(message)


def top_drifts(chain: Chain) -> list[Drift]:
    """The drift in each closed class of the phases of an endless last regime. A finite chain has none."""
    if chain.top is not None:
        return []
    last = chain.regimes[-1]
    if chain.signed:
        return [Drift(float(one.rise), float(one.fall)) for one in phase_classes(**last.balanced())]
    vectors = markov_classes(last.down + last.local + last.up)
    return [Drift(float((vector @ last.up).sum()), float((vector @ last.down).sum())) for vector in vectors]


def closed_phase_classes(model: Banded | QBD) -> list[Array]:
    """The stationary vector of each closed class of the phases, far up in a model without a top level."""
    return markov_classes(np.sum(list(model.blocks(FAR).values()), axis=0))


def _far_drifts(model: Banded | QBD) -> list[Drift]:
    """In each closed class of the phases at a very high level. Growing rates are taken per level."""
    blocks, grows = model.blocks(FAR), getattr(model.levels[-1], "per_level", None)
    unit = FAR if grows and (np.any(grows.down) or np.any(grows.up)) else 1
    drifts = []
    for vector in closed_phase_classes(model):
        flows = [move * float((vector @ block).sum()) / unit for move, block in blocks.items()]
        drifts.append(Drift(sum(max(flow, 0.0) for flow in flows), sum(max(-flow, 0.0) for flow in flows)))
    return drifts


def _rate(process: Law, discrete: bool) -> float:
    """The long-run rate of events."""
    if not process.has_matrix_form:
        return 1 / process.moment(1, discrete)
    D0, D1 = process.matrices(discrete)
    if not process.signed:
        return max(float((vector @ D1).sum()) for vector in markov_classes(D0 + D1))
    if isinstance(process, Renewal):
        mean_times = np.linalg.solve(discrete * np.eye(len(D0)) - D0, np.ones(len(D0)))
        return float(1 / (process.initial() @ mean_times))
    return float((process.initial(discrete) @ D1).sum())
