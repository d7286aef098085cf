import mpmath
import numpy as np
import pytest

from qbdlab.analytic import solve
from qbdlab.analytic.truncation import regeneration
from qbdlab.analytic.truncation.budget import Budget
from qbdlab.analytic.truncation.inverse import BandedGTH, SparseLU, inverse_of
from qbdlab.analytic.truncation.matrices import Sparse
from qbdlab.scenarios import Erlang, LossProbability, MeanLevel, Poisson, Queue, Scenario


@pytest.mark.parametrize(("leak", "method"), [(1, SparseLU), (1e-14, BandedGTH), (1e-40, BandedGTH)])
def test_each_entry_is_within_the_stated_rounding(leak, method):
    rng, size = np.random.default_rng(0), 12
    rates = np.triu(np.tril(10 ** rng.uniform(-2, 0, (size, size)), 2), -3) * (1 - np.eye(size))
    exits = leak * np.eye(size)[5]
    with mpmath.workdps(90):
        moves = mpmath.matrix(rates.tolist())
        leaving = moves * mpmath.ones(size, 1) + mpmath.matrix(exits.tolist())
        exact = np.array(((mpmath.diag(leaving) - moves) ** -1).tolist(), dtype=float)
    inverse = inverse_of(Sparse(rates), exits, Budget(1))
    assert type(inverse) is method
    assert inverse.rounding < 1e-11
    np.testing.assert_allclose(inverse.times(np.eye(size)), exact, rtol=inverse.rounding)
    np.testing.assert_allclose(inverse.occupancy(np.eye(size)[2]), exact[2], rtol=inverse.rounding)


def test_iteration_stands_in_for_costly_factors(monkeypatch):
    monkeypatch.setattr(regeneration, "COSTLY_FACTORS", 0)
    monkeypatch.setattr(regeneration, "CHEAP_FACTORS", 0)
    monkeypatch.setattr(regeneration, "inverse_of", None)
    model = Queue(arrival=Poisson(rate=1), service=Erlang(phases=4, mean=6), servers=9, capacity=9)
    scenario = Scenario(model=model, measures=[LossProbability(name="loss"), MeanLevel(name="mean")])
    iterated, exact = (solve(scenario, name).rows for name in ("truncation", "erlang-loss"))
    for row, right in zip(iterated, exact, strict=True):
        assert abs(row["value"] - right["value"]) <= row["error"] + right["error"] < 1e-10
