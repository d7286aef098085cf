"""Ask a solver for one measure, and hold it to exact values."""

import numpy as np

from qbdlab.analytic import solve
from qbdlab.scenarios import Scenario


def assert_exact(solver, model, measure, exact, *, starts=(), within=1e-11, slack=0.0):
    """The reported error must cover the miss, and be `within` the value, or that much below 1.

    `slack` is the error of `exact` itself, on the same scale.
    """
    rows = solve(Scenario(model=model, starts=starts, measures=[measure]), solver).rows
    values, errors = (np.array([row[column] for row in rows]) for column in ("value", "error"))
    exact = np.array(exact, dtype=float).ravel()
    scale = np.maximum(1, np.abs(exact))
    assert values.shape == exact.shape
    assert (np.abs(values - exact) <= errors + slack * scale).all(), (values - exact, errors)
    assert (errors <= within * scale).all(), errors / scale
