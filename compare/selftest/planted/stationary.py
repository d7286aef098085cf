"""A textbook stationary solver, and subclasses that each get one step of it wrong."""

from functools import cached_property
from typing import Any

import numpy as np

from ....analytic import Blocks, fundamental_matrices
from ....scenarios import Array, DeclinedError, Measure, Queue, questions
from ...external.problem import Problem

MOST_STATES = 1000
"""A larger boundary is declined, since it is solved as one dense matrix."""


def generator(levels: list[Blocks], *, linked: bool = True) -> tuple[Array, list[slice]]:
    """The dense matrix of some levels, and the rows of each. Unless `linked`, only the local blocks."""
    ends = np.cumsum([len(blocks.local) for blocks in levels])
    spans = [slice(end - len(blocks.local), end) for end, blocks in zip(ends, levels, strict=True)]
    Q = np.zeros((ends[-1], ends[-1]))
    for level, blocks in enumerate(levels):
        Q[spans[level], spans[level]] = blocks.local
        if level and linked:
            Q[spans[level], spans[level - 1]] = blocks.down
            Q[spans[level - 1], spans[level]] = levels[level - 1].up
    return Q, spans


class MatrixGeometric:
    """π(k + n) = π(k) R^n beyond the last threshold k, and a dense solve up to it, in continuous time."""

    def __init__(self, problem: Problem) -> None:
        if problem.discrete:
            raise DeclinedError("continuous time only")
        self.problem, self.last = problem, problem.top or problem.repeats_from
        if self.last * len(problem.blocks(self.last).local) > MOST_STATES:
            raise DeclinedError("too many states")

    def answer(self, measure: Measure) -> Any:
        methods = {
            questions.LEVEL_MASS: self._level_probabilities,
            questions.MEAN_LEVEL: lambda _: self.mean(),
            questions.LOSS_PROBABILITY: lambda _: self.loss() if self.problem.top else None,
            questions.MEAN_WAIT: lambda _: self.mean_wait(),
        }
        method = methods.get(measure.question) if measure.question else None
        return method(measure) if method and not measure.from_starts else None

    def _level_probabilities(self, measure: Any) -> list[float] | None:
        if measure.phase is not None:
            return None
        return [self.vector(int(np.squeeze(level))).sum() for level in measure.levels]

    def mean_wait(self) -> float | None:
        """By Little's law, where customers wait only while all servers are busy."""
        queue = self.problem.model
        if isinstance(queue, Queue) and queue.n_policy == 1:
            return self.waiting(queue.servers) / self.throughput()
        return None

    def blocks(self, level: int) -> Blocks:
        return self.problem.blocks(level)

    def rate_matrix(self, *, down: Array, local: Array, up: Array) -> Array:
        return fundamental_matrices(down=down, local=local, up=up).R

    def power(self, exponent: int) -> Array:
        return np.linalg.matrix_power(self.R, exponent)

    @cached_property
    def R(self) -> Array:
        blocks = self.blocks(self.last)
        return 0 * blocks.local if self.problem.top else self.rate_matrix(**vars(blocks))

    @cached_property
    def tail(self) -> Array:
        """The sum of all powers of R."""
        return np.linalg.inv(np.eye(len(self.R)) - self.R)

    @cached_property
    def boundary(self) -> list[Array]:
        """The stationary vector of each level up to the last threshold."""
        levels = [self.blocks(level) for level in range(self.last + 1)]
        Q, spans = generator(levels)
        if not self.problem.top:
            Q[spans[-1], spans[-1]] += self.R @ levels[-1].down
        weights = np.concatenate([np.ones(spans[-1].start), self.tail.sum(axis=1)])
        vector = self.balance(Q, weights)
        return [vector[span] for span in spans]

    def balance(self, Q: Array, weights: Array) -> Array:
        """π with π Q = 0 and π weights = 1."""
        return np.linalg.solve(np.column_stack([weights, Q[:, 1:]]).T, np.eye(len(Q))[0])

    def vector(self, level: int) -> Array:
        return (
            self.boundary[level] if level < self.last else self.boundary[-1] @ self.power(level - self.last)
        )

    def mean(self) -> float:
        below = sum(level * vector.sum() for level, vector in enumerate(self.boundary[:-1]))
        return (
            below + (self.boundary[-1] @ self.tail @ (self.last * np.eye(len(self.R)) + self.beyond())).sum()
        )

    def beyond(self) -> Array:
        """R (I - R)⁻¹, the mean number of levels above the last threshold."""
        return self.R @ self.tail

    def waiting(self, servers: int) -> float:
        """The mean number of customers who wait."""
        return self.mean() - servers + sum((servers - n) * self.vector(n).sum() for n in range(servers))

    def throughput(self) -> float:
        vectors = [*self.boundary[:-1], self.boundary[-1] @ self.tail]
        return sum((vector @ self.blocks(level).up).sum() for level, vector in enumerate(vectors))

    def offered(self) -> float:
        """The rate of all arrivals."""
        D0, D1, _ = self.problem.arrival
        return (MatrixGeometric.balance(self, D0 + D1, np.ones(len(D0))) @ D1).sum()

    def loss(self) -> float:
        return 1 - self.throughput() / self.offered()


