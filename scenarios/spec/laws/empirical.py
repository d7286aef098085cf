"""The empirical law of a list of measured times."""

from typing import Literal

import numpy as np

from ...fields.samples import Samples
from .law import GeneralLaw


class Empirical(GeneralLaw):
    """Intervals that are drawn independently from `samples`, each as likely as any other.

    Args:
        samples: Up to ten million times: a list, an array or a file. None is negative, and not all are 0.

    >>> Empirical(samples=[1, 1, 4]).moment(1)
    2.0
    """

    kind: Literal["empirical"] = "empirical"
    samples: Samples

    def _moment(self, order: int) -> float:
        with np.errstate(over="ignore"):
            return float(np.mean(self.samples**order))

    def _cdf(self, x: float) -> float:
        return int(np.count_nonzero(self.samples <= x)) / len(self.samples)
