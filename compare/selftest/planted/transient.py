"""Two textbook transient solvers, and subclasses that each get one step of them wrong."""

import math
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.linalg import inv, matrix_power

from ....analytic import Blocks, fundamental_matrices
from ....analytic.fundamental.equation import Stack
from ....analytic.transient.cme import invert_cme
from ....scenarios import Array, ConvergenceError, DeclinedError, LevelDistribution, Measure
from ...external.problem import Problem
from .stationary import generator

MOST_PHASES = 8
MOST_STEPS = 60
"""Larger models and longer times are declined, since these dense methods would be slow."""
MOST_TIMES = 6
"""Of a measure with more times, only about this many are answered."""


class _Transient:
    """Answers the level distribution at given times, in continuous time."""

    def __init__(self, problem: Problem) -> None:
        if problem.discrete or max(len(problem.blocks(n).local) for n in problem.thresholds) > MOST_PHASES:
            raise DeclinedError("small models in continuous time only")
        self.problem = problem

    def answer(self, measure: Measure) -> Any:
        if not isinstance(measure, LevelDistribution) or not measure.at or measure.phase:
            return None
        levels = [int(np.squeeze(level)) for level in measure.levels]
        times = measure.at[:: math.ceil(len(measure.at) / MOST_TIMES)]
        return [
            [
                self.distribution(int(np.squeeze(start.level)), start.phase, time, levels)
                if time in times and time > 0
                else [None] * len(levels)
                for time in measure.at
            ]
            for start in self.problem.starts
        ]

    def distribution(self, start: int, phase: Array, time: float, levels: list[int]) -> Any:
        raise NotImplementedError


class Uniformization(_Transient):
    """p(t) as a Poisson mixture of the steps of a discrete chain, on the levels that it can reach."""

    def steps(self, mean: float) -> int:
        return int(mean + 8 * np.sqrt(mean) + 10)

    def highest(self, reach: int, asked: int) -> int:
        return max(reach, asked)

    def distribution(self, start: int, phase: Array, time: float, levels: list[int]) -> Any:
        problem = self.problem
        rate = max(np.abs(problem.blocks(level).local).max() for level in problem.thresholds)
        if rate * time > MOST_STEPS:
            return [None] * len(levels)
        steps = self.steps(rate * time)
        top = min(problem.top or np.inf, self.highest(start + steps, max(start, *levels)))
        Q, spans = generator([problem.blocks(level) for level in range(int(top) + 1)])
        Q[np.diag_indices(len(Q))] -= Q.sum(axis=1)
        vector, total, weight = np.zeros(len(Q)), np.zeros(len(Q)), np.exp(-rate * time)
        vector[spans[start]] = phase
        for step in range(1, steps + 2):
            total += weight * vector
            vector, weight = vector + vector @ Q / rate, weight * rate * time / step
        return [total[spans[level]].sum() for level in levels]


class ShortPoissonSum(Uniformization):
    """The Poisson sum ends two standard deviations above its mean."""

    def steps(self, mean: float) -> int:
        return int(mean + 2 * np.sqrt(mean))


class ShortStateSpace(Uniformization):
    """The chain is cut off just above the highest level asked for."""

    def highest(self, reach: int, asked: int) -> int:
        return asked + 1


class _Stretch:
    """The transforms of a homogeneous stretch between levels 0 and b: Section 4 of Almousa et al.

    A name that ends in an underscore has a hat in the paper.
    """

    def __init__(self, blocks: Blocks, s: Stack, b: int) -> None:
        identity = np.eye(len(blocks.local))
        matrices = fundamental_matrices(down=blocks.down, local=blocks.local - s * identity, up=blocks.up)
        self.b, self.G, self.R = b, partial(matrix_power, matrices.G), partial(matrix_power, matrices.R)
        self.G_, self.R_ = (partial(matrix_power, one) for one in (matrices.reversed.G, matrices.reversed.R))
        self.M, self.M_ = inv(identity - self.R(b) @ self.R_(b)), inv(identity - self.R_(b) @ self.R(b))
        self.N, self.N_ = inv(identity - self.G(b) @ self.G_(b)), inv(identity - self.G_(b) @ self.G(b))