class TransposedBlock(MatrixGeometric):
    """The local block is read by columns where R is computed."""

    def rate_matrix(self, *, down: Array, local: Array, up: Array) -> Array:
        return super().rate_matrix(down=down, local=local.T, up=up)


class SwappedKroneckerOrder(MatrixGeometric):
    """The repeating up block is built as I ⊗ D1, and all others with the arrivals first."""

    def blocks(self, level: int) -> Blocks:
        blocks, D1 = super().blocks(level), self.problem.arrival.D1
        if level < self.last or self.problem.top:
            return blocks
        return Blocks(down=blocks.down, local=blocks.local, up=np.kron(np.eye(len(blocks.up) // len(D1)), D1))


class LeftForRight(MatrixGeometric):
    """R is taken as (-U)⁻¹ up, with its factors in the wrong order."""

    def rate_matrix(self, *, down: Array, local: Array, up: Array) -> Array:
        return np.linalg.solve(-fundamental_matrices(down=down, local=local, up=up).U, up)


class BeanNielsenSign(MatrixGeometric):
    """R = up U⁻¹, without the minus sign, as Section 5 of Bean and Nielsen prints it."""

    def rate_matrix(self, *, down: Array, local: Array, up: Array) -> Array:
        return up @ np.linalg.inv(fundamental_matrices(down=down, local=local, up=up).U)


class ClippedRateMatrix(MatrixGeometric):
    """Negative entries of R are put down to rounding and set to 0, though a RAP has them."""

    def rate_matrix(self, *, down: Array, local: Array, up: Array) -> Array:
        return np.maximum(super().rate_matrix(down=down, local=local, up=up), 0)


class EarlyStop(MatrixGeometric):
    """The functional iteration for R stops once its step is below 1e-4."""

    def rate_matrix(self, *, down: Array, local: Array, up: Array) -> Array:
        R, holding_times = np.zeros_like(up), np.linalg.inv(-local)
        for _ in range(10_000):
            R, before = (up + R @ R @ down) @ holding_times, R
            if np.abs(R - before).max() < 1e-4:
                break
        return R


class ElementwisePower(MatrixGeometric):
    """R**n stands for the matrix power."""

    def power(self, exponent: int) -> Array:
        return self.R**exponent if exponent else super().power(0)


class TruncatedSum(MatrixGeometric):
    """The mean is summed over the first 100 levels only."""

    def mean(self) -> float:
        return sum(level * self.vector(level).sum() for level in range(101))


class SumFromOne(MatrixGeometric):
    """The sum of n R^n is taken as (I - R)⁻², which is that of (n + 1) R^n."""

    def beyond(self) -> Array:
        return self.tail


class ArrivalsSeeTimeAverages(MatrixGeometric):
    """The share of arrivals lost is taken as the share of time full, which needs Poisson arrivals."""

    def loss(self) -> float:
        return self.boundary[-1].sum()


class LittleWithOfferedRate(MatrixGeometric):
    """Little's law divides by the rate of all arrivals, the lost ones included."""

    def answer(self, measure: Measure) -> Any:
        wait = super().answer(measure) if measure.question == questions.MEAN_WAIT else None
        return wait and wait * self.throughput() / self.offered()


class SojournForWait(MatrixGeometric):
    """The customers in service are counted as waiting."""

    def waiting(self, servers: int) -> float:
        return self.mean()


class AddingALevel(MatrixGeometric):
    """π of a finite QBD from π and D of the QBD one level shorter: Lemma 4.2 of Dendievel et al."""

    def balance(self, Q: Array, weights: Array) -> Array:
        if not self.problem.top or self.problem.model.signed:
            raise DeclinedError("finite Markov chains only")
        size = len(Q) - len(self.R)
        M, C0 = Q[size:, :size], Q[size:, size:]
        shorter = Q[:size, :size] + np.diag(Q[:size, size:].sum(axis=1))
        pi = super().balance(shorter, np.ones(size))
        limit = np.outer(np.ones(size), pi)
        D = np.linalg.inv(limit - shorter) - limit
        zeros = np.zeros((size, len(C0)))
        T = np.block([[shorter, zeros], [M, C0]])
        group_inverse = np.block([[-D, zeros], [self.lower_left(M, C0, D, pi), np.linalg.inv(C0)]])
        return np.linalg.solve((np.eye(len(Q)) + (Q - T) @ group_inverse).T, np.pad(pi, (0, len(C0))))

    def lower_left(self, M: Array, C0: Array, D: Array, pi: Array) -> Array:
        return np.linalg.solve(C0, M @ D - pi)


class Dendievel53(AddingALevel):
    """The lower-left block of the group inverse is as (53) of Dendievel et al. prints it."""

    def lower_left(self, M: Array, C0: Array, D: Array, pi: Array) -> Array:
        return np.linalg.solve(C0, M @ D) + np.outer(M.sum(axis=1), pi)


FAULTY = (
    TransposedBlock,
    SwappedKroneckerOrder,
    LeftForRight,
    BeanNielsenSign,
    ClippedRateMatrix,
    EarlyStop,
    ElementwisePower,
    TruncatedSum,
    SumFromOne,
    ArrivalsSeeTimeAverages,
    LittleWithOfferedRate,
    SojournForWait,
    Dendievel53,
)
