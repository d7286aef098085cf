"""The error of a method, from how far its answer moves when it is run again in slightly other ways."""

from collections.abc import Sequence

import numpy as np

from ...scenarios import Array
from ..fundamental.equation import EPS
from ..solver import Answer
from .statistics import Distribution

SAFETY = 8
"""The error of the first trial, as a multiple of its largest distance from another."""
LEAST_ERROR = 64 * EPS
"""Relative. Trials can agree by chance."""
UNDERFLOW = 1e-190
"""What the methods may drop as never happening."""


def spread_of(answers: Sequence[Answer]) -> Answer:
    """The first answer, with an error that also covers its distance from the others."""
    values, errors = (np.asarray(part, float) for part in answers[0])
    distance = np.max([np.abs(other.values - values) for other in answers[1:]], axis=0)
    return Answer(values, errors + SAFETY * distance + LEAST_ERROR * np.abs(values) + UNDERFLOW)


def nudged(matrix: Array, trial: int, load: float = 0.0) -> Array:
    """`matrix` as rounding might have left it, and larger by `load` roundings. Trial 0 leaves it as it is."""
    if not trial:
        return matrix
    noise = np.random.default_rng([trial, matrix.size]).uniform(-2, 2, matrix.shape)
    return matrix * (1 + EPS * (noise + load * (-1) ** trial))


class Spread(Distribution):
    """The first of several `trials` of one distribution, with the errors of `spread_of`."""

    def __init__(self, trials: Sequence[Distribution]) -> None:
        self.trials, first = trials, trials[0]
        self.whole, self.scale, self.least, self.most = first.whole, first.scale, first.least, first.most

    def moments(self, order: int) -> Answer:
        return spread_of([trial.moments(order) for trial in self.trials])

    def split(self, x: float) -> Answer:
        return spread_of([trial.split(x) for trial in self.trials])

    def atoms(self) -> Array:
        return self.trials[0].atoms()
