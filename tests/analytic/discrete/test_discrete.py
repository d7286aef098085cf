from itertools import product

import numpy as np
import pytest

from qbdlab.analytic import chain_of, level_distributions, solve, start_vector
from qbdlab.analytic.discrete.contour import coefficients
from qbdlab.scenarios import (
    MAP,
    PH,
    QBD,
    Deviation,
    Geometric,
    InputError,
    LevelDistribution,
    Levels,
    Marked,
    MarkedQBD,
    MeanLevel,
    MeanWaitingTime,
    PhaseDistribution,
    Queue,
    Reward,
    Scenario,
    Start,
    WaitingTime,
)

from support import cases, dense, zoo
from support.models import random_qbd
from support.zoo import assert_covers

EXACT = "generating-function"
PAPER = cases.case("dmap-ph-1")


def slotted(arrival, service, **options):
    return Queue(arrival=arrival, service=service, time="discrete", **options)


WALK = QBD(
    levels=[Levels(first=0, local=0, up=1), Levels(first=1, down=0.6, local=0, up=0.4)], time="discrete"
)
ALMOST_SEVEN = PH(alpha=np.eye(7)[0], T=np.eye(7, k=1) * 0.999 + np.eye(7) * 0.001)
SLOTTED = {
    **{name: zoo.queue(name, True) for name in ("plain", "finite", "map-service", "finite-n-policy")},
    "overloaded-and-finite": zoo.queue("finite", True, load=1.5),
    "piecewise": random_qbd(np.random.default_rng(2), discrete=True, finite=False),
    "period-2": WALK,
    "period-7": slotted(zoo.every(7), Geometric(p=0.2)),
    "almost-period-7": slotted(ALMOST_SEVEN, Geometric(p=0.9), capacity=7),
}


def assert_matches_truncation(model, measure, solver=EXACT, starts=None, worst=1e-8):
    expected, doubt = zoo.answer(model, measure, "truncation", starts)
    assert_covers(
        zoo.answer(model, measure, solver, starts), expected, doubt / np.maximum(1, abs(expected)), worst
    )


@pytest.mark.parametrize("angle", [0, 0.003, 1, np.pi])
@pytest.mark.parametrize("size", [1, 1e-8])
def test_coefficients_hold_an_undamped_oscillation_however_faint(angle, size):
    def function(gaps):
        poles = np.exp([1j * angle, -1j * angle])
        return 1 / gaps + size * (0.5 / (1 - poles + poles * gaps[:, None])).sum(axis=1)

    indices = np.array([0, 1, 77, 5000, 100_001])
    assert_covers(coefficients(function, indices.tolist()), 1 + size * np.cos(angle * indices))


def test_nodes_do_not_grow_in_step_with_the_index():
    nodes = []
    found = coefficients(lambda gaps: nodes.extend(gaps) or 1 / gaps**2, [10**6])
    assert_covers(found, 10**6 + 1)
    assert len(nodes) < 1000


def test_the_papers_queue():
    rows, reference = solve(PAPER, EXACT).rows, cases.reference("dmap-ph-1")
    found = [np.array([row[column] for row in rows]) for column in ("value", "error")]
    assert_covers(found, np.array([reference[cases.key(row)] for row in rows]), slack=1e-11)


@pytest.mark.parametrize("name", SLOTTED)
def test_slots_match_stepping(name):
    at = [0, 1, 2, 37, 600]
    for measure in [
        LevelDistribution(name="m", levels=[0, 1, 4], at=at, phase=1),
        MeanLevel(name="m", at=at, stages=3),
        Reward(name="m", per_level=1, per_arrival=-2, at=at),
        Deviation(name="m", levels=[0, 3], at=at),
    ]:
        assert_matches_truncation(SLOTTED[name], measure)


