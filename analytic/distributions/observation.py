"""Weights on the states of a truncated model, and the distribution that they give to a `Variable`."""

from typing import NamedTuple, Protocol

import numpy as np

from ...scenarios import Array, SolverError
from ..solver import Answer
from ..truncation.matrices import ROUNDING
from ..truncation.refinement import UNDERFLOW
from .statistics import Distribution
from .variables import Columns, Variable

LEAST_CHANCE = 100
"""How many times its own error the rate of observations must be, to be divided by."""


class CutReachedError(Exception):
    """The truncation has too few levels for what was asked."""


class Averaging(Protocol):
    """A stationary distribution that knows the error of its sums."""

    def expect(self, columns: Array) -> Answer: ...


class Weights(NamedTuple):
    """The time that is spent in each state.

    Attributes:
        vector: That time, or its probability.
        errors: The error of each entry.
        neglected: A bound on the probability that the truncation has misplaced.
        balance: For a stationary vector, what knows the error of its sums.
    """

    vector: Array
    errors: Array
    neglected: float = 0.0
    balance: Averaging | None = None


class Observed(Distribution):
    """The distribution of `variable` under `weights`. Overflows beyond `floor` raise `CutReachedError`."""

    def __init__(self, variable: Variable, weights: Weights, floor: float) -> None:
        self.variable, self.weights, self.floor = variable, weights, floor
        self.whole, self.scale = variable.whole, variable.scale
        self.least, self.most = variable.least, variable.most
        weight = variable.weight[:, None]
        (self.rate,), (self.rate_error,) = self._sums(Columns(weight, ROUNDING * np.abs(weight)))
        if not self.rate > LEAST_CHANCE * self.rate_error + UNDERFLOW:
            raise SolverError("what is asked about all but never happens")

    def moments(self, order: int) -> Answer:
        columns = self.variable.moments(order)
        # What lies beyond the cut lies almost all within twice its level.
        return self._means(columns, 2.0 ** np.arange(order + 1) * np.abs(columns.values).max(axis=0))

    def split(self, x: float) -> Answer:
        return self._means(self.variable.split(x), np.abs(self.variable.weight).max())

    def _means(self, columns: Columns, largest: Array) -> Answer:
        overflows = 0 if columns.overflows is None else np.abs(self.weights.vector) @ columns.overflows
        if overflows > self.floor * self.rate:
            raise CutReachedError
        sums, errors = self._sums(columns)
        errors = errors + 2 * self.weights.neglected * largest + np.abs(sums) * self.rate_error / self.rate
        return Answer(sums / self.rate, errors / (self.rate - self.rate_error) + UNDERFLOW)

    def _sums(self, columns: Columns) -> Answer:
        vector, errors, _, balance = self.weights
        own = np.abs(vector) @ columns.errors + errors @ np.abs(columns.values)
        if balance:
            return Answer(vector @ columns.values, own + balance.expect(columns.values).errors)
        return Answer(vector @ columns.values, own + ROUNDING * np.abs(vector) @ np.abs(columns.values))
