"""The enumeration of a queue's states, against the solvers for plain queues and against closed forms."""

import math

import pytest
from scipy import stats

from qbdlab.analytic import solve
from qbdlab.analytic.distributions.observation import Weights
from qbdlab.analytic.enumeration import EnumerationSolver, graph
from qbdlab.analytic.enumeration.customers import tagged_chain
from qbdlab.analytic.enumeration.cuts import Cut
from qbdlab.analytic.enumeration.truncated import Truncated
from qbdlab.analytic.truncation.budget import Budget
from qbdlab.scenarios import (
    MAP,
    PH,
    DeclinedError,
    Erlang,
    Exponential,
    Geometric,
    InputError,
    Moment,
    Poisson,
    Queue,
    Scenario,
    Start,
)

from support.feature_queues import ONE, exactly, values_of

BURSTS = MAP(D0=[[-1.2, 0.2], [0.1, -0.3]], D1=[[1, 0], [0.1, 0.1]])
SLOTTED = PH(alpha=[0.7, 0.3], T=[[0.2, 0.3], [0, 0.4]])
MEASURES = [
    {"kind": "level_distribution", "levels": [0, 3], "at": [0, 4]},
    {"kind": "phase_distribution", "phases": [1], "at": [2]},
    {"kind": "reward", "per_level": 1, "per_arrival": 2, "per_loss": -3, "at": [5]},
    {"kind": "first_passage", "levels": [0, 4]},
    {"kind": "deviation", "levels": [0, 3]},
    {"kind": "deviation", "levels": [1], "at": [2, 9]},
    {"kind": "loss_probability"},
    {"kind": "mean", "of": "busy_servers", "at": [3]},
    {"kind": "waiting_time", "x": [0, 2], "customers": [1, 3]},
    {"kind": "quantile", "of": "waiting_time", "p": [0.9]},
    {"kind": "variance", "of": "sojourn_time"},
    {"kind": "tail", "of": "busy_period", "x": [2]},
    {"kind": "tail", "of": "passage_time", "to": 0, "x": [1, 6]},
]


@pytest.mark.parametrize(
    "queue",
    [
        Queue(arrival=BURSTS, service=Erlang(phases=2, mean=2), servers=2, capacity=6, n_policy=3),
        Queue(arrival=Poisson(rate=0.1), service=BURSTS),
        Queue(arrival=Geometric(p=0.6), service=SLOTTED, servers=2, capacity=5, time="discrete"),
        Queue(arrival=Geometric(p=0.2), service=SLOTTED, n_policy=2, time="discrete"),
    ],
)
def test_the_rules_give_a_plain_queue_its_values(queue):
    starts = [{"name": "empty", "level": 0}, {"name": "three", "level": 3, "service_phase": [0.2, 0.8]}]
    measures = [one | {"name": str(number)} for number, one in enumerate(MEASURES)]
    scenario = Scenario(model=queue, starts=starts, measures=measures)
    solver = EnumerationSolver(scenario)
    found = [value for one in scenario.measures for value in solver.evaluate(one.as_classic()).values.flat]
    assert found == pytest.approx([row["value"] for row in solve(scenario).rows], rel=1e-8, abs=1e-10)


def test_infinite_servers_fill_as_a_poisson_number():
    queue = Queue(arrival=Poisson(rate=5), service=Erlang(phases=2, mean=2), servers="inf")
    mean = 5 * (2 - 3 / math.e)  # the rate times the integral of (1 + u) exp(-u) up to 1
    exactly(queue, stats.poisson.pmf([0, 4], mean), kind="level_distribution", levels=[0, 4], at=[1], level=0)


def test_the_nth_customer_is_counted_within_its_batch():
    queue = Queue(arrival=Poisson(rate=1), service=Exponential(rate=2), batch=[0, 0, 1], capacity=9)
    # The fourth finds those of the first three who have not left: each leaves first with the chance 2/3.
    found = sum(1 - (2 / 3) ** k for k in (1, 2, 3))
    exactly(queue, [0, 0.5, 1, found / 2], kind="mean_waiting_time", customers=[1, 2, 3, 4], level=0)


