import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

from qbdlab.scenarios import (
    ME,
    PH,
    RAP,
    Erlang,
    Exponential,
    Hyperexponential,
    InputError,
    MeanLevel,
    NegativeIntensityError,
    Poisson,
    Queue,
    Scenario,
)
from qbdlab.simulate import Sampler, check_model

from support.orbits import FLOW, bean_me, bean_rap

SIZE = 200_000
LEVEL = 1e-4


def bean_cdf(t):
    return 1 - np.exp(-t) * (5 - 2 * np.cos(t)) / 3


@pytest.mark.parametrize(
    ("process", "cdf"),
    [
        (bean_me(), bean_cdf),
        (Exponential(rate=3), stats.expon(scale=1 / 3).cdf),
        (Erlang(phases=12, mean=6), stats.gamma(12, scale=0.5).cdf),
        (
            Hyperexponential(probs=[0.5, 0.5], rates=[1e6, 1e-3]),
            lambda t: 1 - (np.exp(-1e6 * t) + np.exp(-1e-3 * t)) / 2,
        ),
    ],
    ids=["complex eigenvalues", "one phase", "repeated eigenvalues", "stiff"],
)
def test_intervals_have_the_known_distribution(process, cdf):
    sample = Sampler(process, seed=1).sample(SIZE)
    assert stats.kstest(sample, cdf).pvalue > LEVEL
    assert len(np.unique(sample)) == SIZE  # no time grid


@pytest.mark.parametrize("process", [bean_rap(), RAP(D0=-np.diag(1.0 + np.arange(6)), D1=np.tri(6))])
def test_an_interval_takes_the_orbit_where_the_matrix_exponential_does(process):
    sampler = Sampler(process, seed=5)
    for _ in range(200):
        expected = sampler.phase @ expm(process.D0 * sampler.sample(1)[0]) @ process.D1
        np.testing.assert_allclose(sampler.phase, expected / expected.sum(), atol=1e-13)


@pytest.mark.parametrize("phases", [1, 2, 5])
def test_the_density_is_right_within_a_span(phases):
    # Folded onto one span, a flat density within each would be far off.
    sampler, law = Sampler(Erlang(phases=phases, mean=phases), seed=6), stats.gamma(phases)
    span, sample = sampler._orbit.flows.span[0], sampler.sample(5 * SIZE)
    falling = sample[sample > span * np.ceil((phases - 1) / span)]
    begins = span * np.arange(np.ceil((phases - 1) / span), 400)
    early = (law.cdf(begins + span / 2) - law.cdf(begins)).sum() / law.sf(begins[0])
    assert stats.binomtest(int((falling % span < span / 2).sum()), len(falling), early).pvalue > LEVEL
    assert stats.binomtest(len(falling) // 2, len(falling), early).pvalue < LEVEL


@pytest.mark.parametrize(
    "process", [bean_rap(), RAP(D0=[[-10, 0], [0, -1]], D1=[[9.5, 0.5], [0.1, 0.9]])], ids=["rap", "bursty"]
)
def test_intervals_have_the_known_lag_correlations(process):
    mean_times = np.linalg.inv(-process.D0)
    embedded = mean_times @ process.D1
    after_event = process.initial() @ process.D1 / (process.initial() @ process.D1).sum()
    sample = Sampler(process, phase=after_event, seed=2).sample(5 * SIZE)
    for lag in (1, 2, 5):
        expected = (after_event @ mean_times @ np.linalg.matrix_power(embedded, lag) @ mean_times).sum()
        products = (sample[lag:] * sample[:-lag])[: 100 * (len(sample) // 101)].reshape(100, -1).mean(axis=1)
        assert stats.ttest_1samp(products, expected).pvalue > LEVEL


def test_slotted_intervals_have_the_known_distribution():
    process = PH(alpha=[1, 0], T=[[0.7, 0.3], [0, 0.7]])
    counts = np.bincount(Sampler(process, discrete=True, seed=3).sample(SIZE).astype(int).clip(max=25))
    chances = stats.nbinom(2, 0.3, loc=2).pmf(np.arange(2, 25))
    assert not counts[:2].any()
    assert stats.chisquare(counts[2:], SIZE * np.append(chances, 1 - chances.sum())).pvalue > LEVEL


def test_sampling_in_pieces_continues_the_same_stream():
    whole, pieces = Sampler(bean_rap(), seed=4), Sampler(bean_rap(), seed=4)
    np.testing.assert_array_equal(whole.sample(100), np.concatenate([pieces.sample(30), pieces.sample(70)]))


@pytest.mark.parametrize(
    "process",
    [ME(alpha=[8.4, -3.7, -3.7], T=FLOW), ME(alpha=[-1e-5, 1 + 1e-5], T=[[-1, 0], [0, -2]])],
    ids=["a shallow dip", "far in the tail"],
)
def test_a_negative_intensity_shows_the_orbit_point(process):
    with pytest.raises(NegativeIntensityError, match=r"orbit point \[.*\] an event has intensity -"):
        Sampler(process).sample(SIZE)
    queue = Queue(arrival=Poisson(rate=0.1), service=process)
    with pytest.raises(NegativeIntensityError, match="service process"):
        check_model(Scenario(model=queue, measures=[MeanLevel(name="mean")]))


def test_a_phase_of_the_wrong_size_is_refused():
    with pytest.raises(InputError, match="3 numbers"):
        Sampler(bean_me(), phase=[1, 0])


def test_a_density_that_touches_zero_is_not_taken_for_a_negative_one():
    # The density is 2 (1 − cos t) exp(−t). These bits choose the first span, and then propose its very start.
    sampler = Sampler(ME(alpha=[2, 0, -1], T=[[-1, 0, 0], [0, -1, 1], [0, -1, -1]]))
    sampler._orbit._words[:] = 2**64 - 2**40, 0, 0, 0
    assert 1e-8 < sampler.sample(1)[0] < sampler._orbit.flows.span[0]
