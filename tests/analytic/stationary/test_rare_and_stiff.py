"""Long runs with rare phases, deep wells and stiff rates, against closed forms in many digits."""

import mpmath
import numpy as np
import pytest

from qbdlab.analytic import StationaryDistribution, drift_of, solve
from qbdlab.scenarios import (
    MAP,
    QBD,
    Erlang,
    Exponential,
    FirstPassage,
    Hyperexponential,
    LevelDistribution,
    Levels,
    MeanLevel,
    PhaseDistribution,
    Poisson,
    Queue,
    Scenario,
    SolverError,
    Start,
    WaitingTime,
)

from support.zoo import mm1

BOTH = ["matrix-geometric", "truncation"]


def assert_digits(solver, model, measure, exact, within=1e-9, starts=()):
    rows = solve(Scenario(model=model, starts=starts, measures=[measure]), solver).rows
    for row, right in zip(rows, exact, strict=True):
        assert abs(row["value"] - right) <= row["error"] <= within * right


def bursts(entry, leave, rate):
    return MAP(D0=[[-0.3 - entry, entry], [leave, -rate - leave]], D1=np.diag([0.3, rate]))


@pytest.mark.parametrize("solver", BOTH)
@pytest.mark.parametrize(("entry", "leave", "rate"), [(1e-20, 1, 2), (1e-10, 1e-2, 1.5), (1e-22, 1e-12, 0.6)])
def test_a_rare_phase_keeps_its_digits(entry, leave, rate, solver):
    model = Queue(arrival=bursts(entry, leave, rate), service=Exponential(rate=1))
    exact = mpmath.mpf(entry) / (mpmath.mpf(entry) + leave)
    assert_digits(solver, model, PhaseDistribution(name="m", phases=[2]), [exact])


def test_a_rare_phase_keeps_its_digits_among_many():
    model = Queue(arrival=bursts(1e-20, 1, 2), service=Erlang(phases=30, mean=1))
    assert_digits("matrix-geometric", model, PhaseDistribution(name="m", phases=[2]), [1e-20])


def test_slow_phases_have_the_right_load_and_default_start():
    arrival = bursts(1e-15, 3e-15, 1.1)
    assert drift_of(Queue(arrival=arrival, service=Exponential(rate=1))).load == pytest.approx(0.5, rel=1e-14)
    assert arrival.initial() == pytest.approx([0.75, 0.25], rel=1e-14)


def test_the_truncation_is_not_fooled_by_a_thin_long_tail():
    """The cut holds 1e-15, and the mean is a third more than what lies below it."""
    scenario = Scenario(
        model=Queue(arrival=bursts(1e-29, 1e-14, 1.14), service=Exponential(rate=1)),
        measures=[MeanLevel(name="m")],
    )
    assert solve(scenario).rows[0]["value"] == pytest.approx(
        3 / 7 + 0.14e-15 * 1e14 * (1 + 0.14 / 0.7), rel=1e-6
    )
    assert "too many levels" in solve(scenario, "truncation").declined["m"]


@pytest.mark.parametrize("solver", ["truncation", None])
def test_two_deep_wells(solver):
    rates = {0: (None, 1), 1: (10, 1), 30: (10, 10), 31: (1, 10), 60: (1, None)}
    levels = [
        Levels(first=n, down=down, local=-(down or 0) - (up or 0), up=up) for n, (down, up) in rates.items()
    ]
    with mpmath.workdps(60):
        weights = [mpmath.mpf(10) ** (abs(n - 30) - 30) for n in range(61)]
        masses = [weights[n] / sum(weights) for n in (0, 30, 60)]
        passage = sum(sum(weights[: n + 1]) / weights[n] / (1 if n < 30 else 10) for n in range(60))
    model, start = QBD(levels=levels), [Start(name="s", level=0)]
    assert_digits(solver, model, LevelDistribution(name="m", levels=[0, 30, 60]), masses)
    assert_digits(solver, model, FirstPassage(name="m", levels=[60]), [passage], starts=start)


def test_the_error_of_a_million_levels_is_near_the_rounding_of_the_load():
    assert_digits("matrix-geometric", mm1(1, capacity=10**6), MeanLevel(name="m"), [5e5], within=4e-10)


@pytest.mark.parametrize("capacity", [None, 10**10])
def test_a_stiff_wait_matches_its_matrix_exponential(capacity):
    probs, rates, times = [2.0**-21, 1 - 2.0**-21], [2.0**-20, 2.0**20], [1e-6, 1e6, 1e7]
    with mpmath.workdps(60):
        ladder = mpmath.matrix([[mpmath.mpf(p) / r for p, r in zip(probs, rates, strict=True)]])
        T = mpmath.matrix(rates) * ladder - mpmath.diag(rates)
        exact = [1 - sum(ladder * mpmath.expm(T * x)) for x in times]
    model = Queue(
        arrival=Poisson(rate=1), service=Hyperexponential(probs=probs, rates=rates), capacity=capacity
    )
    assert_digits("matrix-geometric", model, WaitingTime(name="m", x=times), exact)


def test_flows_that_do_not_balance_are_a_failure(monkeypatch):
    integrals = StationaryDistribution.integrals

    def spoilt(self, polynomials):
        return integrals(self, polynomials) * (1 + 1e-5 * np.arange(len(polynomials)))

    monkeypatch.setattr(StationaryDistribution, "integrals", spoilt)
    scenario = Scenario(model=mm1(0.5), measures=[MeanLevel(name="m")])
    with pytest.raises(SolverError, match="rises at rate"):
        solve(scenario, "matrix-geometric")
    assert solve(scenario).rows[0]["solver"] == "truncation"
