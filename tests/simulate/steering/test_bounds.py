"""The bounds on what a run of a queue has not seen, against what it would miss."""

import numpy as np
import pytest

from benchmarks.hostile.shocks import effects
from qbdlab.analytic import solve
from qbdlab.scenarios import (
    Deterministic,
    Empirical,
    Exponential,
    FirstPassage,
    Hyperexponential,
    Mean,
    MeanLevel,
    Pareto,
    Poisson,
    Queue,
    Scenario,
    Start,
)
from qbdlab.simulate.steering.bounds.inventory import bounded_audits
from qbdlab.simulate.steering.experiment import RARITIES


def bound(scenario, rarity):
    (audit,), _ = bounded_audits(scenario, np.random.default_rng(0))
    return audit.above[np.searchsorted(-RARITIES, -rarity), 0]


def test_a_shock_that_meets_no_customer_of_a_rare_class_counts_as_unseen():
    """A long job comes once in 40,000 events, and finds a rare customer to hold up once in 3,000 times."""
    classes = [
        {"name": "rare", "arrival": Poisson(rate=1e-6), "service": Deterministic(value=1)},
        {"name": "common", "arrival": Poisson(rate=0.01), "service": Empirical(samples=[1] * 19_999 + [300])},
    ]
    wait = Mean(name="wait", of="waiting_time", customer_class="rare")
    scenario = Scenario(model=Queue(classes=classes, discipline="priority"), measures=[wait])
    part_of_cobhams_formula = 0.01 * 300**2 / 20_000 / 2
    assert bound(scenario, 1e-6) > part_of_cobhams_formula


def test_a_passage_has_as_many_draws_as_it_is_long_though_its_climb_is_short():
    def climb(arrival, service):
        measures, starts = [FirstPassage(name="up", levels=[6])], [Start(name="near", level=5)]
        return Scenario(model=Queue(arrival=arrival, service=service), measures=measures, starts=starts)

    gaps, brief = Hyperexponential(probs=[1 - 1e-9, 1e-9], rates=[1, 1e-7]), Deterministic(value=0.5)
    usual = solve(climb(Poisson(rate=1), {"kind": "erlang", "phases": 4, "mean": 0.5})).rows[0]["value"]
    assert usual > 100  # and it is longer still with constant service
    assert bound(climb(gaps, brief), 1e-4) > usual * 1e-9 * 1e7


@pytest.mark.parametrize("seed", [2, 6, 12, 13])
def test_the_audit_allows_for_the_exact_effect_of_a_rare_long_interval(seed):
    found = dict(effects(seed))
    assert len(found) > 5
    assert max(found.values()) <= 1


def test_those_who_leave_a_full_queue_make_room_for_more_victims():
    def wait(service):
        queue = Queue(arrival=Poisson(rate=1), service=service, capacity=3, patience=Exponential(rate=1 / 3))
        return Scenario(model=queue, measures=[Mean(name="wait", of="waiting_time")])

    stuck = wait(Hyperexponential(probs=[1 - 1e-9, 1e-9], rates=[1, 1e-3]))
    effect = solve(stuck).rows[0]["value"] - solve(wait(Exponential(rate=1))).rows[0]["value"]
    assert 1e-7 < effect < bound(stuck, 3e-9)


@pytest.mark.parametrize("patience", [Exponential(rate=1e-6), Pareto(shape=1.5, minimum=1)])
def test_a_patient_customer_waits_no_longer_than_it_is_made_to(patience):
    queue = Queue(
        arrival=Poisson(rate=0.5), service=Exponential(rate=1), patience=patience, discipline="lcfs"
    )
    assert bound(Scenario(model=queue, measures=[MeanLevel(name="level")]), 1e-7) < 1e-3
