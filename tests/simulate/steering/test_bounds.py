"""The bounds on what a run of a queue has not seen, against what it would miss."""

import numpy as np

from qbdlab.analytic import solve
from qbdlab.scenarios import (
    Deterministic,
    Empirical,
    FirstPassage,
    Hyperexponential,
    Mean,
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