def test_a_batch_jumps_over_a_level():
    queue = Queue(arrival=Poisson(rate=1), service=ONE, batch=[0, 1], capacity=2)
    exactly(queue, [2, 1], kind="first_passage", levels=[1, 2], level=0)


def test_the_orbit_of_a_start_holds_those_beyond_the_servers():
    queue = Queue(arrival=Poisson(rate=1e-30), service=ONE, retrial_rate=0.25)
    exactly(queue, [1 + 4 + 1], kind="first_passage", levels=[0], level=2)


def test_a_preempted_service_resumes():
    """The low customer's time is its service stretched by busy periods, whatever phase it is stopped in."""
    classes = [
        {"name": "high", "arrival": Poisson(rate=0.25), "service": ONE},
        {"name": "low", "arrival": Poisson(rate=1e-30), "service": Erlang(phases=3, mean=3)},
    ]
    queue, start = (
        Queue(classes=classes, discipline="preemptive"),
        {"name": "s", "level": 1, "classes": [0, 1]},
    )
    measure = {"name": "m", "kind": "first_passage", "levels": [0], "class": "low"}
    assert solve(Scenario(model=queue, starts=[start], measures=[measure])).rows[0]["value"] == pytest.approx(
        4
    )


def test_a_bulk_waits_for_those_behind():
    """At so light a load, a customer waits for none, one or two more."""
    queue = Queue(arrival=Poisson(rate=1), service=Exponential(rate=1e9), bulk=[3, 5])
    (values, _), *_ = values_of(queue, kind="tail", of="waiting_time", x=[1]).values()
    assert values == pytest.approx((1 + 2) / math.e / 3, rel=1e-6)


def test_patience_of_several_phases_needs_no_capacity():
    queue = Queue(arrival=Poisson(rate=0.05), service=ONE, patience=Erlang(phases=2, mean=1))
    found = values_of(queue, kind="abandonment_probability")
    assert found["truncation"][0] == pytest.approx(found["erlang-a"][0], rel=1e-8)


def test_a_wait_is_seen_however_seldom_the_servers_are_busy():
    queue = Queue(arrival=Poisson(rate=2), service=ONE, servers=40, patience=ONE)
    found = values_of(queue, kind="tail", of="waiting_time", x=[0])
    assert found["truncation"][0] == pytest.approx(stats.poisson.sf(39, 2), rel=1e-3, abs=0)


def classes(*loads):
    services = [ONE, Erlang(phases=2, mean=2), Exponential(rate=3)]
    return [
        {"name": name, "arrival": Poisson(rate=load / law.moment(1)), "service": law}
        for name, load, law in zip("abc", loads, services, strict=False)
    ]


def test_classes_in_order_of_arrival_need_no_capacity():
    queue = Queue(classes=classes(0.2, 0.3, 0.1))
    for asked in ({"kind": "variance", "of": "level"}, {"kind": "tail", "of": "sojourn_time", "x": [3]}):
        found = values_of(queue, **asked, **{"class": "b"})
        assert found["truncation"][0] == pytest.approx(found["workload"][0], rel=1e-9)


@pytest.mark.parametrize(
    "keys", [{"discipline": "lcfs", "patience": ONE}, {"retrial_rate": 2}, {"servers": 2, "n_policy": 3}]
)
def test_a_class_may_be_drawn_when_service_begins(keys, monkeypatch):
    asked = [
        {"kind": "level_distribution", "levels": [0, 2], "at": [3]},
        {"kind": "deviation", "levels": [1]},
        {"kind": "variance", "of": "queue_length"},
        {"kind": "throughput"},
        {"kind": "tail", "of": "waiting_time", "x": [1]},
    ]
    scenario = Scenario(
        model=Queue(classes=classes(0.5, 0.6), capacity=4, **keys),
        starts=[{"name": "s", "level": 3, "classes": [1, 2]}],
        measures=[one | {"name": str(number), "class": "b"} for number, one in enumerate(asked)],
    )
    late = [row["value"] for row in solve(scenario, "truncation").rows]
    monkeypatch.setattr(EnumerationSolver, "_draws_classes_late", lambda *_: False)
    assert len(late) == 6
    assert late == pytest.approx([row["value"] for row in solve(scenario, "truncation").rows], rel=1e-9)


