"""What each method finds out about the long run of a queue."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from ...scenarios import Array, Law, Queue
from ..distributions.levels import LevelVectors
from ..distributions.spread import nudged
from ..distributions.statistics import Distribution
from .lattice import Sojourn, Wait

LOAD_NUDGE = 8
"""The roundings by which a trial moves the load. Near load 1 that is what decides the error."""


class LongRun(ABC):
    """One `trial` at the stationary state of `queue`. Later trials are rougher, and serve for the error."""

    levels: LevelVectors
    """Over time."""
    admitted: float
    lost: float = 0.0
    busy_periods: float
    """These three are rates."""

    def __init__(self, queue: Queue, trial: int) -> None:
        self.queue, self.trial = queue, trial

    @abstractmethod
    def wait(self) -> Distribution:
        """That of admitted customers."""

    @abstractmethod
    def sojourn(self) -> Distribution:
        """Likewise."""

    def matrices(self, law: Law) -> tuple[Array, Array]:
        """`D0` and `D1` of a law, nudged for this trial."""
        quiet, event = (nudged(matrix, self.trial, LOAD_NUDGE) for matrix in law.matrices())
        return balanced(quiet, event.sum(axis=1)), event


class OneServer(LongRun):
    """One with a single server and a general service law. A sojourn is a wait and an independent service."""

    def wait(self) -> Distribution:
        return self._sojourn.wait

    def sojourn(self) -> Distribution:
        return self._sojourn

    @abstractmethod
    def _find_wait(self) -> Wait:
        """It is asked for once."""

    @cached_property
    def _sojourn(self) -> Sojourn:
        return Sojourn(self._find_wait())


def balanced(moves: Array, exits: Array) -> Array:
    """`moves` with the diagonal that makes each row sum to minus its entry of `exits`."""
    moves = moves - np.diag(moves.diagonal())
    return moves - np.diag(moves.sum(axis=1) + exits)


def as_series(counts: Array) -> Array:
    """Probabilities of 0, 1, 2, ... events as blocks in generator form, less those that underflow."""
    series = counts[: max(np.flatnonzero(counts.any(axis=(1, 2)))[-1] + 1, 3)].copy()
    series[1] = balanced(series[1], series[0].sum(axis=1) + series[2:].sum(axis=(0, 2)))
    return series
