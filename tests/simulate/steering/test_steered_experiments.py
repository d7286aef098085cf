"""Each steered estimator on its own, against the exact solvers."""

import numpy as np
import pytest

from qbdlab.analytic import solve
from qbdlab.scenarios import Scenario
from qbdlab.simulate.experiments.mixing import long_run_starts
from qbdlab.simulate.experiments.preparation import steerable_engine
from qbdlab.simulate.kernels.elimination import AbsorbingChain
from qbdlab.simulate.steering.choice import steered_experiments
from qbdlab.simulate.steering.screening import screen_long_run
from qbdlab.simulate.steering.tail import find_tail
from qbdlab.simulate.steering.zeros import proved_zeros

from support.cases import case

EXPONENTIAL = {"kind": "exponential", "rate": 1}
BURSTY = {"kind": "map", "D0": [[-0.3, 0.1], [0.2, -0.9]], "D1": [[0.2, 0], [0, 0.7]]}
SLOTTED = {"kind": "map", "D0": [[0.8, 0.1], [0.2, 0.4]], "D1": [[0.1, 0], [0, 0.4]]}
GAMMA = {"kind": "gamma", "mean": 1, "scv": 0.4}
ME = {"kind": "me", "alpha": [3, -1, -1], "T": [[-1, 0, 0], ["-2/3", -1, 1], ["2/3", -1, -1]]}


def queue(arrival, service, *measures, level=0, **keys):
    return Scenario.model_validate(
        {
            "model": {"kind": "queue", "arrival": arrival, "service": service, **keys},
            "start": [{"name": "start", "level": level}],
            "measure": [measure | {"name": str(number)} for number, measure in enumerate(measures)],
        }
    )


def finite(*measures, **keys):
    return queue(BURSTY, EXPONENTIAL, *measures, capacity=20, **keys)


def slotted(*measures):
    return queue(SLOTTED, {"kind": "geometric", "p": 0.3}, *measures, time="discrete", servers=2, capacity=14)


LOSS, MEAN, WAIT = {"kind": "loss_probability"}, {"kind": "mean_level"}, {"kind": "mean_waiting_time"}
CLIMB = {"kind": "first_passage", "levels": [12]}
DEVIATIONS = [{"kind": "deviation", "levels": [0], **at} for at in ({}, {"at": [2]})]
LATER = [
    {"kind": "level_distribution", "levels": [12], "at": [6]},
    {"kind": "reward", "per_level": 1, "per_loss": 1, "at": [6]},
]
HEAVY = {"kind": "map", "D0": [[-1.498, 1], [1, -2.5]], "D1": [[0.498, 0], [0, 1.5]]}

CASES = {
    "regenerative": (
        0,
        lambda: finite(LOSS, MEAN, WAIT, {"kind": "waiting_time", "x": [1]}, CLIMB, *DEVIATIONS),
    ),
    "regenerative, in slots": (0, lambda: slotted(LOSS, MEAN, WAIT, CLIMB, *DEVIATIONS)),
    "regenerative, with a heavy tail": (0, lambda: queue(HEAVY, EXPONENTIAL, MEAN, WAIT, DEVIATIONS[0])),
    "splitting, in the long run": (1, lambda: finite(LOSS, MEAN, WAIT)),
    "splitting, to a level": (1, lambda: finite(CLIMB)),
    "splitting, at times": (0, lambda: finite(*LATER)),
    "splitting, in slots": (0, lambda: slotted(LATER[0] | {"levels": [5]}, LATER[1])),
    "splitting, for a customer": (0, lambda: finite(WAIT | {"customers": [8]}, servers=5)),
    "splitting, with an orbit": (0, lambda: queue({"kind": "poisson", "rate": 0.2}, ME, LOSS, capacity=8)),
    "splitting, with general laws": (0, lambda: queue(GAMMA, EXPONENTIAL, LOSS, servers=2, capacity=12)),
}


@pytest.mark.parametrize("name", CASES)
def test_a_steered_estimate_is_near_the_exact_value(name):
    number, build = CASES[name]
    scenario, rng = build(), np.random.default_rng(0)
    experiment = steered_experiments(scenario)[number]
    assert name.startswith(experiment.name)
    design = experiment.survey(10**8, rng).design
    values = experiment.run(
        design, max(design["least size"], int(0.2 * experiment.nominal_speed), 3_000_000), rng
    ).values
    exact = np.array([row["value"] for row in solve(scenario).rows])[experiment.points]
    error = values.std(axis=0, ddof=1) / np.sqrt(len(values))
    assert (error < 0.15 * np.abs(exact)).all()
    assert (np.abs(values.mean(axis=0) - exact) < 4 * error).all()


