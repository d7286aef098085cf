"""The blocks that a user's solver is given of a queue with further features."""

import json

import numpy as np
import pytest
from scipy.linalg import expm

from qbdlab.analytic import solve
from qbdlab.compare.external.problem import Problem
from qbdlab.reports import export
from qbdlab.scenarios import DeclinedError, Erlang, Exponential, Geometric, Poisson, Queue, Scenario

PLAIN = {"arrival": Poisson(rate=0.3), "service": Erlang(phases=2, mean=1)}
SLOTTED = {"arrival": Geometric(p=0.3), "service": Geometric(p=0.6), "time": "discrete"}


def scenario_of(**keys):
    measure = {"name": "m", "kind": "level_distribution", "levels": "0:6", "at": [3]}
    return Scenario(model=Queue(**PLAIN | keys), starts=[{"name": "s", "level": 3}], measures=[measure])


@pytest.mark.parametrize(
    "keys",
    [
        {"batch": [0.5, 0, 0.5], "servers": 2},
        {"vacation": Erlang(phases=2, mean=2), "n_policy": 2},
        {"retrial_rate": 2, "patience": Exponential(rate=1), "servers": 2},
        {"population": 8},
        {"batch": [0.5, 0.5], **SLOTTED},
    ],
)
def test_the_steps_and_the_start_give_the_transient_distribution(keys):
    problem = Problem(scenario := scenario_of(capacity=6, **keys))
    ends = np.cumsum([0, *(len(problem.steps(level)[0]) for level in range(7))])
    places, Q = [slice(*ends[level : level + 2]) for level in range(7)], np.zeros((ends[-1],) * 2)
    for level in range(7):
        for move, block in problem.steps(level).items():
            Q[places[level], places[level + move]] = block
    later = (
        problem.starts[0].phase
        @ (np.linalg.matrix_power(Q, 3) if problem.discrete else expm(3 * Q))[places[3]]
    )
    expected = [row["value"] for row in solve(scenario, "truncation").rows]
    assert np.add.reduceat(later, ends[:-1]) == pytest.approx(expected, abs=1e-12)


def test_only_blocks_that_repeat_are_offered_as_such():
    batches = Problem(scenario_of(batch=[0.5, 0.5]))
    assert (batches.thresholds, batches.repeats_from, list(batches.steps(2))) == ((0, 1, 2), 2, [-1, 0, 1, 2])
    assert Problem(scenario_of(vacation=Exponential(rate=1))).up.sum(axis=1) == pytest.approx([0.3] * 3)
    for keys, cause in [
        ({"batch": [0, 1]}, "jump"),
        ({"retrial_rate": 1}, "change"),
        ({"bulk": [1, 2]}, "bulk"),
    ]:
        with pytest.raises(DeclinedError, match=cause):
            _ = Problem(scenario_of(**keys)).down


@pytest.mark.parametrize(
    "keys",
    [
        {"batch": [0.5, 0.5], "patience": Exponential(rate=1), "servers": 2, "capacity": 12},
        {"retrial_rate": 2, "n_policy": 3},
        {"population": 9, "vacation": Exponential(rate=1)},
        {"servers": "inf", "service": Exponential(rate=1)},
        {"servers": "inf", "capacity": 5},
    ],
)
def test_the_export_has_the_steps_of_every_level(keys, tmp_path):
    problem = Problem(scenario := scenario_of(**keys))
    entries = json.loads(export(scenario, out=tmp_path)[0].read_text())["level_dependent_steps"]
    for level in range((problem.top or 20) + 1):
        *_, entry = (one for one in entries if one["from"] <= level)
        assert [step["move"] for step in entry["steps"]] == list(problem.steps(level))
        for step in entry["steps"]:
            block = step["block"] + (level - entry["from"]) * np.array(step["per_level"])
            assert block == pytest.approx(problem.steps(level)[step["move"]], abs=1e-12)
