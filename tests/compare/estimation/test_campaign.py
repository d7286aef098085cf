"""Every statistic of every quantity, and the queue keys that draw their own chances, against exact values."""

import math

import numpy as np
import pytest

from qbdlab.analytic import solve
from qbdlab.compare import Settings
from qbdlab.compare.estimation.campaign.campaign import Campaign
from qbdlab.compare.judging.verdicts import judge
from qbdlab.scenarios import Scenario

ROUGH = Settings(rtol=0.15, atol=0.03)


def poisson(rate):
    return {"kind": "poisson", "rate": rate}


UNIT = {"kind": "exponential", "rate": 1}
FIXED = {"kind": "deterministic", "value": 1}
MAP = {"kind": "map", "D0": [[-1.1, 0.2], [0.3, -0.5]], "D1": [[0.8, 0.1], [0, 0.2]]}
ERLANG = {"kind": "erlang", "phases": 2, "mean": 0.8}


def scenario(model, measures, **start):
    named = [measure | {"name": f"m{number}"} for number, measure in enumerate(measures)]
    fields = {"model": {"kind": "queue"} | model, "measure": named}
    return Scenario.model_validate(fields | ({"start": [start | {"name": "start"}]} if start else {}))


def simulated(model, measures, settings=ROUGH, **start):
    return Campaign(scenario(model, measures, **start), settings).run()


def of(quantity, kind="mean", **keys):
    return {"kind": kind, "of": quantity} | keys


