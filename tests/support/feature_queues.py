"""Ask one measure of a queue, of every solver that serves it."""

import numpy as np

from qbdlab.analytic import applicable_solvers, solve
from qbdlab.scenarios import Exponential, Scenario

ONE = Exponential(rate=1)


def values_of(queue, level=None, skip=(), **measure):
    """The values and the errors, by solver. `level` is that of a start."""
    starts = [] if level is None else [{"name": "start", "level": level}]
    scenario = Scenario(model=queue, starts=starts, measures=[measure | {"name": "asked"}])
    names = [name for name in applicable_solvers(scenario) if name not in skip]
    rows = {name: solve(scenario, name, briefly=True).rows for name in names}
    return {
        name: np.array([(row["value"], row["error"]) for row in one]).T for name, one in rows.items() if one
    }


def exactly(queue, expected, *, by=(), rel=1e-7, **measure):
    """Every solver, those named in `by` among them, has small errors that cover its miss."""
    found, expected = values_of(queue, **measure), np.array(expected, dtype=float)
    assert found
    assert set(by) <= set(found)
    for name, (values, errors) in found.items():
        assert (np.abs(values - expected) <= errors + 1e-14 * np.abs(expected)).all(), (name, values, errors)
        assert (errors <= rel * np.abs(expected) + 1e-9).all(), (name, errors)
