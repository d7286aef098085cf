"""What the latest run of a steered experiment says about its points."""

from dataclasses import dataclass, field, replace

import numpy as np

from ...scenarios import Array
from ...simulate.kernels import Booleans, Integers
from ...simulate.steering.experiment import Design
from .intervals import Estimates
from .tasks import Result

LARGEST = 1e100
"""The third cumulant of a larger estimate would overflow."""
_PLANNED_FREEDOM = 63
_TELLING = 3.5
"""In standard errors: a start whose replicates lie further from the others has not been forgotten."""


@dataclass
class SteeredRuns:
    """Begins with a survey, which gives no interval. Each later look replaces the one before."""

    name: str
    points: Integers
    speed: float
    """Roughly its events a second."""
    handicap: float
    charge: float
    """What one of its events takes of the budget. That is over 1 for the default, which stands for a time."""
    surveyed: bool = False
    design: Design | None = None
    size: int = 0
    look: int = 0
    runs: int = 0
    """How many have been recorded, the survey included."""
    too_large: Booleans = field(init=False)
    estimates: Estimates = field(init=False)
    _unsteered: Estimates = field(init=False)

    def __post_init__(self) -> None:
        self.estimates = self._unsteered = Estimates.unknown(np.full(len(self.points), np.nan))
        self.too_large = np.zeros(len(self.points), bool)

    def record(self, look: int, chunks: list[Result]) -> None:
        """Take the samples of all chunks of one look. Their replicates are independent and alike."""
        values = np.concatenate([chunk["values"] for chunk in chunks])
        self.too_large = np.fmax.reduce(np.abs(values)) > LARGEST
        values[:, self.too_large] = np.nan
        count, mean = len(values), values.mean(axis=0)
        gaps = values - mean
        variance = (gaps**2).sum(axis=0) / (count * (count - 1))
        third = np.nan_to_num((gaps**3).sum(axis=0) / count**3)
        unseen = np.mean([chunk["max_unseen_effect"] for chunk in chunks], axis=0)
        unseen = np.nan_to_num(unseen) / len(chunks)
        starts = np.concatenate([np.arange(len(chunk["values"])) % chunk["starts"] for chunk in chunks])
        bias = np.max([chunk["max_bias"] for chunk in chunks], axis=0) + _trace_of_starts(gaps, starts)
        self._unsteered = replace(
            Estimates.exact(mean),
            variance=np.where(np.isfinite(variance), variance, np.inf),
            above=unseen,
            below=unseen,
            freedom=np.full(len(mean), float(_PLANNED_FREEDOM)),
            bias=np.nan_to_num(bias),
        )
        self.estimates = replace(
            self._unsteered,
            third=third,
            above=np.fmax(gaps.max(axis=0) / count, unseen),
            below=np.fmax(-gaps.min(axis=0) / count, unseen),
            freedom=np.full(len(mean), count - 1.0),
        )
        self.size, self.look = sum(chunk["size"] for chunk in chunks), look
        self.runs += 1

    def forecast(self, growth: np.ndarray) -> Estimates:
        """What so many times the size should give, before the allowance for a skewed sample."""
        return replace(self._unsteered.grown(growth), freedom=self._unsteered.freedom)


def _trace_of_starts(gaps: Array, starts: Integers) -> Array:
    """How far the mean of all replicates may be off since some start is not forgotten, or 0 if none shows.

    `gaps` are the replicates less that mean. The truth may lie with that start or with the rest.
    """
    bias, spread = np.zeros(gaps.shape[1]), gaps.std(axis=0)
    for start in range(starts.max() + 1 if starts.any() else 0):
        own, rest = gaps[starts == start], gaps[starts != start]
        apart = np.abs(own.mean(axis=0) - rest.mean(axis=0))
        telling = apart > _TELLING * spread * np.sqrt(1 / len(own) + 1 / len(rest))
        bias = np.maximum(bias, np.where(telling, apart * max(len(own), len(rest)) / len(gaps), 0.0))
    return bias