def test_too_many_phases_are_declined_at_once():
    model, starts = slotted(zoo.every(700), Geometric(p=0.5)), [Start(name="s", level=0)]
    scenario = Scenario(model=model, starts=starts, measures=[MeanLevel(name="m", at=[10**6])])
    assert "700 phases are too many" in solve(scenario, EXACT).declined["m"]


def test_tiny_waiting_probabilities_keep_six_digits():
    # The second customer waits for at most x slots only if 41 services end by then.
    model, starts = slotted(Geometric(p=1), Geometric(p=0.1)), [Start(name="s", level=40)]
    measure = WaitingTime(name="m", x=[38, 39], customers=[2])
    (impossible, tiny), _ = (part.ravel() for part in zoo.answer(model, measure, None, starts))
    assert impossible == 0
    assert tiny == pytest.approx(0.1**41, rel=1e-6, abs=0)


def test_overload():
    model = zoo.queue("plain", True, load=1.6)
    assert_matches_truncation(model, MeanLevel(name="m", at=[2000]))
    assert_matches_truncation(model, MeanWaitingTime(name="m", customers=[300]))


@pytest.mark.parametrize("slots", [10**6, 10**9 + 1])
def test_a_period_lasts_for_ever(slots):
    measure = LevelDistribution(name="m", levels=[0, 1], at=[slots])
    found = zoo.answer(WALK, measure, EXACT, [Start(name="s", level=0)])
    # The stationary probabilities are 1/6 and 5/18, and those of the right parity are doubled.
    assert_covers(found, np.array([0, 5 / 9] if slots % 2 else [1 / 3, 0]), slack=0, worst=1e-12 * slots)


def test_a_period_is_seen_from_far_away():
    measure = LevelDistribution(name="m", levels=[0, 1], at=[2000, 2001])
    starts = [Start(name="far", level=100, arrival_phase=np.eye(7)[0])]
    assert_matches_truncation(SLOTTED["period-7"], measure, starts=starts)


def test_a_million_levels_and_slots():
    model = slotted(Geometric(p=0.5), Geometric(p=0.25), capacity=10**6)
    found = zoo.answer(model, MeanLevel(name="m", at=[10**6]), EXACT, [Start(name="s", level=1000)])
    assert_covers(found, 1000 + 10**6 / 4, slack=0, worst=1e-9)


def test_a_phase_that_changes_once_in_a_trillion_slots():
    switch, slots = 2.0**-40, 10**12
    D1 = np.diag([0.125, 0.75])
    arrival = MAP(D0=np.eye(2) - D1 + switch * (1 - 2 * np.eye(2)), D1=D1)
    model, starts = slotted(arrival, Geometric(p=0.5)), [Start(name="s", level=0, arrival_phase=[1, 0])]
    found = zoo.answer(model, PhaseDistribution(name="m", phases=[1], at=[slots]), EXACT, starts)
    assert_covers(found, (1 + np.exp(slots * np.log1p(-2 * switch))) / 2, slack=1e-15, worst=1e-9)


def test_all_starts_keep_their_digits_after_a_trillion_slots():
    model = slotted(Geometric(p=0.2), Geometric(p=0.5))
    found = level_distributions(model, highest_start=3, highest_level=1, at=10**12)
    assert np.abs(found.probabilities - [0.6, 0.3]).max() <= found.error < 1e-9


@pytest.mark.parametrize("solver", [EXACT, "level-recursion"])
def test_no_probability_is_negative(solver):
    measure = LevelDistribution(name="m", levels=list(range(10, 40)), at=[10], stages=11)
    model = slotted(Geometric(p=0.3), Geometric(p=0.6))
    values, errors = zoo.answer(model, measure, solver, [Start(name="s", level=0)])
    assert (values >= 0).all()
    assert_covers((values, errors), np.eye(30)[0] * 0.3**10 * 0.4**9, slack=0)


WAITING = [*product(zoo.QUEUES, (False, True)), *product(zoo.CREWS, [False])]


