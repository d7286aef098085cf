from functools import partial

import numpy as np
import pytest

from qbdlab.analytic import chain_of, check_stability, drift_of, solve
from qbdlab.scenarios import (
    QBD,
    Deviation,
    Erlang,
    Exponential,
    FirstPassage,
    Geometric,
    InputError,
    Levels,
    MeanLevel,
    Poisson,
    Queue,
    Scenario,
    Start,
    UnstableModelError,
)

from support import answers, dense
from support.models import random_qbd
from support.queues import disguised, mm1

assert_exact = partial(answers.assert_exact, "censoring")


def starts_at(*levels):
    return [Start(name=f"from {level}", level=level) for level in levels]


@pytest.mark.parametrize("phase", [None, 2])
@pytest.mark.parametrize(
    ("finite", "load", "discrete"), [(True, 1, False), (True, 1.4, True), (False, 0.3, False)]
)
def test_piecewise_models_match_dense_algebra(finite, load, discrete, phase):
    rng = np.random.default_rng(2)
    model = random_qbd(rng, (2, 3), 5, finite=finite, discrete=discrete, load=load)
    Q, offsets = dense.generator(chain_of(model), None if finite else 90)
    starts = [
        Start(name=f"{n}", level=n, phase=rng.dirichlet(np.ones(model.phases(n)))) for n in (0, 3, 5, 9)
    ]
    rows = np.array(
        [np.pad(one.phase, (offsets[one.level], len(Q) - offsets[one.level + 1])) for one in starts]
    )
    levels, limit = [0, 2, 5, 8], np.tile(dense.stationary(Q), (len(Q), 1))
    targets = [np.arange(offsets[n], offsets[n + 1]) if phase is None else [offsets[n] + 1] for n in levels]
    D = rows @ (np.linalg.inv(limit - Q) - limit)
    others = [np.delete(np.arange(len(Q)), target) for target in targets]
    times = [rows[:, rest] @ np.linalg.inv(-Q[rest][:, rest]).sum(axis=1) for rest in others]

    check = partial(assert_exact, model, starts=starts, slack=1e-11)
    check(
        Deviation(name="d", levels=levels, phase=phase),
        np.transpose([D[:, one].sum(axis=1) for one in targets]),
    )
    check(FirstPassage(name="t", levels=levels, phase=phase), np.transpose(times))


@pytest.mark.parametrize(
    ("model", "start", "target", "exact"),
    [
        (mm1(0.5), 10**9, 0, 2e9),
        (mm1(0.5), 0, 500, 2 * (2.0**501 - 2 - 500)),
        (mm1(1), 0, 1000, 1000 * 1001 / 2),
        (mm1(2), 0, 10**6, 10**6 - 1),
        (mm1(1, capacity=1000), 1000, 0, 1000 * 1001 / 2),
        (mm1(0.5, n_policy=10**6), 0, 10**6, 2e6),
    ],
)
def test_passage_times_in_closed_form(model, start, target, exact):
    assert_exact(model, FirstPassage(name="t", levels=[target]), exact, starts=starts_at(start), within=1e-10)


@pytest.mark.parametrize("load", [0.5, 1 - 2**-13])
def test_the_deviation_of_the_empty_queue(load):
    exact = [load / (1 - load), load / (1 - load) - 7]
    assert_exact(mm1(load), Deviation(name="d", levels=[0]), exact, starts=starts_at(0, 7), within=1e-9)


@pytest.mark.parametrize("capacity", [60, 10**6])
def test_an_overloaded_queue_mirrors_a_light_one(capacity):
    measure, starts = Deviation(name="d", levels=[capacity]), starts_at(capacity, capacity - 7)
    assert_exact(mm1(2, capacity=capacity), measure, [0.5, -3], starts=starts, slack=1e-15)


@pytest.mark.parametrize("unit", [1e-90, 1e90])
def test_the_unit_of_time_does_not_matter(unit):
    model = Queue(arrival=Poisson(rate=0.5 / unit), service=Exponential(rate=1 / unit))
    measures = [Deviation(name="d", levels=[0]), FirstPassage(name="t", levels=[0]), MeanLevel(name="m")]
    rows = solve(Scenario(model=model, starts=starts_at(3), measures=measures)).rows
    assert [row["value"] for row in rows] == pytest.approx([-2 * unit, 6 * unit, 1], rel=1e-13, abs=0)
    assert [row["solver"] for row in rows] == ["censoring", "censoring", "matrix-geometric"]


def test_signed_blocks_match_their_markovian_twin():
    model = Queue(arrival=Erlang(phases=2, mean=1), service=Erlang(phases=3, mean=1), capacity=6)
    Q, offsets = dense.generator(chain_of(model))
    limit, twin = dense.stationary(Q), model.replace(arrival=disguised(model.arrival))
    D, below = np.linalg.inv(limit - Q) - limit, offsets[6]
    check = partial(assert_exact, twin, starts=starts_at(0), slack=1e-13)
    check(Deviation(name="d", levels=[6]), D[0, below:].sum())
    check(FirstPassage(name="t", levels=[6]), np.linalg.inv(-Q[:below, :below])[0].sum())


ONE_WAY = QBD(
    levels=[
        Levels(first=0, local=[[-1]], up=[[1]]),
        Levels(first=2, down=[[2]], local=[[-3]], up=[[1]]),
    ]
)
SLOTTED = Queue(arrival=Geometric(p=0.6), service=Geometric(p=0.3), time="discrete")


@pytest.mark.parametrize(
    ("model", "target", "cause"),
    [
        (mm1(1), 0, "null recurrent"),
        (mm1(1.25), 1, "unstable, with load 1.25"),
        (mm1(0.5, capacity=4), 5, "highest level is 4"),
        (SLOTTED, 0, "load 2"),
        (SLOTTED.replace(service=Geometric(p=0.6)), 0, "null recurrent"),
        (SLOTTED.replace(servers=2), 0, "null recurrent"),
        (ONE_WAY, 0, "never be reached"),
    ],
)
def test_an_infinite_mean_is_refused(model, target, cause):
    measure = FirstPassage(name="t", levels=[3, target])
    with pytest.raises(InputError, match=cause):
        check_stability(Scenario(model=model, starts=starts_at(2), measures=[measure]))


def test_only_the_long_run_needs_stability():
    unstable = partial(Scenario, model=mm1(1.5), starts=starts_at(0))
    check_stability(unstable(measures=[MeanLevel(name="m", at=[1])]))
    for measure in (MeanLevel(name="m"), Deviation(name="d", levels=[0], at=[1])):
        with pytest.raises(UnstableModelError, match=r"unstable, with load 1\.5"):
            check_stability(unstable(measures=[measure]))


def test_loads():
    assert drift_of(SLOTTED.replace(servers=4)).load == pytest.approx(0.5)
    up, down = np.diag([1.0, 3.0]), np.diag([4.0, 2.0])
    boundary = Levels(first=0, local=np.array([[-1, 1], [1, -1]]) - up, up=up)
    split = QBD(levels=[boundary, Levels(first=1, down=down, local=-up - down, up=up)])
    assert drift_of(split) == pytest.approx((3, 2))
