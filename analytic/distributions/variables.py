"""A quantity as a function of the state of a truncated model: a count, or the time until a chain is absorbed.

The functions are columns, with a row for each state. Weights on the states turn them into a distribution.
"""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...scenarios import Array, InputError, Renewal, SolverError
from ..truncation.budget import Budget
from ..truncation.evolution import Evolution, Evolved, through_time
from ..truncation.inverse import Inverse, inverse_of
from ..truncation.matrices import ROUNDING, Mask, Sparse, diagonal, height, reachable, with_sinks
from ..truncation.service import Service
from ..truncation.space import Space
from ..truncation.waits import TaggedCustomer

SIGNED_MARGIN = 16
"""How much more rounding is allowed for where terms of both signs cancel."""
KEPT_ENTRIES = 1e7
"""Of the evolved columns that are kept for the search of a quantile."""


class Columns(NamedTuple):
    """Functions of the state, and their errors."""

    values: Array
    errors: Array
    overflows: Array | None = None
    """From each state, the mean number of steps that the truncation held back, if any can be."""


class Variable(ABC):
    """A quantity that is observed at the rate `weight` in each state. The other attributes are those of its
    `Distribution`."""

    weight: Array
    whole: bool
    scale: float = 1.0
    least: float = 0.0
    most: float = math.inf

    @abstractmethod
    def moments(self, order: int) -> Columns:
        """`weight` times E[X^k], for k from 0 to `order`."""

    @abstractmethod
    def split(self, x: float) -> Columns:
        """`weight` times P(X ≤ x), and times P(X > x)."""


class Count(Variable):
    """A whole number that the state decides, and that is at most `most` in the whole model."""

    whole = True

    def __init__(self, values: Array, most: float) -> None:
        self.values, self.most, self.weight = values.astype(float), most, np.ones(len(values))

    def moments(self, order: int) -> Columns:
        powers: Any = self.values[:, None] ** np.arange(order + 1)
        return Columns(powers, ROUNDING * powers)

    def split(self, x: float) -> Columns:
        sides = np.column_stack([self.values <= x, self.values > x]).astype(float)
        return Columns(sides, 0 * sides)


class AbsorptionTime(Variable):
    """The time, or the number of slots, until a chain exits: a phase-type distribution.

    Args:
        at_once: In each state of the model, the rate of observations that take no time.
        entering: The rates at which observations in each state of the model begin in each of the chain's.
        transitions: Among the chain's states.
        exits: The rate of exit from each of them.
        overflow: The rate of the steps that the truncation holds back in each of them.
        discrete: Whether the rates are the probabilities of a slot.
        budget: It pays for the work.
        floor: The probability that may be neglected.
        top_down: As for `SparseLU`.
    """

    def __init__(
        self,
        *,
        at_once: Array,
        entering: Sparse,
        transitions: Sparse,
        exits: Array,
        overflow: Array | None = None,
        discrete: bool,
        budget: Budget,
        floor: float,
        top_down: bool = False,
    ) -> None:
        met = reachable(transitions, abs(entering).sum(axis=0) > 0)
        self.at_once, self.entering = at_once, entering[:, met]
        self.transitions, self.exits = transitions[met][:, met], exits[met]
        self.overflow = np.zeros(len(self.exits)) if overflow is None else np.abs(overflow[met])
        self.whole, self.budget, self.floor, self._top_down = discrete, budget, floor, top_down
        self.weight = at_once + self.entering.sum(axis=1)
        moves = self.transitions - diagonal(self.transitions.diagonal() * (not discrete))
        self.signed = bool((moves.data < 0).any() or (self.exits < 0).any())
        if not discrete:
            self.scale = 1 / (float((abs(moves).sum(axis=1) + np.abs(self.exits)).max(initial=0)) or 1)
        if not at_once.any():
            self.least = math.ulp(0)
        if not met.any():
            self.most = 0
        # The columns are the chances to have exited and not to have, and the overflow.
        first = np.column_stack([0 * self.exits, np.ones(len(self.exits)), self.overflow])
        first = np.vstack([first, [1, 0, 0]])
        self._evolved = {0.0: Evolved(first, 0 * first)}

    def moments(self, order: int) -> Columns:
        found: list[Array] = [np.ones(len(self.exits))]
        rounding, overflows = 0.0, np.zeros(len(self.exits))
        if self.most:
            for k in range(1, order + 1):
                if self.whole:  # the time is one slot plus what remains of it: expand that power
                    source = found[0] + sum(
                        math.comb(k, j) * self.transitions @ found[j] for j in range(1, k)
                    )
                else:
                    source = k * found[-1]
                found.append(self._inverse.times(source))
            rounding, overflows = 2 * self._inverse.rounding, np.abs(self._inverse.times(self.overflow))
        columns = np.column_stack(found + found[-1:] * (order + 1 - len(found)))
        orders, sizes = np.arange(order + 1), np.abs(columns)
        # A step that was held back would have added less than the longest time from any state.
        errors: Any = orders * rounding * sizes + np.outer(
            overflows, 2.0**orders * sizes.max(axis=0, initial=0)
        )
        return self._from_model(columns, errors, overflows)

    def split(self, x: float) -> Columns:
        end, total, roundings, neglected = self._evolve(x)
        columns, overflows = end[:-1, :2], np.abs(total[:-1, 2])
        sizes = np.abs(columns) + self.signed  # a signed sum is no more exact than its largest term
        return self._from_model(
            columns, ROUNDING * roundings * sizes + neglected + overflows[:, None], overflows
        )

    def _from_model(self, columns: Array, errors: Array, overflows: Array) -> Columns:
        """The same functions of the model's state. What takes no time counts in the first."""
        values, sizes = self.entering @ columns, abs(self.entering)
        values[:, 0] += self.at_once
        errors = sizes @ (errors + ROUNDING * np.abs(columns)) * (SIGNED_MARGIN if self.signed else 1)
        return Columns(values, errors, sizes @ overflows)

    def _evolve(self, x: float) -> Evolved:
        """The columns after a time x, from those of the nearest earlier time."""
        if x not in self._evolved:
            earlier = max(time for time in self._evolved if time < x)
            before = self._evolved[earlier]
            evolved = self._evolution.over(before.end, [x - earlier], totals=self._may_overflow)
            end, total, roundings, neglected = (np.asarray(part)[0] for part in evolved)
            if len(self._evolved) * end.size > KEPT_ENTRIES:
                self._evolved = {0.0: self._evolved[0.0], earlier: before}
            total = before.total + total if self._may_overflow else before.total
            self._evolved[x] = Evolved(end, total, before.roundings + roundings, before.neglected + neglected)
        return self._evolved[x]

    @cached_property
    def _may_overflow(self) -> bool:
        return bool(self.overflow.any())

    @cached_property
    def _evolution(self) -> Evolution:
        chain = with_sinks(self.transitions, self.exits[:, None], self.whole)
        return through_time(chain, self.whole, self.budget, self.floor)

    @cached_property
    def _inverse(self) -> Inverse:
        backward = Sparse(self.transitions.T)
        if not reachable(backward, self.exits != 0).all():
            if not reachable(backward, (self.exits != 0) | (self.overflow != 0)).all():
                raise InputError("the time may never end, so its moments are infinite")
            raise SolverError("in the truncated model the time may never end")
        self.budget.allocate(self.transitions.nnz)
        return inverse_of(self.transitions, self.exits, self.budget, accuracy=1e-10, top_down=self._top_down)