@pytest.mark.parametrize("model", [*(zoo.queue(*key) for key in WAITING), zoo.signed_queue()])
def test_waits_of_the_nth_customer(model):
    assert_matches_truncation(model, WaitingTime(name="m", x=[0, 2, 15], customers=[1, 2, 60]))
    assert_matches_truncation(model, MeanWaitingTime(name="m", customers=[1, 2, 60]))


@pytest.mark.parametrize(("finite", "discrete"), list(product((False, True), repeat=2)))
@pytest.mark.parametrize("stages", [None, 4])
def test_markings(finite, discrete, stages):
    model = zoo.marked_qbd(np.random.default_rng(3), finite=finite, discrete=discrete)
    assert_matches_truncation(model, MeanLevel(name="m", markings=[1, 3, 50], stages=stages))


def marked_at_level_0(up, marked):
    levels = [Levels(first=0, local=-1, up=1, marked=Marked(up=marked))]
    return MarkedQBD(levels=[*levels, Levels(first=1, down=1, local=-1 - up, up=up)])


def test_rare_markings_keep_their_digits():
    measure = LevelDistribution(name="m", levels=[0, 1], markings=[1, 20])
    assert_covers(zoo.answer(marked_at_level_0(0.5, 1e-6), measure, EXACT), np.array([1, 0]), worst=1e-11)


def test_a_marking_that_may_never_come_has_no_answer():
    with pytest.raises(InputError, match="of ever coming"):
        zoo.answer(marked_at_level_0(2, 1), MeanLevel(name="m", markings=[3]), EXACT)


@pytest.mark.parametrize("solver", [EXACT, "truncation", None])
def test_a_customer_who_is_sure_to_be_lost_has_no_wait(solver):
    model = slotted(Geometric(p=1), zoo.every(3), capacity=1)
    with pytest.raises(InputError, match="never admitted"):
        zoo.answer(model, MeanWaitingTime(name="m", customers=[2]), solver, [Start(name="s", level=0)])


def reset_chain_answer(chain, top, start, marking, stages):
    """The level at a reset, from the stationary vector of the paper's matrix (2), built in full."""
    Q, offsets = dense.generator(chain, top)
    marks = type(chain)(tuple(type(one)(**vars(one) | vars(one.marked)) for one in chain.regimes))
    M, chance = dense.generator(marks, top)[0], stages / marking
    resets = chance * M.sum(axis=1)
    generator = np.kron(np.eye(stages), Q - chance * M) + np.kron(np.eye(stages, k=-1), chance * M)
    generator[: len(Q), (stages - 1) * len(Q) + start] += resets
    flow = dense.stationary(generator)[: len(Q)] * resets
    return np.add.reduceat(flow, offsets[:-1]) / flow.sum()


