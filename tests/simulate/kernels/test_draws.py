import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from qbdlab.simulate.kernels import random_bits as bits
from qbdlab.simulate.kernels.jumps import tabulate
from qbdlab.simulate.observers import moments


@numba.njit
def draws(words, size):
    state = bits.load(words)
    raw, exponential = np.empty(size, np.uint64), np.empty(size)
    for i in range(size):
        state, raw[i] = bits.word(state)
    for i in range(size):
        state, exponential[i] = bits.exponential(state)
    return raw, exponential


def test_the_generator_is_numpys_sfc64():
    reference = np.random.SFC64(7)
    raw, _ = draws(reference.state["state"]["state"].copy(), 1000)
    np.testing.assert_array_equal(raw, reference.random_raw(1000))


def test_the_ziggurat_is_exponential_out_into_its_tail():
    _, sample = draws(bits.seed_words(np.random.default_rng(1)), 4_000_000)
    edges = np.concatenate([np.linspace(0, 0.2, 20, endpoint=False), np.linspace(0.2, 11, 200), [np.inf]])
    expected = len(sample) * -np.diff(np.exp(-edges))
    assert stats.chisquare(np.histogram(sample, edges)[0], expected).pvalue > 1e-4


@given(st.lists(st.lists(st.floats(1e-9, 1e3), min_size=1, max_size=9), min_size=1, max_size=3))
def test_alias_tables_give_each_jump_its_weight(weights):
    jumps = tabulate(weights, discrete=False)
    width = 1 << jumps.shift
    own = jumps.cells["cutoff"] / 2.0**64
    chances = (own + np.bincount(jumps.cells["alias"].astype(int), 1 - own, len(own))).reshape(
        -1, width
    ) / width
    for row, found in zip(weights, chances, strict=True):
        np.testing.assert_allclose(found[: len(row)], np.divide(row, sum(row)), atol=1e-14)
        assert not found[len(row) :].any()


@pytest.mark.parametrize("cut", [0, 1, 400, 1000])
def test_summaries_in_pieces_equal_those_of_the_whole(cut):
    sample = 1e6 + np.random.default_rng(2).exponential(size=(1, 1000))
    sample[0, ::7] = np.nan
    first, second = moments.no_observations(1), moments.no_observations(1)
    moments.observe(sample[:, :cut].copy(), first)
    for piece in np.array_split(sample[:, cut:], 3, axis=1):
        moments.observe(piece.copy(), second)
    seen = sample[~np.isnan(sample)]
    gaps = seen - seen.mean()
    expected = [len(seen), seen.mean(), (gaps**2).sum(), (gaps**3).sum(), seen.min(), seen.max()]
    np.testing.assert_allclose(moments.merge(first, second)[:, 0], expected, rtol=1e-8)