def waiting_time(service: Service, budget: Budget, floor: float) -> AbsorptionTime:
    """The wait of the arrivals that are admitted, as a function of the state that they meet."""
    customer = TaggedCustomer(service, budget)
    return AbsorptionTime(
        at_once=customer.at_once,
        entering=customer.joins,
        transitions=customer.transitions,
        exits=customer.exits,
        discrete=service.queue.discrete,
        budget=budget,
        floor=floor,
    )


def sojourn_time(service: Service, budget: Budget, floor: float) -> AbsorptionTime:
    """The same wait, followed by the customer's own service."""
    customer, law, phases = TaggedCustomer(service, budget), service.queue.service, len(service.S0)
    # The phase in which service begins, by the state of those ahead. A MAP goes on from where it froze.
    if isinstance(law, Renewal):
        seating = Sparse(np.outer(service.levels < service.queue.servers, law.initial()))
    else:
        seating = Sparse(sparse.eye_array(len(service.levels), phases))
    blocks = [[customer.transitions, customer.releases @ seating], [None, Sparse(service.S0)]]
    return AbsorptionTime(
        at_once=0 * customer.at_once,
        entering=Sparse(sparse.hstack([customer.joins, customer.seats @ seating])),
        transitions=Sparse(sparse.block_array(blocks, format="csr")),
        exits=np.append(0 * customer.exits, service.S1.sum(axis=1)),
        discrete=service.queue.discrete,
        budget=budget,
        floor=floor,
    )


def time_within(
    space: Space, inside: Mask, at_once: Array, entering: Sparse, budget: Budget, floor: float
) -> AbsorptionTime:
    """The time until the model leaves the states `inside`. `entering` has a column for each of its states."""
    rows = space.transitions[inside]
    if height(rows) and not np.isfinite(space.factorisation_cost(inside)):
        budget.spend(np.inf)
    return AbsorptionTime(
        at_once=at_once,
        entering=entering[:, inside],
        transitions=rows[:, inside],
        exits=rows @ ~inside,
        overflow=space.overflow[inside],
        discrete=space.discrete,
        budget=budget,
        floor=floor,
        top_down=space.top_down,
    )
