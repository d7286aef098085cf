"""Control variates from the known moments of a queue's laws.

A run whose service times happened to be long, or to vary much, has too long a queue. Each run's error is
regressed on such surprises, and the estimate is read off where there are none.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from ...scenarios import Array
from .intervals import Estimates

_WORTHWHILE = 0.7
"""The controls are used where they leave no more than this share of the variance."""
_RUNS_A_CONTROL = 8
_HIGHEST_LEVERAGE = 0.99
_UNLIKELY = 1e-6
"""Surprises whose means lie further from 0 than chance would put them so often are not trusted."""
_LEAST_NOVELTY = 1e-6
"""A control that the earlier ones explain but for so small a part of its spread adds only rounding."""


def controlled(plain: Estimates, errors: Array, surprises: Array, unseen: Array) -> Estimates:
    """The estimates with the controls taken off, where that helps.

    Args:
        plain: The estimates as they are.
        errors: Shape (runs, estimates): each run's share of the error.
        surprises: Shape (runs, controls), each with mean 0, the most useful first.
        unseen: How far a stretch unlike any that was seen would move each estimate.
    """
    runs, surprises = len(errors), _trustworthy(surprises)
    if not surprises.size:
        return plain
    design = np.column_stack([np.ones(runs), surprises])
    solver = np.linalg.pinv(design)
    coefficients = solver @ errors
    # Under a heavy tail one run can decide a slope alone. So each is held against the fit of the others.
    leverage = (design * solver.T).sum(axis=1)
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


def _trustworthy(surprises: Array) -> Array:
    """The controls that the runs have seen enough of, as columns with variance 1 and no correlation.

    If a rare draw holds part of a control's mean, the runs that miss it all lie far from 0, and the
    fit would be read off far from its data. Hotelling's test shows that. Nor may one run decide a slope.
    """
    runs, kept = len(surprises), surprises[:, :0]
    for column in surprises.T:
        novel = column - kept @ (kept.T @ (column - column.mean())) / runs
        if not novel.std() > _LEAST_NOVELTY * column.std():
            continue
        tried = np.column_stack([kept, novel / novel.std()])
        count, means = tried.shape[1], tried.mean(axis=0)
        chance = special.fdtrc(count, runs - count, means @ means * (runs - count) / count)
        leverage = (1 + ((tried - means) ** 2).sum(axis=1)) / runs
        if count <= runs // _RUNS_A_CONTROL and chance > _UNLIKELY and leverage.max() < _HIGHEST_LEVERAGE:
            kept = tried
    return kept
