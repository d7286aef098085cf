from collections import Counter
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import gamma, nbinom

from qbdlab.analytic import applicable_solvers, chain_of, solve, start_vector
from qbdlab.scenarios import (
    PH,
    QBD,
    Deviation,
    Erlang,
    Expectation,
    FirstPassage,
    Geometric,
    InputError,
    LevelDistribution,
    Levels,
    LossProbability,
    Marked,
    MarkedQBD,
    MeanLevel,
    MeanWaitingTime,
    PhaseDistribution,
    Piece,
    Queue,
    Reward,
    Scenario,
    Start,
    WaitingTime,
)

from support import cases, dense, zoo
from support.models import random_qbd
from support.zoo import assert_covers

MODELS = {
    **{f"{name}-{slots}": zoo.queue(name, slots) for name in zoo.QUEUES for slots in (False, True)},
    **{name: zoo.queue(name, False) for name in zoo.CREWS},
    **{
        f"blocks-{finite}-{slots}": random_qbd(np.random.default_rng(1), finite=finite, discrete=slots)
        for finite, slots in product((False, True), repeat=2)
    },
    "signed": zoo.signed_queue(),
}


def truncated(model, measure, starts=None):
    return zoo.answer(model, measure, "truncation", starts)


@pytest.mark.parametrize("name", [name for name in cases.NAMES if cases.case(name).model.kind != "multi-qbd"])
def test_reference_cases(name):
    rows, reference = solve(cases.case(name), "truncation").rows, cases.reference(name)
    assert len(rows) == len(reference)
    found = [np.array([row[column] for row in rows]) for column in ("value", "error")]
    assert_covers(found, np.array([reference[cases.key(row)] for row in rows]), slack=1e-11)


@pytest.mark.parametrize("name", MODELS)
def test_measures_match_dense_algebra_on_the_blocks(name):
    model = MODELS[name]
    chain = chain_of(model)
    top = chain.top or 60
    Q, offsets = dense.generator(chain, top)
    size, regimes = len(Q), [chain.regime(level) for level in range(top + 1)]
    level = np.repeat(np.arange(top + 1), np.diff(offsets))
    label, admitted, lost = (
        np.concatenate([getattr(r, key) for r in regimes]) for key in ("labels", "admitted", "lost")
    )
    starts = np.array(
        [np.eye(size)[level == start.level].T @ start_vector(model, start) for start in zoo.starts_of(model)]
    )
    pi = dense.stationary(Q)
    moved = np.linalg.matrix_power(Q + np.eye(size), 9) if model.discrete else expm(9 * Q)
    deviation = np.linalg.inv(pi - Q) - pi
    gathered = 9 * pi + deviation - moved @ deviation
    phase = None if model.signed else model.phases(1)
    target = (level == 1) & (model.signed | (label == model.phases(1) - 1))
    passage = starts[:, ~target] @ np.linalg.solve(-Q[~target][:, ~target], np.ones(sum(~target)))
    function = [Piece(constant=2), Piece(first=1, linear=-3, quadratic=0.5)]
    f, earned = np.where(level, level**2 / 2 - 3 * level, 2), 2 * level + 3 * admitted - 5 * lost
    prices = {"per_level": 2, "per_arrival": 3, "per_loss": -5 * lost.any()}
    for measure, expected in [
        (LevelDistribution(name="m", levels=[1], phase=phase), pi @ target),
        (Expectation(name="m", function=function), pi @ f),
        (Expectation(name="m", function=function, at=[9]), starts @ moved @ f),
        (Reward(name="m", **prices), pi @ earned),
        (Reward(name="m", **prices, at=[9]), starts @ gathered @ earned),
        (Deviation(name="m", levels=[1]), starts @ deviation @ (level == 1)),
        (Deviation(name="m", levels=[1], phase=phase, at=[9]), starts @ (gathered - 9 * pi) @ target),
        (FirstPassage(name="m", levels=[1], phase=phase), passage),
    ]:
        assert_covers(truncated(model, measure), np.reshape(expected, (-1, 1, 1)), slack=1e-9)
    if not model.signed:
        found = truncated(model, PhaseDistribution(name="m", phases=[1], at=[9]))
        assert_covers(found, (starts @ moved @ (label == 0))[:, None, None], slack=1e-12)


