"""The resolvent without subtraction, and the digits that it keeps."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

from qbdlab.analytic import Resolvent, chain_of, solve
from qbdlab.analytic.discrete.epochs import discounted
from qbdlab.analytic.transient import expectation
from qbdlab.analytic.transient.stiff import StiffResolvent, time_before_exit
from qbdlab.scenarios import (
    MAP,
    QBD,
    ConvergenceError,
    Deviation,
    Exponential,
    LevelDistribution,
    Levels,
    MeanLevel,
    Piece,
    Queue,
    Reward,
    Scenario,
    Start,
)

from support import zoo
from support.answers import assert_exact
from support.models import random_qbd

EMPTY = [Start(name="empty", level=0)]
# Arrivals switch between two rates a trillion times more slowly than they come.
SWITCHING = Queue(
    arrival=MAP(D0=[[-250000.000001, 1e-6], [1e-6, -2000000.000001]], D1=[[250000, 0], [0, 2e6]]),
    service=Exponential(rate=1e6),
    capacity=3,
)
CALM = [Start(name="calm", level=0, arrival_phase=[1, 0])]


def switching_probability(level, t):
    """The queue is at rest within each phase, up to terms of 1e-12."""
    calm = (1 + np.exp(-2e-6 * t)) / 2
    shares = [load**level / sum(load**n for n in range(4)) for load in (0.25, 2)]
    return calm * shares[0] + (1 - calm) * shares[1]


@pytest.mark.parametrize("seed", range(4))
def test_every_entry_of_an_inverse_keeps_its_digits(seed):
    rng, size = np.random.default_rng(seed), 2 + seed
    rates = 10 ** rng.uniform(-8, 8, (size, size)) * (1 - np.eye(size))
    exits = 10 ** rng.uniform(-12, 0, (size, 1)) * (1 + 3j)
    with mpmath.workdps(60):
        matrix = -mpmath.matrix(rates.tolist()) + 0j * mpmath.eye(size)
        for row in range(size):
            matrix[row, row] = mpmath.fsum([exits[row, 0], *rates[row]])
        expected = np.array((matrix**-1).tolist(), dtype=complex)
    assert_allclose(time_before_exit(rates, exits[None])[0], expected, rtol=1e-14)


def test_a_complex_rate_is_not_taken_for_the_pivot():
    rates, exits = np.array([[0, 1e9 * (1 + 1e-3j)], [1e-3, 0]]), np.array([[[-1e6j], [1]]])
    # The first state is left at the rate 1e9, which is less than |Re| + |Im| of its one move.
    times = time_before_exit(rates, exits)[0]
    assert times[1, 0] == pytest.approx(1e-3 / (1e9 - 1e3j), rel=1e-14, abs=0)
    assert times[0, 0] == pytest.approx(1.001 / (1e9 - 1e3j), rel=1e-14, abs=0)


@pytest.mark.parametrize("entries", [expectation.BATCH_ENTRIES, 1])
@pytest.mark.parametrize(("finite", "load"), [(True, 0.5), (True, 2), (False, 0.5), (False, 1.5)])
def test_it_matches_the_closed_forms(finite, load, entries, monkeypatch):
    monkeypatch.setattr(expectation, "BATCH_ENTRIES", entries)
    chain = chain_of(random_qbd(np.random.default_rng(1), (2, 3, 2), 23, finite=finite, load=load))
    quadratic = Piece(constant=1, linear=-0.3), Piece(first=30, quadratic=0.1, phase=2)
    functions, s = [chain.polynomial(quadratic), chain.polynomial(())], np.array([0.01, 0.7 + 2j])
    starts = [(level, np.eye(chain.regime(level).phases)) for level in (0, 23, 40)]
    expected = Resolvent(chain, s).apply(starts, functions)
    assert_allclose(StiffResolvent(chain, s).apply(starts, functions), expected, rtol=1e-10)


def test_killing_by_markings_matches_the_discounted_chain():
    chain = chain_of(zoo.marked_qbd(np.random.default_rng(3), finite=False))
    question = [(9, np.eye(chain.regime(9).phases))], [chain.polynomial((Piece(linear=1),))]
    gaps = np.array([0.01, 1 - 0.9j, 1.9])
    expected = Resolvent(discounted(chain, gaps), 0).apply(*question)
    assert_allclose(StiffResolvent(chain, gaps, by_marking=True).apply(*question), expected, rtol=1e-11)


def test_rates_twelve_decades_apart():
    measure = LevelDistribution(name="m", levels=[0, 3], at=[1e6, 1e10])
    exact = [[switching_probability(level, t) for level in measure.levels] for t in measure.at]
    assert_exact("laplace", SWITCHING, measure, exact, starts=CALM, within=1e-9, slack=1e-11)


@pytest.mark.parametrize("solver", ["difference-equations", "perturbation"])
def test_methods_that_subtract_own_up_or_decline(solver):
    def reward(t):
        return Reward(name="m", function=[Piece(first=3, constant=1)], at=[t])

    t, (calm, limit) = 1e6, (switching_probability(3, time) for time in (0, np.inf))
    exact = limit * t + (calm - limit) * -np.expm1(-2e-6 * t) / 2e-6
    assert_exact(solver, SWITCHING, reward(t), exact, starts=CALM, within=1e-2, slack=1e-11)
    declined = solve(Scenario(model=SWITCHING, starts=CALM, measures=[reward(1e10)]), solver).declined
    assert "leaves no digit" in declined["m"]


@pytest.mark.parametrize("time", [1e3, 1e6, 1e11, 1e15, 1e20])
def test_the_mean_of_an_overloaded_queue(time):
    assert_exact("laplace", zoo.mm1(2), MeanLevel(name="m", at=[time]), time + 1, starts=EMPTY, within=1e-9)


def test_a_level_beyond_all_reckoning_is_refused():
    chain = chain_of(zoo.mm1(2))
    with pytest.raises(ConvergenceError, match="can climb beyond"):
        StiffResolvent(chain, np.array([1e-80])).apply([(0, [1.0])], [chain.polynomial((Piece(linear=1),))])


@pytest.mark.parametrize(("solver", "time"), [("laplace", "continuous"), ("generating-function", "discrete")])
def test_a_deviation_keeps_its_digits_long_after_it_has_settled(solver, time):
    stay = time == "discrete"
    levels = [Levels(first=0, local=stay - 0.1, up=0.1), Levels(first=1, down=0.3, local=stay - 0.3)]
    measure = Deviation(name="m", levels=[0], at=[10**12])
    assert_exact(solver, QBD(levels=levels, time=time), measure, 0.25 / 0.4, starts=EMPTY, within=1e-8)


def test_a_deviation_that_has_not_settled_is_not_taken_for_its_limit():
    # In a slow cycle of three phases the second has the limit 0, which is also where its deviation begins.
    rate, t = 1e-9, 1e9
    cycle = rate * (np.roll(np.eye(3), 1, axis=1) - np.eye(3)) - np.eye(3)
    levels = [Levels(first=0, local=cycle, up=np.eye(3)), Levels(first=1, down=np.eye(3), local=cycle)]
    root = rate * (np.exp(2j * np.pi / 3) - 1)
    exact = 2 / 3 * (np.exp(-2j * np.pi / 3) * np.expm1(root * t) / root).real / 2
    measure, starts = (
        Deviation(name="m", levels=[0], phase=2, at=[t]),
        [Start(name="s", level=0, phase=[1, 0, 0])],
    )
    assert_exact("laplace", QBD(levels=levels), measure, exact, starts=starts, within=1e-8, slack=1e-14)
