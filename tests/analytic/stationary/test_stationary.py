import math
from functools import partial

import mpmath
import numpy as np
import pytest

from qbdlab.analytic import chain_of, solve, stationary_distribution
from qbdlab.analytic.stationary.occupation import occupation_times
from qbdlab.scenarios import (
    MAP,
    QBD,
    Erlang,
    Expectation,
    Exponential,
    InputError,
    LevelDistribution,
    Levels,
    LossProbability,
    MeanLevel,
    PhaseDistribution,
    Piece,
    Poisson,
    Queue,
    RapQBD,
    Reward,
    Scenario,
    UnstableModelError,
)

from support import answers, dense
from support.cases import case, key, reference
from support.models import random_qbd
from support.queues import disguised, mm1

assert_exact = partial(answers.assert_exact, "matrix-geometric")
MEAN, LOSS = MeanLevel(name="mean"), LossProbability(name="loss")


@pytest.mark.parametrize("name", ["mm1", "map-ph-3", "rap-shared-orbit", "ph-ph-1-5-high-blocking"])
def test_reference_cases(name):
    expected = reference(name)
    rows = solve(case(name), "matrix-geometric").rows
    assert rows
    for row in rows:
        assert row["value"] == pytest.approx(expected[key(row)], abs=1e-10)


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize(("finite", "load"), [(True, 0.4), (True, 3.0), (False, 0.3)])
def test_piecewise_models_match_a_dense_solve(finite, load, discrete):
    model = random_qbd(np.random.default_rng(1), (2, 4, 3), 7, finite=finite, discrete=discrete, load=load)
    Q, offsets = dense.generator(chain_of(model), None if finite else 70)
    vectors = np.split(dense.stationary(Q), offsets[1:-1])
    mass, levels = np.array([vector.sum() for vector in vectors]), np.arange(len(vectors))
    function = (Piece(first=3, constant=[2], linear=[-1]), Piece(first=17, quadratic=[0.5], phase=2))
    expected = ((2 - levels) * mass)[3:17].sum() + sum(0.5 * n**2 * vectors[n][1] for n in levels[17:])
    rises = sum(vectors[n] @ chain_of(model).regime(n).up.sum(axis=1) for n in levels)

    check = partial(assert_exact, model, slack=1e-12)
    check(LevelDistribution(name="p", levels=[0, 3, 7, 19, 5000]), [*mass[[0, 3, 7, 19]], 0])
    check(PhaseDistribution(name="p", phases=[2]), sum(vector[1] for vector in vectors))
    check(Expectation(name="f", function=function), expected)
    check(Reward(name="r", per_level=2, per_arrival=3), 2 * levels @ mass + 3 * rises)
    found = stationary_distribution(model)
    assert found.probabilities(25) == pytest.approx(np.pad(mass, (0, 25))[:25], abs=1e-14)
    assert found.level(10) == pytest.approx(vectors[10], abs=1e-14)
    assert found.mean == pytest.approx(levels @ mass)


def test_heavy_traffic_keeps_its_digits():
    assert_exact(mm1(0.9999), MEAN, 0.9999 / (1 - 0.9999), within=1e-9)
    erlang = Queue(arrival=Poisson(rate=0.9999), service=Erlang(phases=4, mean=1))
    assert_exact(erlang, MEAN, 0.9999 + 0.9999**2 * 1.25 / (2 * (1 - 0.9999)), within=1e-8)


@pytest.mark.parametrize("capacity", [1, 2, 1000, 10**6, 10**9])
@pytest.mark.parametrize("load", [0.5, 0.999999, 1, 1.5])
def test_any_capacity_at_any_load(load, capacity):
    with mpmath.workdps(120):
        rho = mpmath.mpf(load) + mpmath.mpf(10) ** -35
        power = rho ** (capacity + 1)
        mean, loss = (
            rho / (1 - rho) - (capacity + 1) * power / (1 - power),
            (1 - rho) * power / rho / (1 - power),
        )
    within = 1e-13 * max(100, min(capacity, 1 / (abs(1 - load) + 1e-30)))
    # A modulated stream with equal rates is Poisson, but takes the path of matrices.
    model = mm1(load, capacity=capacity).replace(
        arrival=MAP(D0=[[-load - 0.25, 0.25], [0.5, -load - 0.5]], D1=load * np.eye(2))
    )
    assert_exact(model, MEAN, mean, within=within)
    assert_exact(model, LOSS, loss, within=within)


@pytest.mark.parametrize("signed", [False, True])
def test_a_long_n_policy_adds_half_of_it(signed):
    service = Erlang(phases=3, mean=1)
    model = Queue(
        arrival=Poisson(rate=0.5), service=disguised(service) if signed else service, n_policy=10**6
    )
    assert_exact(model, MEAN, 0.5 + 0.25 * (4 / 3) + (10**6 - 1) / 2)