def test_elimination_keeps_the_digits_of_a_gamblers_long_wait():
    levels = np.arange(41)
    ends = np.tile(levels, 2), np.concatenate([np.maximum(levels - 1, 0), np.minimum(levels + 1, 40)])
    chain = AbsorbingChain(*ends, np.repeat([0.9, 0.1], 41), levels == 40)
    steps = sum((9 ** (n + 1) - 1) / 0.8 for n in range(40))
    assert chain.rewards(np.ones(41))[0] == pytest.approx(steps, rel=1e-12)
    assert chain.visits(1.0 * (levels == 0)).sum() == pytest.approx(steps, rel=1e-12)


@pytest.mark.parametrize(
    ("arrival", "forgets"),
    [
        (HEAVY, True),
        (
            {"kind": "map", "D0": [[-0.5 - 1e-7, 1e-7], [1e-7, -0.99 - 1e-7]], "D1": [[0.5, 0], [0, 0.99]]},
            False,
        ),
        ({"kind": "map", "D0": [[-0.99, 0], [0, -0.99]], "D1": [[0, 0.99], [0.99, 0]]}, True),
    ],
)
def test_a_stay_in_the_tail_is_restarted_only_if_the_way_down_forgets(arrival, forgets):
    scenario = queue(arrival, EXPONENTIAL, MEAN)
    assert (find_tail(scenario.model, steerable_engine(scenario), 0).restart is not None) == forgets


def test_a_phase_that_follows_the_parity_of_the_level_is_never_forgotten():
    up, down = [[0, 0.99], [0.99, 0]], [[0, 1], [1, 0]]
    levels = [
        {"from": 0, "local": [[-1.99, 1], [1, -1.99]], "up": up},
        {"from": 1, "down": down, "local": [[-1.99, 0], [0, -1.99]], "up": up},
    ]
    document = {"model": {"kind": "qbd", "levels": levels}, "measure": [MEAN | {"name": "mean"}]}
    scenario = Scenario.model_validate(document)
    assert find_tail(scenario.model, steerable_engine(scenario), 0).restart is None


@pytest.mark.parametrize(
    ("name", "passes"), [("mm1", True), ("verdicts/plateau", False), ("verdicts/rare-phase", False)]
)
def test_only_a_model_with_no_rare_rule_is_spared_its_audit(name, passes):
    scenario = case(name)
    start, rng = long_run_starts(scenario)[0], np.random.default_rng(0)
    assert screen_long_run(steerable_engine(scenario), start, 1e6, rng).passed == passes


def test_reachability_proves_the_zeros_and_no_others():
    # In three slots the level climbs by three at most, and it never passes the capacity.
    scenario = slotted(
        {"kind": "level_distribution", "levels": [3, 4], "at": [3]},
        {"kind": "level_distribution", "levels": [14, 15]},
    )
    exact = [row["value"] == 0 for row in solve(scenario, "truncation").rows]
    proved = proved_zeros(scenario, steerable_engine(scenario))
    assert exact == [False, True, False, True]
    assert proved.tolist() == exact


def test_splitting_does_not_settle_on_a_rare_plateau_though_its_trials_pass_by_luck(monkeypatch):
    # The mean is 8.05, and 0.458 without the plateau.
    steps = [(0, 0.0), (1, 1.0), (18, 0.314005)]
    levels = [
        {"from": first, "up": 0.314, "local": -0.314 - down} | ({"down": down} if down else {})
        for first, down in steps
    ]
    model = {"kind": "qbd", "levels": levels}
    splitting = steered_experiments(Scenario(model=model, measures=[MEAN | {"name": "mean"}]))[1]
    stragglers = splitting.population.stragglers
    monkeypatch.setattr(
        splitting.population, "stragglers", lambda found: stragglers(found) if len(found.counts) > 3 else None
    )
    survey = splitting.survey(3 * 10**6, np.random.default_rng(0))
    assert survey.design is None
    assert all(np.isinf(audit.above).all() for _, audit in survey.audits)
