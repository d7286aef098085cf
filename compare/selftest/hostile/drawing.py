"""What the families of hostile models share: their result, their random parts, and their other guises."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ....scenarios import MAP, PH, QBD, RAP, Array, Levels, Model, Queue

RARITIES = 1e-10, 1e-4
"""The range of how often a rare part is entered, for each unit of time. A service takes about one unit."""
EFFECTS = 0.03, 3.0
"""The range of what a rare part adds to the mean level, relative to the rest."""
SHARE_IN_SLOTS = 0.3
_UNIFORMIZATION_MARGIN = 1.25


class Drawn(NamedTuple):
    """A hostile model.

    Attributes:
        model: The model.
        tame: The same without its rare part, if it has one.
        edge: A level that is seldom reached.
        time_unit: About the length of a service, in the model's own time.
    """

    model: Model
    tame: Model | None
    edge: int
    time_unit: float = 1.0


def log_uniform(rng: Generator, low: float, high: float) -> float:
    """A number between the two, with every order of magnitude equally likely."""
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def with_diagonal(rates: Array, leaving: Array | float = 0.0) -> Array:
    """The off-diagonal `rates`, with a diagonal that also pays for the rates of `leaving`."""
    between = rates - np.diag(np.diag(rates))
    return between - np.diag(between.sum(axis=1) + leaving)


class Environment(NamedTuple):
    """Phases that modulate the arrival rate by factors whose long-run mean is 1."""

    generator: Array
    factors: Array

    @classmethod
    def draw(cls, rng: Generator) -> "Environment":
        """One to three phases that switch about as often as the level moves."""
        phases = int(rng.integers(1, 4))
        rates = rng.uniform(0.3, 1.0, (phases, phases))
        factors = rng.uniform(0.6, 1.4, phases)
        return cls(with_diagonal(rates + rates.T), factors / factors.mean())  # symmetric, so equally likely

    def chain(self, rates: Mapping[int, tuple[float, float]]) -> QBD:
        """The QBD whose mean rates up and down are `rates[n]`, from each level n until the next."""
        levels = []
        for first, (up, down) in sorted(rates.items()):
            blocks = {"up": np.diag(up * self.factors), "down": down * np.eye(len(self.factors))}
            local = with_diagonal(self.generator, up * self.factors + down)
            moves = {move: block for move, block in blocks.items() if block.any()}
            levels.append(Levels(first=first, local=local, **moves))
        return QBD(levels=tuple(levels))


class Processes(NamedTuple):
    """A queue as matrices: a MAP of arrivals, and phase-type service."""

    D0: Array
    D1: Array
    alpha: Array
    T: Array
    servers: int = 1
    capacity: int | None = None

    def queue(self, slots_a_unit: float | None = None) -> Queue:
        """The queue in continuous time, or with so many slots in a unit of time."""
        D0, D1, T, time = self.D0, self.D1, self.T, "continuous"
        if slots_a_unit:
            D0, T = (np.eye(len(one)) + one / slots_a_unit for one in (D0, T))
            D1, time = D1 / slots_a_unit, "discrete"
        laws = {"arrival": MAP(D0=D0, D1=D1), "service": PH(alpha=self.alpha, T=T)}
        return Queue(**laws, servers=self.servers, capacity=self.capacity, time=time)

    def with_orbit(self) -> Queue:
        """The same queue, with its arrivals in a signed basis that hides their phases."""
        D0, D1 = (in_signed_basis(one) for one in (self.D0, self.D1))
        return self.queue().replace(arrival=RAP(D0=D0, D1=D1))


def poisson(rate: float) -> tuple[Array, Array]:
    """The D0 and D1 of a Poisson process."""
    return np.array([[-rate]]), np.array([[rate]])


def ordinary_service(rng: Generator) -> tuple[Array, Array]:
    """The alpha and T of an exponential, Erlang or hyperexponential time with mean 1."""
    laws = [
        ([1.0], [[-1.0]]),
        ([1.0, 0.0], [[-2.0, 2.0], [0.0, -2.0]]),
        ([0.8, 0.2], [[-1.6, 0.0], [0.0, -0.4]]),
    ]
    alpha, T = laws[rng.integers(len(laws))]
    return np.array(alpha), np.array(T)


def in_signed_basis(matrix: Array) -> Array:
    """A similar matrix with the same row sums, and in general with negative entries off its diagonal."""
    size = len(matrix)
    basis = 1.2 * np.eye(size) - 0.2 * np.roll(np.eye(size), 1, axis=1)
    return np.linalg.solve(basis, matrix @ basis)


def drawn_queue(rng: Generator, hostile: Processes, tame: Processes | None, edge: int) -> Drawn:
    """These queues, by chance in slots if they have one server."""
    slots = None
    if hostile.servers == 1 and rng.random() < SHARE_IN_SLOTS:
        both = [hostile, tame or hostile]
        slots = _UNIFORMIZATION_MARGIN * max(-min(one.D0.min(), one.T.min()) for one in both)
    return Drawn(hostile.queue(slots), tame and tame.queue(slots), edge, slots or 1.0)


def drawn_chain(rng: Generator, hostile: QBD, tame: QBD, edge: int) -> Drawn:
    """These chains, by chance in slots."""
    if rng.random() >= SHARE_IN_SLOTS:
        return Drawn(hostile, tame, edge)
    fastest = max(-hostile.blocks(entry.first)[0].min() for entry in hostile.levels)
    slots = _UNIFORMIZATION_MARGIN * fastest
    return Drawn(_uniformized(hostile, slots), _uniformized(tame, slots), edge, slots)


def _uniformized(chain: QBD, slots: float) -> QBD:
    levels = []
    for entry in chain.levels:
        blocks = {move: block / slots for move, block in chain.blocks(entry.first).items() if block.any()}
        local = np.eye(len(blocks[0])) + blocks[0]
        levels.append(Levels(first=entry.first, down=blocks.get(-1), local=local, up=blocks.get(1)))
    return QBD(levels=tuple(levels), time="discrete")