def test_an_overloaded_rap_queue_matches_its_markovian_twin():
    model = Queue(arrival=Erlang(phases=3, mean=0.5), service=Erlang(phases=2, mean=1), capacity=10**6)
    twin = model.replace(arrival=disguised(model.arrival), service=disguised(model.service))
    assert_exact(twin, LOSS, 0.5)
    assert_exact(twin, MEAN, stationary_distribution(model).mean, slack=1e-15)


def test_many_servers_match_erlang_b():
    blocking = 1.0
    for servers in range(1, 201):
        blocking = 180 * blocking / (servers + 180 * blocking)
    model = Queue(arrival=Poisson(rate=180), service=Exponential(rate=1), servers=200, capacity=200)
    assert_exact(model, LOSS, blocking, slack=1e-16)


def birth_death(*regimes):
    """Entries (first, down rate, up rate); None leaves a block out."""
    return QBD(
        levels=[
            Levels(first=first, down=down and [[down]], local=[[-(down or 0) - (up or 0)]], up=up and [[up]])
            for first, down, up in regimes
        ]
    )


def test_transient_levels_get_no_mass():
    model = birth_death((0, None, 1), (1, 2, 1), (5, None, 1), (6, 2, 1))
    assert_exact(model, LevelDistribution(name="p", levels=[0, 4, 5, 6]), [0, 0, 0.5, 0.25])


def test_two_wells_share_the_mass_until_the_barrier_is_too_high():
    def wells(half):
        return birth_death((0, None, 1), (1, 2, 1), (half, 2, 2), (half + 1, 1, 2), (2 * half, 1, None))

    assert_exact(wells(300), MEAN, 300, within=1e-9)
    with pytest.raises(UnstableModelError, match="depends on the start"):
        stationary_distribution(wells(2000))


def test_a_periodic_chain():
    model = birth_death((0, None, 1), (1, 0.75, 0.25))
    entries = [entry.replace(local=[[0]]) for entry in model.levels]
    assert_exact(
        QBD(levels=entries, time="discrete"), LevelDistribution(name="p", levels=[0, 1]), [1 / 3, 4 / 9]
    )


def test_closed_classes_above_that_meet_at_the_boundary():
    up, down = np.diag([1.0, 1.0]), np.diag([2.0, 4.0])
    mixing = np.array([[-1.0, 1], [1, -1]])
    model = QBD(
        levels=[
            Levels(first=0, local=mixing - up, up=up),
            Levels(first=1, down=down, local=-up - down, up=up),
        ]
    )
    assert_exact(model, MEAN, (2 + 4 / 9) / (2 + 4 / 3))


@pytest.mark.parametrize("rates", [[[0, -1], [3, 0]], [[0, 3], [-1, 0]], [[0, 0], [2, 0]]])
def test_signed_rates_that_seldom_exit(rates):
    (_, a), (b, _) = rates
    expected = np.array([[b, a], [b, a]]) / (a + b) * 1e200
    assert occupation_times(np.array(rates, dtype=float), np.full(2, 1e-200)) == pytest.approx(
        expected, abs=1e186
    )


def test_a_level_that_does_not_exist():
    with pytest.raises(InputError, match="no level 4"):
        stationary_distribution(mm1(1, capacity=3)).level(4)


def test_sojourn_times_keep_every_digit_of_tiny_rates():
    rng = np.random.default_rng(0)
    rates, exits = 10.0 ** rng.uniform(-25, 0, (7, 7)) * (1 - np.eye(7)), 10.0 ** rng.uniform(-60, -40, 7)
    with mpmath.workdps(120):
        diagonal = [mpmath.fsum([*row, rate]) for row, rate in zip(rates, exits, strict=True)]
        exact = np.array(
            ((mpmath.diag(diagonal) - mpmath.matrix(rates.tolist())) ** -1).tolist(), dtype=float
        )
    assert math.isclose(np.abs(occupation_times(rates, exits) / exact - 1).max(), 0, abs_tol=1e-13)


@pytest.mark.parametrize("solver", ["matrix-geometric", "truncation"])
def test_the_error_covers_cancellation_in_stiff_signed_models(solver):
    """A change of basis, exact in binary, leaves the levels of a Markov chain as they are."""
    measure = LevelDistribution(name="m", levels=range(10))

    def levels(down, local, up, basis):
        for first, blocks in {0: {"up": up}, 1: {"down": down, "up": up}, 9: {"down": down}}.items():
            blocks["local"] = local - np.diag(sum(blocks.values(), local).sum(axis=1))
            yield Levels(
                first=first, **{name: np.linalg.inv(basis) @ one @ basis for name, one in blocks.items()}
            )

    for seed in range(0, 40, 2):
        down, local, up = np.random.default_rng(seed).integers(1, 9, (3, 2, 2)) * [[1024], [1]]
        markov = QBD(levels=list(levels(down, local, 8 * up, np.eye(2))))
        signed = RapQBD(levels=list(levels(down, local, 8 * up, np.array([[1, 0], [-3, 4]]))))
        exact = [row["value"] for row in solve(Scenario(model=markov, measures=[measure])).rows]
        answers.assert_exact(solver, signed, measure, exact, within=1e-7)
