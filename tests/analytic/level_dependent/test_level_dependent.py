"""The kernel for level-dependent QBDs, against closed forms and dense linear algebra."""

import numpy as np
import pytest
from scipy import stats

from qbdlab.analytic.chain import Blocks
from qbdlab.analytic.level_dependent import LinearGrowth, level_dependent_distribution
from qbdlab.analytic.level_dependent.tail_bound import lyapunov_above
from qbdlab.scenarios import DeclinedError
from qbdlab.scenarios.fields.balance import stationary_vector


def chain(base, per_level):
    """A chain that has `base` + n `per_level` at level n, each as down, local, up."""
    base, slope = (
        Blocks(**dict(zip(("down", "local", "up"), map(np.atleast_2d, np.array(three, float)), strict=True)))
        for three in (base, per_level)
    )
    line = LinearGrowth(0, base, slope)

    def blocks(level):
        found = line.at(level)
        return found if level else Blocks(down=found.down[:, :0], local=found.local, up=found.up)

    return blocks, LinearGrowth(1, line.at(1), slope)


def dense(blocks, levels):
    size = len(blocks(0).local)
    rates = np.zeros((levels, size, levels, size))
    for level in range(levels):
        for move, block in blocks(level).by_move().items():
            rates[level, :, min(level + move, levels - 1)] += block
    return stationary_vector(rates.reshape(levels * size, -1))


@pytest.mark.parametrize(("mean", "floor"), [(0.001, 1e-20), (7, 1e-3), (7, 1e-150), (900, 1e-20)])
def test_infinite_servers_are_poisson_and_the_bound_covers_the_tail(mean, floor):
    blocks, growth = chain((0, 0, mean), (1, 0, 0))
    found = level_dependent_distribution(blocks, growth=growth, floor=floor)
    assert stats.poisson.sf(found.cut, mean) <= found.beyond <= floor
    exact = stats.poisson.pmf(found.levels, mean)
    assert found.probabilities == pytest.approx(exact, rel=1e-10 + floor, abs=1e-290)
    assert abs(found.probabilities @ found.levels - mean) <= (found.errors + found.beyond) @ found.levels


def test_a_rare_phase_with_a_far_mode_is_not_cut_off():
    """The probabilities fall to 1e-12 by level 20, and the last term is small long before the second mode."""
    zero, switching = np.zeros((2, 2)), [[0, 1e-16], [1e-4, 0]]
    blocks, growth = chain((zero, switching, np.diag([1, 300])), (np.eye(2), zero, zero))
    found = level_dependent_distribution(blocks, growth=growth)
    assert found.cut > 350
    assert found.probabilities[found.levels > 150].sum() == pytest.approx(1e-12, rel=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_random_chains_match_a_dense_solution(seed):
    rng = np.random.default_rng(seed)
    base, slope = rng.exponential(size=(2, 3, 2, 2)) * (rng.random((2, 3, 2, 2)) < 0.8)
    base[0] += 3 * base[2].sum() * np.eye(2) + 0.1
    slope[0] += (3 * slope[2].sum() + 0.1) * np.eye(2)
    blocks, growth = chain(base, slope * (seed % 2))
    found, exact = level_dependent_distribution(blocks, growth=growth), dense(blocks, 140)
    shared = min(len(exact), len(found.levels))
    miss = np.abs(found.probabilities[:shared] - exact[:shared])
    assert (miss <= found.errors[:shared] + found.beyond).all()
    assert found.errors.sum() < 1e-12


def test_a_long_geometric_tail_keeps_its_mean():
    blocks, growth = chain((1, 0, 0.9999), (0, 0, 0))
    found = level_dependent_distribution(blocks, growth=growth)
    assert (
        abs(found.probabilities @ found.levels - 0.9999 / (1 - 0.9999)) <= found.errors @ found.levels < 1e-4
    )


def test_a_top_level_is_kept_if_it_is_near_and_cut_if_it_is_far():
    blocks, growth = chain((0, 0, 5), (1, 0, 0))
    near, far = (level_dependent_distribution(blocks, growth=growth, top=top) for top in (6, 10**9))
    assert (near.cut, near.beyond) == (6, 0)
    assert near.probabilities[-1] == pytest.approx(stats.poisson.pmf(6, 5) / stats.poisson.cdf(6, 5))
    assert far.cut < 100


@pytest.mark.parametrize(("base", "per_level"), [((1, 0, 1), (0, 0, 0)), ((9, 0, 1), (1, 0, 1.001))])
def test_an_unstable_chain_has_no_bound(base, per_level):
    """The second falls steeply for 8,000 levels before it drifts up."""
    blocks, growth = chain(base, per_level)
    assert lyapunov_above(growth, 20) is None
    with pytest.raises(DeclinedError, match="no bound"):
        level_dependent_distribution(blocks, growth=growth)
