"""Control variates from the known moments of a queue's laws.

A run whose service times happened to be long, or to vary much, has too long a queue. Each run's error is
regressed on such surprises, and the estimate is read off where there are none.
"""

from dataclasses import replace

import numpy as np

from ...scenarios import Array
from .intervals import Estimates

_WORTHWHILE = 0.7
"""The controls are used where they leave no more than this share of the variance."""
_RUNS_A_CONTROL = 8
_HIGHEST_LEVERAGE = 0.99


def controlled(plain: Estimates, errors: Array, surprises: Array, unseen: Array) -> Estimates:
    """The estimates with the controls taken off, where that helps.

    Args:
        plain: The estimates as they are.
        errors: Shape (runs, estimates): each run's share of the error.
        surprises: Shape (runs, controls), each with mean 0.
        unseen: How far a stretch unlike any that was seen would move each estimate.
    """
    runs, spread = len(errors), surprises.std(axis=0)
    surprises = surprises[:, spread > 0] / spread[spread > 0]
    if not 0 < surprises.shape[1] <= runs // _RUNS_A_CONTROL:
        return plain
    design = np.column_stack([np.ones(runs), surprises])
    solver = np.linalg.pinv(design)
    coefficients = solver @ errors
    # Under a heavy tail one run can decide a slope alone. So each is held against the fit of the others.
    leverage = np.minimum((design * solver.T).sum(axis=1), _HIGHEST_LEVERAGE)
    shares = (runs * solver[0] / (1 - leverage))[:, None] * (errors - design @ coefficients)
    better = replace(
        plain,
        value=plain.value + runs * coefficients[0],
        variance=(shares**2).sum(axis=0),
        third=(shares**3).sum(axis=0),
        above=np.maximum(shares.max(axis=0), unseen),
        below=np.maximum(-shares.min(axis=0), unseen),
        freedom=plain.freedom - surprises.shape[1],
    )
    helps = np.flatnonzero((better.variance < _WORTHWHILE * plain.variance) & np.isfinite(plain.variance))
    return plain.put(helps, better.take(helps))
