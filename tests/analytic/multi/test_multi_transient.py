import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import poisson

from qbdlab.analytic import solve
from qbdlab.scenarios import LevelDistribution, MeanLevel, PhaseDistribution, Scenario, Start

from support.lattices import assert_covered, dense_generator, independent, lattice, random_lattice

SOLVERS = ["multi-uniformization", "truncation"]


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(("slot", "times"), [(None, [1.5, 0, 0.25]), (0.1, [9, 0, 1])])
def test_random_models_against_dense_algebra(slot, times, solver):
    model = random_lattice(np.random.default_rng(3), 2, 2, slot=slot)
    Q = dense_generator(model, 15)
    moves = [np.linalg.matrix_power(np.eye(len(Q)) + Q, t) if slot else expm(Q * t) for t in times]
    starts = [Start(name="a", level=(0, 0), phase=[1, 0]), Start(name="b", level=(3, 1), phase=[0.3, 0.7])]
    laws = np.array([[s.phase @ P.reshape(15, 15, 2, -1)[s.level] for P in moves] for s in starts])
    laws = laws.reshape(2, 3, 15, 15, 2)
    measures = [
        LevelDistribution(name="joint", levels=[(0, 0), (3, 1)], phase=2, at=times),
        PhaseDistribution(name="phase", phases=[1], at=times),
        MeanLevel(name="mean", at=times),
    ]
    means = np.einsum("stijp,mij->stm", laws, np.indices((15, 15)))
    expected = [*laws[:, :, [0, 3], [0, 1], 1].flat, *laws[..., 0].sum(axis=(2, 3)).flat, *means.flat]
    solution = solve(Scenario(model=model, starts=starts, measures=measures), solver)
    assert_covered(solution, expected, within=1e-8, slack=1e-12)


@pytest.mark.parametrize("solver", SOLVERS)
def test_an_unstable_model_far_from_the_origin(solver):
    measures = [
        MeanLevel(name="mean", at=[10]),
        LevelDistribution(name="joint", levels=[(10**6 + 20, 490), (0, 0)], at=[10]),
    ]
    starts = [Start(name="far", level=(10**6, 500))]
    scenario = Scenario(model=lattice({(1, 0): 2, (0, -1): 1}), starts=starts, measures=measures)
    expected = [10**6 + 20, 490, poisson.pmf(20, 20) * poisson.pmf(10, 10), 0]
    assert_covered(solve(scenario, solver), expected, slack=1e-15)


def test_independent_queues_in_three_dimensions_move_as_in_one():
    def means(loads, level):
        starts, measures = [Start(name="start", level=level)], [MeanLevel(name="mean", at=[4])]
        return solve(Scenario(model=independent(*loads), starts=starts, measures=measures))

    alone = [means([load], (level,)).rows[0]["value"] for load, level in [(0.3, 2), (1.2, 0), (0.6, 5)]]
    assert_covered(means([0.3, 1.2, 0.6], (2, 0, 5)), alone, slack=1e-10)


def test_a_very_long_horizon_ends_at_the_stationary_distribution():
    starts, measures = [Start(name="start", level=(4, 0))], [MeanLevel(name="mean", at=[0, 1e12])]
    scenario = Scenario(model=independent(0.5, 0.2), starts=starts, measures=measures)
    assert_covered(solve(scenario), [4, 0, 1, 0.25])
    assert "too many" in solve(scenario, "truncation").declined["mean"]


def test_a_front_that_outgrows_memory_is_refused(monkeypatch):
    monkeypatch.setattr("qbdlab.analytic.multi.uniformization.MEMORY", 1e6)
    starts, measures = [Start(name="start", level=(0, 0))], [MeanLevel(name="mean", at=[1000])]
    scenario = Scenario(model=independent(2, 2), starts=starts, measures=measures)
    assert "the box is too large" in solve(scenario, "multi-uniformization").declined["mean"]
