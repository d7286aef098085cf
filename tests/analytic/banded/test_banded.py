"""Banded chains, against dense linear algebra on the steps as they are written."""

import numpy as np
import pytest
from scipy.linalg import expm

from qbdlab.analytic import applicable_solvers, drift_of, solve
from qbdlab.scenarios import (
    Band,
    Banded,
    Deviation,
    Expectation,
    FirstPassage,
    Jump,
    LevelDistribution,
    MeanLevel,
    Reward,
    Scenario,
    ScenarioError,
    Start,
    UnstableModelError,
    Variance,
)

from support.answers import assert_exact
from support.dense import stationary


def banded(entries, phases=lambda level: 2, discrete=False):
    """Random blocks. Each entry is its first level, and the weight of each move."""
    rng, bands = np.random.default_rng(0), []
    for first, weights in entries:
        rows = phases(first)
        blocks = {
            m: w * rng.uniform(0.5, 1, (rows, phases(max(first + m, 0))))
            for m, w in ({0: 1} | weights).items()
        }
        totals = sum(block.sum(axis=1) for block in blocks.values())
        if discrete:
            blocks = {move: block / totals[:, None] for move, block in blocks.items()}
        else:
            blocks[0] -= np.diag(totals)
        bands.append(
            Band(first=first, steps=[Jump(move=move, block=block) for move, block in blocks.items()])
        )
    return Banded(levels=bands, time="discrete" if discrete else "continuous")


MODELS = {
    "M/G/1 type": banded(
        [(0, {2: 1, 7: 0.1}), (1, {-1: 4, 3: 0.3}), (2, {-1: 4, 1: 0.5, 3: 0.3})], lambda n: 2 + (n == 0)
    ),
    "GI/M/1 type": banded([(0, {-4: 0.5, -1: 1, 1: 1})], discrete=True),
    "both ways": banded([(0, {-3: 1, 2: 0.5}), (5, {-2: 2, 3: 0.3})]),
    "finite": banded([(0, {-1: 1, 3: 1}), (6, {-2: 1})]),
    "even levels": banded([(0, {-2: 2, 2: 0.5})]),
}


def dense(model, top=160):
    """The generator, the level of each state, and its rate of steps up."""
    top = model.top or top
    levels = np.repeat(np.arange(top + 1), [model.phases(level) for level in range(top + 1)])
    Q, rising = -np.eye(len(levels)) * model.discrete, np.zeros(len(levels))
    for level in range(top + 1):
        for step in model.entry(level).steps:
            Q[np.ix_(levels == level, levels == np.clip(level + step.move, 0, top))] += step.block
            rising[levels == level] += step.block.sum(axis=1) * (step.move > 0)
    return Q, levels, rising


@pytest.mark.parametrize("name", MODELS)
def test_every_solver_matches_dense_algebra(name):
    model, start = MODELS[name], Start(name="four", level=4, phase=[0.25, 0.75])
    Q, levels, rising = dense(model)
    pi, initial, asked = stationary(Q), np.zeros(len(Q)), levels[:, None] == [0, 2, 8]
    initial[levels == 4] = start.phase
    flow = np.linalg.matrix_power(Q + np.eye(len(Q)), 3) if model.discrete else expm(3 * Q)
    deviation = np.linalg.inv(pi - Q) - pi
    earned, second = levels + 2 * rising, np.arange(len(Q)) - np.searchsorted(levels, levels) == 1
    exact = {
        LevelDistribution(name="m", levels=[0, 2, 8]): pi @ asked,
        Variance(name="m", of="level"): pi @ levels**2 - (pi @ levels) ** 2,
        Expectation(name="m", function=[{"from": 5, "quadratic": [0, 1]}]): pi
        @ (levels**2 * (levels >= 5) * second),
        Reward(name="m", per_level=1, per_arrival=2): pi @ earned,
        Reward(name="m", per_level=1, per_arrival=2, at=[3]): (
            3 * pi + (initial - initial @ flow) @ deviation
        )
        @ earned,
        MeanLevel(name="m", at=[3]): initial @ flow @ levels,
        Deviation(name="m", levels=[0, 2, 8]): initial @ deviation @ asked,
        Deviation(name="m", levels=[2], at=[3]): (initial - initial @ flow) @ deviation @ asked[:, 1],
        FirstPassage(name="m", levels=[0, 2, 8]): [
            initial[away] @ np.linalg.solve(-Q[away][:, away], np.ones(away.sum())) for away in ~asked.T
        ],
    }
    for measure, values in exact.items():
        solvers = applicable_solvers(Scenario(model=model, starts=[start], measures=[measure]))
        assert len(solvers) >= 2 - isinstance(measure, Variance)
        for solver in solvers:
            assert_exact(solver, model, measure, values, starts=[start], within=1e-7, slack=1e-9)


@pytest.mark.parametrize("solver", ["skip-free", "banded-qbd"])
def test_a_load_of_0_9999_keeps_eight_digits(solver):
    load = 0.9999  # of batches of three, and of a server that takes up to two at once
    steps = {-1: 1, 0: -1 - load / 3, 3: load / 3}, {-2: 0.5, 0: -0.5 - load, 1: load}
    root = (np.sqrt(1 + 8 * load) - 1) / 2
    for moves, exact in zip(steps, (2 * load / (1 - load), root / (1 - root)), strict=True):
        model = Banded(levels=[Band(first=0, steps=[Jump(move=m, block=rate) for m, rate in moves.items()])])
        assert drift_of(model).load == pytest.approx(load)
        assert_exact(solver, model, MeanLevel(name="m"), exact, within=1e-8, slack=1e-11)


def test_a_drift_upward_is_reported():
    with pytest.raises(UnstableModelError, match=r"unstable, with load.*its drift is \+"):
        solve(Scenario(model=banded([(0, {-1: 2, 5: 1})]), measures=[MeanLevel(name="m")]))


@pytest.mark.parametrize(
    ("steps", "cause"),
    [
        ([(0, -1), (2, 0.5)], "row 1 of move 0 . move 2 sums to -0.5"),
        ([(0, -1), (2, 1), (2, 0)], "the move 2 stands twice"),
        ([(0, -1), (1, [[0.5, 0.5]])], "level 1, where it leads, has 1 phases"),
        ([(0, -1), (1.5, 1)], "whole number"),
        ([(0, -1), (5000, 1)], "above the limit"),
    ],
)
def test_bad_steps_are_refused(steps, cause):
    with pytest.raises(ScenarioError, match=cause):
        Banded(levels=[{"from": 0, "steps": [{"move": move, "block": block} for move, block in steps]}])


def test_levels_that_never_meet_are_refused():
    apart = banded([(0, {2: 1}), (2, {-2: 2, 2: 1})])
    with pytest.raises(ScenarioError, match="several closed classes"):
        Scenario(model=apart, measures=[MeanLevel(name="m")])