def test_with_little_time_the_answer_is_rough_and_says_so():
    measure = {"name": "m", "kind": "mean", "of": "level", "class": "c"}
    scenario = Scenario(
        model=Queue(classes=classes(0.1, 0.1, 0.06), discipline="priority"), measures=[measure]
    )
    solver = EnumerationSolver(scenario)
    solver.allowance = 0.15
    value, error = (part.item() for part in solver.evaluate(scenario.measures[0].as_classic()))
    assert 1e-11 < abs(value - solve(scenario, "mg1-formulas").rows[0]["value"]) <= error < 1e-3


@pytest.mark.parametrize(
    "keys",
    [
        {"discipline": "priority", "servers": 2, "batch": [0.5, 0.5]},
        {"discipline": "preemptive", "servers": 2},
        {"discipline": "preemptive", "vacation": Erlang(phases=2, mean=1)},
    ],
)
@pytest.mark.parametrize("watched", [None, "a", "b"])
def test_patterns_stand_for_the_long_lines_of_a_full_listing(keys, watched, monkeypatch):
    queue, start = Queue(classes=classes(0.5, 0.3, 0.1), **keys), Start(name="s", level=6, classes=[1, 4, 1])
    kind, weights = queue.class_index(watched), []
    for stretches in (True, False):
        monkeypatch.setattr(graph, "is_stretchable", lambda _, stretches=stretches: stretches)
        truncated = Truncated(queue, Cut((0, 1, 2), (4, 5, 4), 2), (start,), False, Budget(5))
        assert isinstance(truncated.graph, graph.StretchedGraph) == stretches
        states, pi = truncated.states(kind), truncated.stationary
        first = Weights(truncated.starts[0], 0 * pi.vector)
        found = [one.vector @ column for one in (pi, first) for column in states]
        for sojourn in (False, True):
            chain = tagged_chain(truncated.graph, kind, Budget(5), sojourn=sojourn, by_member=False)
            moments = Moment(name="m", of="sojourn_time", orders=[1, 2])
            found += chain.answers(moments, [pi, first], Budget(5), math.inf).values.tolist()
        weights.append(found)
    assert weights[0] == pytest.approx(weights[1], rel=1e-10)


def test_three_classes_with_priorities_keep_their_digits():
    queue = Queue(classes=classes(0.15, 0.15, 0.1), discipline="priority")
    found = values_of(queue, kind="variance", of="waiting_time", **{"class": "c"})
    assert found["truncation"][0] == pytest.approx(found["mg1-formulas"][0], rel=1e-9)


def test_a_refusal_gives_the_number_of_states():
    queue = Queue(classes=classes(0.3, 0.3), batch=[0, 0, 0.9, 0.1], capacity=10**4)
    scenario = Scenario(model=queue, measures=[{"name": "m", "kind": "mean_level"}])
    solver = EnumerationSolver(scenario)
    solver.allowance = 0.3
    with pytest.raises(DeclinedError, match=r"about \d.\de\+\d+ states, and there is time to list"):
        solver.evaluate(scenario.measures[0])


def test_a_customer_who_is_never_admitted_has_no_wait():
    queue = Queue(arrival=Poisson(rate=1), service=ONE, batch=[0, 1], capacity=1)
    with pytest.raises(InputError, match="never admitted"):
        values_of(queue, kind="mean_waiting_time", customers=[2], level=0)
