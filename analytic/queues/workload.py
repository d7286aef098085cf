"""The work in a queue with one server, an MMAP and phase-type service, as a fluid (He, 1996; Horváth, 2015).

The work falls at speed 1 while the arrival phase moves. An arrival's jump is drawn out into a rise at speed 1
through the phases of its service, during which the arrival phase stands still. Ψ gives the arrival phase in
which the work is back where a rise began, and U = `falling` + `jumping` Ψ moves that phase as the work
goes down.

Time passes only while the work falls. So a term in `falling` marks a customer's time: -s gives its Laplace
transform, t its moments, and (z - 1) times the arrivals of a class counts those who come meanwhile. The
last two are taken as power series, whose coefficients all solve Sylvester equations.
"""

from collections.abc import Sequence
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag, schur, solve_sylvester

from ...scenarios import Array, ConvergenceError, DeclinedError
from ...scenarios.fields.balance import stationary_vector
from ..fundamental.equation import Stack
from ..phase_process import markov_classes


class Class(NamedTuple):
    """The `arrivals` of a class, and the representation of its service."""

    arrivals: Array
    alpha: Array
    T: Array
    exits: Array


class Marks(NamedTuple):
    """What is added to the moves of the arrival phase: `base` + t `step`, up to the power `order` of t."""

    base: Stack
    step: Array
    order: int = 0


class Fluid:
    """The work of `classes`, of which the first `arriving` arrive. The others only start a busy period."""

    def __init__(self, generator: Array, classes: Sequence[Class], arriving: int) -> None:
        same, none = np.eye(len(generator)), np.zeros((len(generator), 0))
        arrivals = [one.arrivals * (place < arriving) for place, one in enumerate(classes)]
        self.falling = generator - sum(arrivals)
        self.jumping = np.hstack(
            [none, *(np.kron(D, one.alpha) for D, one in zip(arrivals, classes, strict=True))]
        )
        self.rising = np.asarray(block_diag(none.T[:, :0], *(np.kron(same, one.T) for one in classes)))
        self.landing = np.vstack([none.T, *(np.kron(same, one.exits[:, None]) for one in classes)])

    def returns(self, base: Stack | float = 0.0) -> Stack:
        """Ψ, from the invariant subspace of the roots in the left half-plane."""
        rises, phases = self.landing.shape
        falling = self.falling + base
        if not rises:
            return self.landing
        whole = np.block([[-self.rising, -self.landing], [self.jumping, falling]])
        if not np.any(base):  # the root 0 belongs to U, and has the vector 1: shift it clear of the others
            whole = whole - np.abs(falling).max() / len(whole)
        form: Any = schur(whole, "complex" if np.iscomplexobj(whole) else "real", sort="lhp")
        _, vectors, count = form
        if count != phases:
            raise ConvergenceError("the roots of the workload's equation do not split")
        psi = np.linalg.solve(vectors[rises:, :phases].T, vectors[:rises, :phases].T).T
        # One step of Newton's method restores the digits of the slow rates, which the Schur form blurs.
        U = falling + self.jumping @ psi
        residual = self.landing + self.rising @ psi + psi @ U
        if np.any(base):
            return psi - solve_sylvester(self.rising + psi @ self.jumping, U, residual)
        psi = psi - solve_sylvester(
            self.rising + psi @ self.jumping, U - np.abs(falling).max() / phases, residual
        )
        return psi / psi.sum(axis=1, keepdims=True)

    def descent(self, marks: Marks) -> Stack:
        """The coefficients of U."""
        psi = self.returns(marks.base)
        U = np.zeros((marks.order + 1, *self.falling.shape), dtype=np.result_type(psi, marks.base))
        U[0], U[1:2] = self.falling + marks.base + self.jumping @ psi, marks.step
        if psi.size:
            psis = np.zeros((marks.order + 1, *psi.shape), dtype=psi.dtype)
            K = self.rising + psi @ self.jumping
            psis[0] = psi
            for n in range(1, marks.order + 1):  # so far U[n] lacks its term in psis[n]
                psis[n] = solve_sylvester(K, U[0], -(psis[:n] @ U[n:0:-1]).sum(axis=0))
                U[n] += self.jumping @ psis[n]
        return U