EVERY_QUANTITY = [
    of("sojourn_time", "variance"),
    of("sojourn_time", "tail", x=[2]),
    of("sojourn_time", customers=[1, 3]),
    of("waiting_time", "moment", orders=[2], customers=[2]),
    of("queue_length"),
    of("busy_servers", "distribution", x=[0], at=[0, 2]),
    of("level", "moment", orders=[1, 3], at=[2]),
    of("busy_period"),
    of("passage_time", "quantile", to=0, p=[0.45]),
    of("passage_time", "variance", to=4),
]
CASES = {
    "map, n-policy, capacity": (
        {"arrival": MAP, "service": ERLANG, "servers": 2, "n_policy": 2, "capacity": 5},
        EVERY_QUANTITY,
        {"level": 3, "service_phase": [0, 1], "arrival_phase": [0, 1]},
    ),
    "slots, map service": (
        {
            "time": "discrete",
            "arrival": {"kind": "geometric", "p": 0.4},
            "service": {"kind": "map", "D0": [[0.2, 0.1], [0, 0.6]], "D1": [[0.6, 0.1], [0.3, 0.1]]},
            "n_policy": 2,
            "capacity": 4,
        },
        EVERY_QUANTITY,
        {"level": 2},
    ),
    "customers who may never be served": (
        {"arrival": poisson(2), "service": UNIT, "discipline": "lcfs"},
        [of(time, "tail", x=[0.5, 2], customers=[1, 3]) for time in ("waiting_time", "sojourn_time")],
        {"level": 2},
    ),
    "phases at several servers, and a general patience": (
        {"arrival": MAP, "batch": [0.5, 0, 0.5], "service": ERLANG, "servers": 2, "patience": FIXED},
        [of("queue_length"), of("sojourn_time", "tail", x=[1]), {"kind": "abandonment_probability"}],
        {},
    ),
    "retrials": (
        {"arrival": poisson(1), "service": UNIT, "servers": 2, "retrial_rate": 0.7},
        [of("level"), of("waiting_time"), {"kind": "throughput"}],
        {},
    ),
    "population and patience": (
        {"arrival": poisson(0.3), "service": ERLANG, "population": 6, "capacity": 4, "patience": UNIT},
        [{"kind": kind} for kind in ("abandonment_probability", "loss_probability", "throughput")],
        {},
    ),
    "batches in random order": (
        {
            "arrival": poisson(0.3),
            "service": UNIT,
            "batch": [0.5, 0.5],
            "capacity": 4,
            "discipline": "random",
        },
        [of("waiting_time", "moment", orders=[2]), {"kind": "loss_probability"}],
        {},
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_simulation_agrees_with_the_exact_solvers(name):
    model, measures, start = CASES[name]
    asked = scenario(model, measures, **start)
    rows = judge(asked, ROUGH, solve(asked).rows, Campaign(asked, ROUGH).run().rows)
    assert len(rows) == len(asked.points())
    assert [row for row in rows if row["verdict"] != "agree"] == []


def test_quantiles_at_atoms_and_on_whole_numbers():
    """In M/D/1 at load 0.4, six customers in ten do not wait, and P(level ≤ 1) = 0.6 exp(0.4)."""
    measures = [of(quantity, "quantile", p=[0.5]) for quantity in ("waiting_time", "sojourn_time")]
    wait, sojourn, *levels = simulated(
        {"arrival": poisson(0.4), "service": FIXED}, [*measures, of("level", "quantile", p=[0.85, 0.92])]
    ).rows
    assert (wait["low"], wait["high"]) == (0, 0)
    assert 0.85 <= sojourn["low"] <= 1 <= sojourn["high"] <= 1.15
    assert [(row["low"], row["high"]) for row in levels] == [(1, 1), (2, 2)]


def test_a_quantile_on_a_step_of_the_distribution_spans_it_and_says_so():
    model, settings = {"arrival": poisson(0.5), "service": FIXED}, Settings(budget=10**7)
    found = simulated(model, [of("level", "quantile", p=[0.5])], settings)
    assert (found.rows[0]["low"], found.rows[0]["high"]) == (0, 1)
    assert "may lie at either end" in found.notes[0]
    assert found.events <= settings.budget


def test_a_quantile_between_two_atoms_of_a_time_says_so_too():
    model = {"arrival": poisson(1), "service": {"kind": "empirical", "samples": [2, 3]}, "servers": "inf"}
    found = simulated(model, [of("sojourn_time", "quantile", p=[0.5])], Settings(budget=10**7))
    assert found.rows[0]["low"] <= 2 < 3 <= found.rows[0]["high"]
    assert "may lie at either end" in found.notes[0]


def test_events_at_one_instant_keep_their_order_through_rounding():
    """Three gaps of 0.1 end with a service of 0.3, so the departure makes room for that arrival."""
    model = {"arrival": FIXED | {"value": 0.1}, "service": FIXED | {"value": 0.3}, "capacity": 1}
    measures = [
        {"kind": "loss_probability"},
        of("sojourn_time", "distribution", x=[0.3]),
        of("level", at=[0.4]),
    ]
    rows = simulated(model, measures, level=0).rows
    assert [row["estimate"] for row in rows] == pytest.approx([2 / 3, 1, 1], abs=1e-3)


def test_what_cannot_happen_is_exactly_zero():
    model = {"arrival": poisson(2), "service": FIXED, "patience": FIXED | {"value": 0.8}}
    (late,) = simulated(model, [of("waiting_time", "tail", x=[0.8])]).rows
    (wait,) = simulated({"arrival": FIXED, "service": FIXED}, [of("waiting_time")]).rows
    assert (late["high"], wait["high"]) == (0, 0)


def test_an_infinite_variance_gets_no_interval_though_a_tail_does():
    model = {"arrival": poisson(0.3), "service": {"kind": "pareto", "shape": 3.5, "minimum": 1}}
    found = simulated(model, [of("waiting_time"), of("waiting_time", "tail", x=[0])])
    mean, delayed = found.rows
    assert mean["high"] is None
    assert "service times, whose tail gives every estimate of this an infinite variance" in found.notes[0]
    assert delayed["low"] < 0.3 * 1.4 < delayed["high"] < delayed["low"] + ROUGH.atol


RARE, LONG = 1e-8, 1e4


@pytest.mark.parametrize(
    ("keys", "mean_wait", "unseen"),
    [
        ({"service": {"kind": "lognormal", "mean": 1, "scv": 50}}, 25.5, "service times above"),
        (
            {
                "service": {"kind": "ph", "alpha": [1, 0], "T": [[-1, RARE], [0, -1 / LONG]]},
                "discipline": "lcfs",
            },
            2.0,
            "service times above",
        ),
        (
            {"vacation": {"kind": "hyperexponential", "probs": [1 - RARE, RARE], "rates": [1, 1 / LONG]}},
            3.0,
            "vacation times above",
        ),
        ({"batch": [1 - 1e-6, *[0] * 998, 1e-6]}, 2.0, "batches of over"),
    ],
)
def test_an_interval_allows_for_what_the_run_has_not_seen(keys, mean_wait, unseen):
    """The means are Pollaczek and Khinchine's, to three digits."""
    model, settings = {"arrival": poisson(0.5), "service": UNIT} | keys, Settings(budget=3 * 10**6)
    found = simulated(model, [of("waiting_time")], settings)
    assert found.rows[0]["low"] <= mean_wait <= (found.rows[0]["high"] or math.inf)
    assert unseen in found.notes[0] or "to mix" in found.notes[0]


def test_signed_laws_with_further_keys_behave_as_the_markov_laws_that_they_disguise():
    basis = np.array([[1.5, -0.5], [0.25, 0.75]])

    def disguised(matrix):
        return np.linalg.solve(basis, matrix @ basis)

    erlang = np.array([[-2.5, 2.5], [0, -2.5]])
    signed = {
        "arrival": {"kind": "rap"} | {key: disguised(np.array(MAP[key])) for key in ("D0", "D1")},
        "service": {"kind": "me", "alpha": basis[0], "T": disguised(erlang)},
    }
    keys = {"batch": [0.5, 0, 0.5], "patience": {"kind": "exponential", "rate": 0.3}, "capacity": 6}
    measures = [of("level"), {"kind": "abandonment_probability"}, of("level", at=[2])]
    exact = solve(scenario({"arrival": MAP, "service": ERLANG} | keys, measures, level=2)).rows
    for row, truth in zip(simulated(signed | keys, measures, level=2).rows, exact, strict=True):
        assert row["low"] < truth["value"] < row["high"] < 1.2 * row["low"]


def test_a_plateau_that_no_run_meets_leaves_the_busy_period_open():
    rates = {0: (0.4, 0), 1: (0.4, 1), 18: (0.9999, 1)}
    levels = [
        {"from": first, "up": up, "local": -up - down} | ({"down": down} if down else {})
        for first, (up, down) in rates.items()
    ]
    asked = Scenario.model_validate(
        {
            "model": {"kind": "qbd", "levels": levels},
            "measure": [of("busy_period", "moment", orders=[2], name="b")],
        }
    )
    found = Campaign(asked, Settings(budget=10**7)).run()
    # Without the plateau it is 2 / 0.6³. One busy period in 1e7 gets there, and adds about 2 / 0.0001³.
    assert found.rows[0]["estimate"] == pytest.approx(2 / 0.6**3, rel=0.1)
    assert (found.rows[0]["high"] or math.inf) > 100
    assert "level 18" in found.notes[0]


def test_a_note_speaks_of_the_whole_budget_and_not_of_one_parts_share():
    measures = [of("sojourn_time", "mean") | {"rtol": 1e-4}, of("level", "variance")]
    found = simulated({"arrival": poisson(0.5), "service": FIXED}, measures, Settings(budget=4 * 10**6))
    assert "the budget of 4,000,000 events" in found.notes[0]
