from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.special import ive

from qbdlab.analytic import Transients, chain_of, solve
from qbdlab.scenarios import (
    ME,
    DeclinedError,
    Deviation,
    Erlang,
    Expectation,
    Exponential,
    Geometric,
    InputError,
    LevelDistribution,
    MeanLevel,
    Piece,
    Queue,
    Reward,
    Scenario,
    Start,
    UnstableModelError,
)

from support.cases import case, key, reference
from support.dense import generator, stationary
from support.models import random_qbd

TIMES = (0, 0.7, 5)


def mm1(arrival, service=1, **more):
    return Queue(arrival=Exponential(rate=arrival), service=Exponential(rate=service), **more)


def answer(model, starts, measure, solver="laplace"):
    scenario = Scenario(model=model, starts=starts, measures=[measure])
    rows = solve(scenario, solver).rows
    return [
        np.reshape([row[column] for row in rows], scenario.shape(measure)) for column in ("value", "error")
    ]


def assert_honest(found, expected, *, slack=1e-13, most=1e-8):
    """`slack` is the error of `expected`."""
    values, errors = found
    scale = np.maximum(1, np.abs(expected))
    assert (np.abs(values - expected) <= errors + slack * scale).all()
    assert (errors <= most * scale).all()


def exponentials(Q, times):
    """exp(Qt) and its integral from 0."""
    both = [expm(t * np.block([[Q, np.eye(len(Q))], [0 * Q, 0 * Q]]))[: len(Q)] for t in times]
    return np.split(np.array(both), 2, axis=-1)


@pytest.mark.parametrize("finite", [True, False])
@pytest.mark.parametrize(("load", "length"), [(0.3, 2), (1, 3), (0.5, 24), (1.6, 21)])
def test_piecewise_models_match_the_matrix_exponential(finite, load, length):
    rng = np.random.default_rng([finite, length])
    model = random_qbd(rng, (2, 3, 2), length, finite=finite, load=load)
    Q, offsets = generator(chain_of(model), None if finite else 3 * length + 45)
    level = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
    phase = np.arange(len(Q)) - offsets[level] + 1
    # Below, on, between and above the thresholds.
    places = sorted(
        {0, length - 1, length, int(rng.integers(length, 2 * length)), 3 * length - 1 + 9 * (not finite)}
    )
    starts = [Start(name=str(n), level=n, phase=rng.dirichlet(np.ones(model.phases(n)))) for n in places]
    rows = np.array(
        [np.pad(one.phase, (offsets[one.level], len(Q) - offsets[one.level + 1])) for one in starts]
    )
    at, integral = (np.swapaxes(rows @ part, 0, 1) for part in exponentials(Q, TIMES))
    function = (Piece(first=1, linear=-2), Piece(first=length + 1, quadratic=0.5, phase=2))
    values = np.where(level > length, 0.5 * level**2 * (phase == 2), -2 * level)[:, None]
    targets = level[:, None] == places
    checks = [
        (LevelDistribution(name="m", levels=places, at=TIMES), at @ targets),
        (MeanLevel(name="m", at=TIMES), at @ level[:, None]),
        (Expectation(name="m", function=function, at=TIMES), at @ values),
        (Reward(name="m", per_level=1, function=function, at=TIMES), integral @ (values + level[:, None])),
    ]
    if finite:
        drift = np.outer(TIMES, stationary(Q) @ targets)
        checks.append((Deviation(name="m", levels=places, at=TIMES), integral @ targets - drift))
    for measure, expected in checks:
        assert_honest(answer(model, starts, measure), expected, slack=1e-12)


@pytest.mark.parametrize("solver", ["laplace", "cme"])
@pytest.mark.parametrize("name", ["ph-ph-1-5-low-blocking", "rap-shared-orbit", "map-ph-3"])
def test_reference_cases(name, solver):
    rows, expected = solve(case(name), solver).rows, reference(name)
    assert rows
    found = [np.array([row[column] for row in rows]) for column in ("value", "error")]
    most = 1e-8 if solver == "laplace" else 1e-3
    assert_honest(found, np.array([expected[key(row)] for row in rows]), slack=1e-11, most=most)


@pytest.mark.parametrize(
    ("model", "times"),
    [
        (Queue(arrival=Erlang(phases=20, mean=1), service=Exponential(rate=1.25), capacity=4), (1, 3.5, 18)),
        # The queue fills and drains like a clock, for many more cycles than the first order resolves.
        (mm1(1, 20, n_policy=100, capacity=104), (50, 6000)),
        (
            Queue(
                arrival=ME(alpha=[3, -1, -1], T=[[-1, 0, 0], ["-2/3", -1, 1], ["2/3", -1, -1]]),
                service=Exponential(rate=1),
                capacity=12,
            ),
            (2, 3000),
        ),
    ],
    ids=["erlang-20", "n-policy", "signed"],
)
def test_oscillating_curves(model, times):
    Q, offsets = generator(chain_of(model))
    expected = np.array([expm(Q * t)[: offsets[1], offsets[2] : offsets[3]] for t in times])
    assert_honest(Transients(model).transition(0, 2, times), expected, slack=1e-11)