@pytest.mark.parametrize("name", zoo.QUEUES | zoo.CREWS)
@pytest.mark.parametrize("discrete", [False, True])
def test_waits_obey_littles_law(name, discrete):
    model = zoo.queue(name, discrete)
    wait = truncated(model, MeanWaitingTime(name="m"))[0]
    throughput = truncated(model, Reward(name="m", per_arrival=1))[0]
    S0, S1 = model.service.matrices(discrete)
    service = 1 / (dense.stationary(S0 + S1 - discrete * np.eye(2)) @ S1.sum(axis=1))
    assert_covers(truncated(model, MeanLevel(name="m")), throughput * (wait + service), slack=1e-11)


@pytest.mark.parametrize("name", zoo.CREWS)
def test_slotted_servers_match_a_listing_of_every_outcome(name):
    model = zoo.queue(name, True)
    (alpha, T), (D0, D1) = model.service.representation(), model.arrival.matrices(True)
    fates = np.column_stack([T, 1 - T.sum(axis=1)])

    def seat(level, busy, on):
        for new in product(range(2), repeat=min(level, model.servers) * on - len(busy)):
            yield tuple(sorted((*busy, *new))), np.prod(alpha[list(new)])

    now = {(3, busy, True): 0 for busy, _ in seat(3, (), True)}
    for busy, weight in seat(3, (), True):
        now[3, busy, True] += weight * model.arrival.initial(True)
    for _ in range(6):
        now, before = Counter(), now
        for (level, busy, on), vector in before.items():
            for fate, arrives in product(product(range(3), repeat=len(busy)), (0, 1)):
                left = level - fate.count(2)
                after = min(left + arrives, model.capacity or 99)
                serving = (on and left > 0) or after >= model.n_policy
                moved = vector @ (D1 if arrives else D0) * np.prod(fates[list(busy), list(fate)])
                for seated, weight in seat(after, [phase for phase in fate if phase < 2], serving):
                    now[after, seated, serving] += weight * moved
    expected = [sum(vector.sum() for state, vector in now.items() if state[0] == x) for x in range(4)]
    measure = LevelDistribution(name="m", levels=range(4), at=[6])
    assert_covers(truncated(model, measure, [Start(name="s", level=3)]), np.array(expected))


def test_first_customer_under_an_n_policy_waits_for_the_others():
    start, x = [Start(name="empty", level=0)], np.array([0, 3, 8])
    measure = WaitingTime(name="m", x=x.tolist(), customers=[1])
    assert_covers(truncated(zoo.mm1(0.5, n_policy=4), measure, start), gamma.cdf(x, 3, scale=2))
    slotted = Queue(
        arrival=Geometric(p=0.4), service=Geometric(p=0.5), n_policy=4, servers=2, time="discrete"
    )
    assert_covers(truncated(slotted, measure, start), nbinom.cdf(x - 3, 3, 0.4))


def test_heavy_load_gets_the_levels_that_it_needs():
    assert_covers(truncated(zoo.mm1(0.999), MeanLevel(name="m")), 999, worst=1e-7)


def test_loss_beyond_the_first_truncations_is_not_missed():
    assert_covers(truncated(zoo.mm1(1.25, capacity=3000), LossProbability(name="m")), 0.2)


def test_a_huge_passage_time_keeps_its_digits():
    found = truncated(zoo.mm1(0.5), FirstPassage(name="m", levels=[100]), [Start(name="s", level=0)])
    assert_covers(found, 2 * (2.0**101 - 102))