class TwoBoundaries(_Transient):
    """The method of Almousa, Horváth and Telek, with its formulas as they should be.

    The chain is watched on the ends of its regimes and the start, and Z spreads it over the levels between.
    """

    def Z(self, k: _Stretch, m: int) -> Stack:
        return k.M @ (k.R(m) - k.R(k.b) @ k.R_(k.b - m))

    def Z_(self, k: _Stretch, m: int) -> Stack:
        return k.M_ @ (k.R_(k.b - m) - k.R_(k.b) @ k.R(m))

    def H(self, k: _Stretch, n: int) -> Stack:
        return (k.G(n) - k.G_(k.b - n) @ k.G(k.b)) @ k.N_

    def H_(self, k: _Stretch, n: int) -> Stack:
        return (k.G_(k.b - n) - k.G(n) @ k.G_(k.b)) @ k.N

    def exits(self, level: int, start: int) -> tuple[Array, Array]:
        """The blocks by which the returns to `level` from below and from above begin."""
        return self.problem.blocks(level).down, self.problem.blocks(level).up

    def stretch(self, level: int, s: Stack, length: int) -> _Stretch:
        return _Stretch(self.problem.blocks(level), s, length)

    def distribution(self, start: int, phase: Array, time: float, levels: list[int]) -> Any:
        return invert_cme(lambda s: self.transform(s[:, None, None], start, phase, levels), [time])[0]

    def transform(self, s: Stack, start: int, phase: Array, levels: list[int]) -> Stack:
        problem = self.problem
        watched = sorted({start, *problem.thresholds, *(level - 1 for level in problem.thresholds[1:])})
        Q, spans = generator([problem.blocks(level) for level in watched], linked=False)
        Q, span = Q - s * np.eye(len(Q)), dict(zip(watched, spans, strict=True))
        stretches = {}
        for low, high in pairwise(watched):
            up, down, b = problem.blocks(low).up, problem.blocks(high).down, high - low
            if b > 1:
                k = stretches[low] = self.stretch(low, s, b)
                Q[:, span[low], span[low]] += self.exits(low, start)[1] @ self.H(k, 1)
                Q[:, span[high], span[high]] += self.exits(high, start)[0] @ self.H_(k, b - 1)
                up, down = up @ self.H_(k, 1), down @ self.H(k, b - 1)
            Q[:, span[low], span[high]], Q[:, span[high], span[low]] = up, down
        last = watched[-1]
        if problem.top is None:
            stretches[last] = self.stretch(last, s, 1)
            Q[:, span[last], span[last]] += problem.blocks(last).up @ stretches[last].G(1)
        V = phase[None] @ inv(-Q)[:, span[start]]

        def at(level: int) -> Stack:
            low = max(end for end in watched if end <= level)
            if level == low:
                return V[..., span[low]]
            k, m = stretches[low], level - low
            if low == last:
                return V[..., span[low]] @ k.R(m)
            return V[..., span[low]] @ self.Z(k, m) + V[..., span[low + k.b]] @ self.Z_(k, m)

        return np.column_stack([at(level).sum(axis=(1, 2)) for level in levels])


class Almousa16(TwoBoundaries):
    """Z is as (16) of Almousa et al. prints it."""

    def Z(self, k: _Stretch, m: int) -> Stack:
        return k.M @ k.R(m) - k.M_ @ k.R(k.b) @ k.R_(k.b - m)


class Almousa17(TwoBoundaries):
    """Ẑ is as (17) of Almousa et al. prints it."""

    def Z_(self, k: _Stretch, m: int) -> Stack:
        return k.M_ @ k.R_(k.b - m) - k.M @ k.R_(k.b) @ k.R(m)


class Almousa24(TwoBoundaries):
    """H is as (24) of Almousa et al. prints it."""

    def H(self, k: _Stretch, n: int) -> Stack:
        return k.G(n) @ k.N - k.G_(k.b - n) @ k.N_ @ k.G_(k.b)


class Almousa25(TwoBoundaries):
    """Ĥ is as (25) of Almousa et al. prints it."""

    def H_(self, k: _Stretch, n: int) -> Stack:
        return k.G_(k.b - n) @ k.N_ - k.G(n) @ k.N @ k.G(k.b)


class Almousa42(TwoBoundaries):
    """Ẑ takes the distance from the upper boundary, as (42) of Almousa et al. prints it."""

    def Z_(self, k: _Stretch, m: int) -> Stack:
        return super().Z_(k, k.b - m)


class AlmousaAppendix(TwoBoundaries):
    """The returns to the start swap the blocks up and down, as Appendix A of Almousa et al. does."""

    def exits(self, level: int, start: int) -> tuple[Array, Array]:
        down, up = super().exits(level, start)
        return (up, down) if level == start and down.shape == up.shape else (down, up)


class Dendievel22(TwoBoundaries):
    """G(s) and Ĝ(s) are taken as E[exp(+sθ)], as (22) and (23) of Dendievel et al. print them."""

    def stretch(self, level: int, s: Stack, length: int) -> _Stretch:
        return super().stretch(level, -s, length)

    def distribution(self, start: int, phase: Array, time: float, levels: list[int]) -> Any:
        try:
            return super().distribution(start, phase, time, levels)
        except ConvergenceError:  # at long times that expectation is infinite
            return [None] * len(levels)


FAULTY = (
    ShortPoissonSum,
    ShortStateSpace,
    Almousa16,
    Almousa17,
    Almousa24,
    Almousa25,
    Almousa42,
    AlmousaAppendix,
    Dendievel22,
)