def _integral(left: Array, middle: Stack, right: Stack) -> Stack:
    """The integral of exp(`left` x) `middle` exp(`right` x) over x > 0. All but `left` are series."""
    found = np.zeros(middle.shape, dtype=np.result_type(middle, right))
    for n in range(len(found)):
        found[n] = solve_sylvester(
            left.astype(found.dtype), right[0], -middle[n] - (found[:n] @ right[n:0:-1]).sum(axis=0)
        )
    return found


class Found(NamedTuple):
    """The work that a class waits for. Its atom is `idle`, and its density `entry` exp(`K` x) `psi`."""

    idle: Array
    entry: Array
    K: Array
    psi: Array


class Workload:
    """An MMAP/PH/1 queue under "fcfs", "priority" or "preemptive". `generator` moves the arrival phase.

    Its rates are for a `unit` of time that is so many of the scenario's.
    """

    def __init__(self, generator: Array, classes: Sequence[Class], discipline: str, unit: float) -> None:
        self.generator, self.classes, self.discipline, self.unit = generator, classes, discipline, unit
        self._found: dict[int, Found] = {}
        self._of_the_first = cache(lambda count: Fluid(generator, classes[:count], count))

    @cached_property
    def phase(self) -> Array:
        """The stationary arrival phase."""
        first, *others = markov_classes(self.generator)
        if others:
            raise DeclinedError("the arrival phases have several closed classes")
        return first

    @cached_property
    def rates(self) -> Array:
        """The arrival rate of each class."""
        return np.array([(self.phase @ one.arrivals).sum() for one in self.classes])

    @cached_property
    def loads(self) -> Array:
        """The load of each class."""
        return self.rates * [np.linalg.solve(-one.T.T, one.alpha).sum() for one in self.classes]

    def found(self, own: int) -> Found:
        """The work that an arrival of one class may not overtake."""
        last = len(self.classes) - 1
        own = last if self.discipline == "fcfs" else own
        if own not in self._found:
            blocking = self.classes[own + 1 :] if self.discipline == "priority" else []
            fluid = Fluid(self.generator, [*self.classes[: own + 1], *blocking], own + 1)
            psi = fluid.returns()
            # A later class's service adds its work when it begins, which is when there is no other.
            if blocking:
                idle, entry = self.found(last).idle, self.found(last).idle @ fluid.jumping
                none = Marks(np.zeros(self.generator.shape), 0 * self.generator)
                begun = [
                    np.kron(self.ends(k, none, sojourn=False)[0], self.classes[k].alpha)
                    for k in range(own + 1, last + 1)
                ]
                entry[-sum(map(len, begun)) :] += np.concatenate(begun)
            else:
                censored = (fluid.falling + fluid.jumping @ psi).clip(0)
                idle = stationary_vector(censored) * (1 - self.loads[: own + 1].sum())
                entry = idle @ fluid.jumping
            self._found[own] = Found(idle, entry, fluid.rising + psi @ fluid.jumping, psi)
        return self._found[own]

    def ends(self, own: int, marks: Marks, *, sojourn: bool) -> Stack:
        """The rate at which a class's waits or sojourns end in each arrival phase, as a series."""
        found, one = self.found(own), self.classes[own]
        U = self._of_the_first(0 if self.discipline == "fcfs" else own).descent(marks)  # those who overtake
        arriving = np.zeros((len(U), *found.psi.shape))
        arriving[0] = found.psi @ one.arrivals
        waits = found.entry @ _integral(found.K, arriving, U)
        waits[0] += found.idle @ one.arrivals
        if not sojourn:
            return waits
        if self.discipline == "priority":
            U = self._of_the_first(0).descent(marks)
        return one.alpha @ _integral(one.T, one.exits[:, None] * waits[:, None], U)