def test_a_long_horizon_is_reached_by_squaring():
    assert_covers(truncated(zoo.mm1(1, capacity=10), MeanLevel(name="m", at=[1e6])), 5, worst=1e-7)


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("rate", [0, 1e-9, 0.3])
def test_rounding_over_many_steps_is_in_the_error(rate, discrete):
    levels = [
        Levels(first=0, local=discrete - rate, up=rate),
        Levels(first=1, down=rate, local=discrete - rate),
    ]
    model, t = QBD(levels=levels, time="discrete" if discrete else "continuous"), 3_827_082
    decay = np.log1p(-2 * rate) if discrete else -2 * rate
    found = truncated(model, LevelDistribution(name="m", levels=[0], at=[t]), [Start(name="s", level=0)])
    assert_covers(found, (1 + np.exp(decay * t)) / 2, slack=1e-15)


def test_a_job_too_large_is_declined():
    measure = MeanLevel(name="m", at=[1])
    scenario = Scenario(model=zoo.mm1(0.5), starts=[Start(name="s", level=10**8)], measures=[measure])
    assert "too many levels" in solve(scenario, "truncation").declined["m"]


def test_small_probabilities_keep_their_digits():
    ups, downs = (
        [0.428446, *[0.424314] * 8, 0.378947, 0.378947, None],
        [None, *[0.0157813] * 8, *[0.421053] * 3],
    )
    levels = [
        Levels(first=level, down=down, local=round(1 - (down or 0) - (up or 0), 7), up=up)
        for level, (down, up) in enumerate(zip(downs, ups, strict=True))
    ]
    weights = np.cumprod(
        [1, *(Fraction(up) / Fraction(down) for up, down in zip(ups[:-1], downs[1:], strict=True))]
    )
    exact = (weights / weights.sum()).astype(float)
    values, errors = truncated(
        QBD(levels=levels, time="discrete"), LevelDistribution(name="m", levels=range(12))
    )
    assert (np.abs(values - exact) <= errors).all()
    assert (errors <= 1e-12 * exact).all()


def test_a_job_too_large_for_the_others_gets_the_whole_budget():
    queue = Queue(arrival=Erlang(phases=20, mean=1), service=Erlang(phases=20, mean=0.5))
    measure = MeanLevel(name="m", at=[1, 10, 100, 1000])
    scenario = Scenario(model=queue, starts=[Start(name="s", level=0)], measures=[measure])
    assert applicable_solvers(scenario) == ["truncation"]


def test_many_phases_go_to_the_truncation_first():
    queue = Queue(arrival=Erlang(phases=11, mean=1), service=Erlang(phases=11, mean=0.5))
    scenario = Scenario(
        model=queue, starts=[Start(name="s", level=0)], measures=[MeanLevel(name="m", at=[1])]
    )
    assert applicable_solvers(scenario) == ["laplace", "truncation"]
    assert solve(scenario).rows[0]["solver"] == "truncation"


def test_a_marking_that_may_never_come_is_bad_input():
    levels = [
        Levels(first=0, local=[[-2, 1], [0, 0]], up=[[1, 0], [0, 0]], marked=Marked(up=[[1, 0], [0, 0]])),
        Levels(first=1, down=[[1, 0], [1, 0]], local=-np.eye(2)),
    ]
    with pytest.raises(InputError, match=r"with probability 0\.75 its marking never comes"):
        truncated(
            MarkedQBD(levels=levels),
            MeanLevel(name="m", markings=[2]),
            [Start(name="s", level=1, phase=[1, 0])],
        )


def test_a_customer_who_is_seldom_admitted_has_a_wait():
    """The second arrival is admitted only if one service ends within one slot, at a chance of 1e-30."""
    service = PH(alpha=[1e-30, 1], T=[[0, 0], [1, 0]])
    model = Queue(arrival=Geometric(p=1), service=service, capacity=1, time="discrete")
    measure = WaitingTime(name="m", x=[0], customers=[2])
    assert_covers(truncated(model, measure, [Start(name="s", level=0)]), 1)
