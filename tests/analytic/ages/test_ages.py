"""The age process, against the solvers that are made for its special cases and against listed states."""

import numpy as np
import pytest

from qbdlab.analytic import solve
from qbdlab.analytic.ages import AgeSolver
from qbdlab.analytic.enumeration import EnumerationSolver
from qbdlab.scenarios import (
    BMAP,
    MMAP,
    PH,
    Deterministic,
    Empirical,
    Erlang,
    Exponential,
    Gamma,
    Hyperexponential,
    Lognormal,
    Poisson,
    Queue,
    Scenario,
    Uniform,
)

from support.feature_queues import ONE, exactly, values_of

MARKED = MMAP(D0=[[-1.5, 0.2], [0.1, -0.4]], D=[[[1, 0], [0, 0.05]], [[0.2, 0.1], [0.05, 0.2]]])
BATCHES = BMAP(D0=[[-1.2, 0.2], [0.1, -0.3]], D=[[[0.5, 0], [0, 0.1]], [[0.3, 0.2], [0.1, 0]]])
TWO_STAGES = Erlang(phases=2, mean=1.5)
TIMES = [
    *({"kind": "moment", "of": of, "orders": [1, 3]} for of in ("waiting_time", "sojourn_time")),
    *({"kind": "tail", "of": of, "x": [0, 0.7, 4]} for of in ("waiting_time", "sojourn_time")),
]
COUNTS = [
    {"kind": "level_distribution", "levels": [0, 1, 6]},
    {"kind": "mean", "of": "level"},
    {"kind": "variance", "of": "queue_length"},
]
OF_THE_IMPATIENT = [
    *TIMES,
    *COUNTS,
    *(one | {"among": "served"} for one in TIMES),
    {"kind": "abandonment_probability"},
    {"kind": "throughput"},
    {"kind": "mean", "of": "busy_servers"},
]


def scenario_of(queue, measures):
    return Scenario(model=queue, measures=[one | {"name": str(place)} for place, one in enumerate(measures)])


def answers(solver):
    found = [solver.evaluate(one.as_classic()) for one in solver.scenario.measures]
    return np.hstack([np.reshape(one, (2, -1)) for one in found])


def assert_matches(scenario, values, errors):
    own, own_errors = answers(AgeSolver(scenario))
    assert (np.abs(own - values) <= own_errors + errors).all()
    assert (own_errors <= 1e-8 * np.maximum(np.abs(values), 1)).all()


def assert_matches_solver(scenario, name):
    assert_matches(
        scenario, *np.array([(row["value"], row["error"]) for row in solve(scenario, name).rows]).T
    )


@pytest.mark.parametrize(
    ("servers", "load", "patience"),
    [
        (20, 1.1, Erlang(phases=3, mean=2)),
        (3, 0.9, Deterministic(value=1)),
        (1, 3, Gamma(mean=1, scv=4)),
        (2, 0.8, Lognormal(mean=1.3, scv=1e-6)),
        (2, 0.8, Empirical(samples=[0, 0.5, 2])),
        # Its quick phase is over before the first node of a panel that suits the services.
        (1, 1, Hyperexponential(probs=[0.3, 0.7], rates=[1e6, 1])),
    ],
)
def test_any_patience_gives_erlang_a(servers, load, patience):
    queue = Queue(arrival=Poisson(rate=load * servers), service=ONE, servers=servers, patience=patience)
    assert_matches_solver(scenario_of(queue, OF_THE_IMPATIENT), "erlang-a")


@pytest.mark.parametrize("keys", [{"servers": 3}, {"vacation": TWO_STAGES}])
def test_exponential_patience_gives_the_level_reduction(keys):
    queue = Queue(arrival=BATCHES, service=TWO_STAGES, patience=Exponential(rate=0.3), **keys)
    by_phase = {"kind": "level_distribution", "levels": [5], "phase": 2}
    reward = {"kind": "reward", "per_level": 1, "per_arrival": 2}
    assert_matches_solver(scenario_of(queue, [*OF_THE_IMPATIENT, by_phase, reward]), "level-reduction")


def test_correlated_classes_give_the_workload():
    classes = [{"name": "a", "service": ONE}, {"name": "b", "service": Erlang(phases=2, mean=2)}]
    measures = [one | own for one in TIMES + COUNTS for own in ({}, {"class": "b"})]
    assert_matches_solver(scenario_of(Queue(arrival=MARKED, classes=classes), measures), "workload")


def test_a_short_line_gives_its_listed_orders():
    """No other solver has classes at several servers with patience of several phases."""
    rare = MMAP(D0=MARKED.D0 / 200, D=[block / 200 for block in MARKED.D])
    classes = [{"name": "a", "service": ONE}, {"name": "b", "service": Exponential(rate=2)}]
    queue = Queue(arrival=rare, classes=classes, servers=2, patience=Erlang(phases=2, mean=0.5))
    measures = [one | {"class": "b"} for one in (*COUNTS, {"kind": "abandonment_probability"})]
    scenario = scenario_of(queue, measures)
    values, errors = answers(EnumerationSolver(scenario))
    assert errors.max() < 1e-8
    assert_matches(scenario, values, errors)


def test_the_line_is_counted_through_many_panels_in_which_nobody_is_left():
    """Little's law gives the mean level from the sojourns, with no count."""
    arrival = MMAP(
        D0=[[-0.78, 0.14], [0.15, -0.97]], D=[[[0.27, 0.06], [0.21, 0.24]], [[0.2, 0.11], [0.31, 0.06]]]
    )
    vacation = PH(alpha=[0.5, 0.5], T=[[-1.75, 1.08], [0, -1.13]])
    classes = [{"name": name, "service": ONE} for name in "ab"]
    queue = Queue(arrival=arrival, classes=classes, vacation=vacation, patience=Uniform(low=1 / 6, high=0.5))
    measures = [{"kind": "mean_level"}, {"kind": "moment", "of": "level", "orders": [1]}]
    (by_little, counted), errors = answers(AgeSolver(scenario_of(queue, measures)))
    assert abs(by_little - counted) <= errors.sum() < 1e-10


def test_truncation_takes_a_long_line_whose_order_matters():
    queue = Queue(arrival=Poisson(rate=110), service=ONE, servers=100, patience=Erlang(phases=2, mean=3))
    found = values_of(queue, kind="mean", of="queue_length")
    assert found["truncation"][0] > 50
    assert found["truncation"][0] == pytest.approx(found["erlang-a"][0], rel=1e-9)


def test_a_stiff_service_leaves_the_server_idle_for_one_less_the_load():
    stiff = PH(alpha=[0.9, 0.1], T=[[-1.1, 0], [40000, -40001]])
    queue = Queue(arrival=MARKED, classes=[{"name": "a", "service": stiff}, {"name": "b", "service": ONE}])
    rates = [(MARKED.initial() @ block).sum() for block in MARKED.D]
    idle = 1 - rates[0] * stiff.moment(1) - rates[1]
    exactly(queue, [idle], by=["truncation", "workload"], kind="level_distribution", levels=[0])