@pytest.mark.parametrize("seed", range(6))
def test_recursion_matches_an_explicit_reset_chain(seed):
    rng = np.random.default_rng(seed)
    model = zoo.marked_qbd(rng, (1 + seed % 3, 2, 2), 1 + seed // 4, finite=False, discrete=seed != 5)
    marking, stages = rng.integers(4, 9), rng.integers(1, 5)
    found = level_distributions(model, highest_start=5, highest_level=12, marking=marking, stages=stages)
    for start, row in enumerate(found.probabilities):
        expected = reset_chain_answer(chain_of(model), 45, start, marking, stages)[:13]
        assert_covers((row, np.full(13, found.error)), expected, slack=1e-12)


def test_early_stop_shifts_the_answer():
    model, measure = (
        zoo.queue("plain", True),
        LevelDistribution(name="m", levels=[395, 400], at=[20], stages=5),
    )
    starts = [Start(name="high", level=400)]
    assert_matches_truncation(model, measure, "level-recursion", starts)


@pytest.mark.parametrize(
    ("name", "discrete"), [("n-policy", True), ("map-service", True), ("servers", False)]
)
@pytest.mark.parametrize("solver", [EXACT, "level-recursion"])
def test_waits_of_a_random_customer(name, discrete, solver):
    model, random = zoo.queue(name, discrete), {"customers": [2, 30], "stages": 3}
    assert_matches_truncation(model, WaitingTime(name="m", x=[0, 9], **random), solver)
    assert_matches_truncation(model, MeanWaitingTime(name="m", **random), solver)


def test_erlangization_owns_up_to_its_approximation():
    scenario = Scenario(model=PAPER.model, starts=PAPER.starts[1:2], measures=[MeanLevel(name="m", at=[500])])
    solution = solve(scenario, "erlangization")
    (row,), exact = solution.rows, cases.reference("dmap-ph-1")["mean", "40-calm", 500, None]
    assert row["value"] == pytest.approx(10.7955, abs=5e-5)
    assert row["value"] - exact <= row["error"] < 2 * (row["value"] - exact)
    assert "approximate" in solution.caveats["erlangization"]
    assert solve(scenario, "level-recursion").declined


@pytest.mark.parametrize("name", SLOTTED)
@pytest.mark.parametrize(("highest_start", "highest_level"), [(0, 9), (4, 2), (3, 30)])
def test_all_starts_match_a_matrix_power(name, highest_start, highest_level):
    chain = chain_of(SLOTTED[name])
    Q, offsets = dense.generator(chain, chain.top or 45)
    moved = np.linalg.matrix_power(Q + np.eye(len(Q)), 40)[: offsets[highest_start + 1]]
    expected = np.pad(np.add.reduceat(moved, offsets[:-1], axis=1), ((0, 0), (0, 30)))[:, : highest_level + 1]
    found = level_distributions(
        SLOTTED[name], highest_start=highest_start, highest_level=highest_level, at=40
    )
    assert np.abs(found.probabilities - expected).max() <= found.error < 1e-9


def test_all_starts_at_a_marking_agree_between_the_methods():
    model = zoo.marked_qbd(np.random.default_rng(4), finite=False)
    request = {"marking": 15, "highest_start": 9, "highest_level": 20}
    exact, staged = level_distributions(model, **request), level_distributions(model, **request, stages=15)
    assert np.abs(exact.probabilities - staged.probabilities).max() <= exact.error + staged.error < 1e-9


def test_all_starts_mix_into_one():
    found = level_distributions(PAPER.model, highest_start=10, highest_level=33, at=500)
    mixed = start_vector(PAPER.model, PAPER.starts[2]) @ found.from_level(10)
    assert mixed[33] == pytest.approx(cases.reference("dmap-ph-1")["length", "10-busy", 500, 33], abs=1e-11)


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        (WALK, {}, "either at or marking"),
        (WALK, {"at": 2.5}, "whole number"),
        (WALK, {"marking": 3}, "no marked transitions"),
        (zoo.mm1(0.5), {"at": 3}, "continuous"),
        (zoo.mm1(0.5, capacity=1), {"marking": 3}, "ends at level 1"),
    ],
)
def test_bad_requests_name_their_cause(model, options, cause):
    with pytest.raises(InputError, match=cause):
        level_distributions(model, highest_start=2, highest_level=2, **options)


@pytest.mark.parametrize("seed", range(6))
def test_the_first_customer_of_an_empty_stiff_queue_does_not_wait(seed):
    rng = np.random.default_rng(seed)

    def stiff(rate):
        D0, D1 = rng.random((2, 3, 3)) * [[rate], [rate * 1e-4], [rate]]
        return MAP(D0=D0 + np.diag(1 - (D0 + D1).sum(axis=1)), D1=D1)

    measure = MeanWaitingTime(name="m", customers=[1], stages=1)
    found = zoo.answer(
        slotted(stiff(0.03), stiff(0.15)), measure, "level-recursion", [Start(name="s", level=0)]
    )
    assert_covers(found, 0, slack=0)