@pytest.mark.parametrize("time", [1, 1e4, 1e7])
def test_an_empty_queue_at_load_one(time):
    found = answer(mm1(1), [Start(name="a", level=0)], LevelDistribution(name="m", levels=[0], at=[time]))
    assert_honest(found, ive(0, 2 * time) + ive(1, 2 * time), slack=1e-15)


def test_a_far_level_is_met_as_by_a_free_walk():
    start, time, steps = 500_000, 10_000, np.array([-400, 0, 150, 1000, 1400, 5000])
    measure = LevelDistribution(name="m", levels=(start + steps).tolist(), at=[time])
    rate = 2 * np.sqrt(1.1) * time
    expected = np.exp(rate - 2.1 * time + steps / 2 * np.log(1.1)) * ive(steps, rate)
    assert_honest(answer(mm1(1.1, capacity=10**6), [Start(name="a", level=start)], measure), expected)


@pytest.mark.parametrize("load", [0.5, 1, 2])
def test_blocks_match_dense_matrices(load):
    model = random_qbd(np.random.default_rng(5), (2, 3), 9, load=load)
    blocks, (Q, offsets) = Transients(model), generator(chain_of(model))
    rows, pi = [slice(*pair) for pair in pairwise(offsets)], stationary(Q)
    (at, integral), D = exponentials(Q, TIMES), np.linalg.inv(pi - Q) - pi
    g = np.random.default_rng(6).random(len(Q))
    vectors = [g[part] for part in rows]
    for n, m in [(0, 17), (9, 9), (16, 2)]:
        block = (..., rows[n], rows[m])
        assert_honest(blocks.transition(n, m, TIMES), at[block])
        assert_honest(
            blocks.deviation_at(n, m, TIMES), (integral - np.multiply.outer(TIMES, pi)[:, None])[block]
        )
        assert_honest(blocks.reward(vectors, n, TIMES), (integral @ g)[:, rows[n]])
        assert_allclose(blocks.deviation(n, m), D[block], atol=1e-10)
        assert_allclose(blocks.first_passage(n, m), ((D.diagonal() - D) / pi)[block], rtol=1e-7)
        rate, offset = blocks.reward_asymptote(vectors, n)
        assert rate == pytest.approx(pi @ g)
        assert_allclose(offset, (D @ g)[rows[n]], atol=1e-10)


@pytest.mark.parametrize("capacity", [None, 10**6])
def test_the_reward_meets_its_asymptote(capacity):
    blocks, holding = Transients(mm1(0.5, capacity=capacity)), Reward(name="holding", per_level=1)
    rate, offset = blocks.reward_asymptote(holding, 30)
    # For M/M/1, D g is n (n + 1) / (2 (μ - λ)) less its stationary mean.
    assert (rate, *offset) == pytest.approx((1, 30 * 31 - 4))
    assert_honest(blocks.reward(holding, 30, 2000), rate * 2000 + offset)


def test_too_many_phases_are_left_to_another_solver():
    queue = Queue(arrival=Erlang(phases=600, mean=1), service=Exponential(rate=2), capacity=3)
    asked = Scenario(model=queue, starts=[Start(name="a", level=0)], measures=[MeanLevel(name="m", at=[0.5])])
    assert "600 phases are too many" in solve(asked, "laplace").declined["m"]


def test_too_many_curves_are_declined_before_they_fill_the_memory():
    starts = [Start(name=str(level), level=level) for level in range(500)]
    measure = LevelDistribution(name="m", levels=list(range(1000)), at=[1])
    declined = solve(Scenario(model=mm1(0.5), starts=starts, measures=[measure]), "laplace").declined
    assert "GB of memory" in declined["m"]


def test_bad_questions_are_refused():
    blocks = Transients(mm1(2, capacity=3))
    with pytest.raises(InputError, match="no level 4"):
        blocks.first_passage(0, 4)
    with pytest.raises(InputError, match="level 1 needs one finite number or 1"):
        blocks.reward([0, [1, 2]], 0, 1)
    with pytest.raises(UnstableModelError):
        Transients(mm1(2)).deviation_at(0, 0, 1)
    slotted = Queue(arrival=Geometric(p=0.2), service=Geometric(p=0.5), time="discrete")
    with pytest.raises(DeclinedError, match="time is discrete"):
        Transients(slotted).transition(0, 0, 1)
