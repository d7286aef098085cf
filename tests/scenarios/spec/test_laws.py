"""Moments and distribution functions against closed forms, and kinds that are defined outside the package."""

import math
import pickle
from typing import Literal

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad

from qbdlab.scenarios import (
    MAP,
    ME,
    PH,
    RAP,
    DeclinedError,
    Erlang,
    Feature,
    Geometric,
    Hyperexponential,
    InputError,
    LevelDistribution,
    MeanLevel,
    Poisson,
    Queue,
    Scenario,
    ScenarioError,
    Start,
    WaitMeasure,
)

from support.outside import MeanSojournTime, Uniform

TWO_STAGES = PH(alpha=[1, 0], T=[[0.7, 0.3], [0, 0.7]])
# An interrupted Poisson process is a renewal process, whose intervals start in the phase that is on.
INTERRUPTED = {"D0": [[-3, 1], [0.5, -0.5]], "D1": [[2, 0], [0, 0]]}


@pytest.mark.parametrize(
    ("law", "discrete", "reference"),
    [
        (Poisson(rate=4), False, stats.expon(scale=0.25)),
        (Erlang(phases=5, mean=2), False, stats.gamma(5, scale=0.4)),
        (Geometric(p=0.2), True, stats.geom(0.2)),
        (Geometric(p=1e-12), True, stats.geom(1e-12)),
        (TWO_STAGES, True, stats.nbinom(2, 0.3, loc=2)),
        (MAP(D0=[[0.7, 0.3], [0, 0.7]], D1=[[0, 0], [0.3, 0]]), True, stats.nbinom(2, 0.3, loc=2)),
    ],
)
def test_against_a_named_distribution(law, discrete, reference):
    for order in range(5):
        assert law.moment(order, discrete) == pytest.approx(reference.moment(order), rel=1e-10)
    assert law.squared_cv(discrete) == pytest.approx(reference.var() / reference.mean() ** 2, rel=1e-10)
    for x in (-1, 0, 1e-2, 1, 2.5, 7, reference.mean(), math.inf):
        assert law.cdf(x, discrete) == pytest.approx(reference.cdf(x), rel=1e-9, abs=0)


def test_a_mixture_of_very_different_rates():
    law = Hyperexponential(probs=[0.25, 0.75], rates=[1e-6, 1e3])
    assert law.moment(2) == pytest.approx(0.25 * 2e12 + 0.75 * 2e-6, rel=1e-13)
    assert law.cdf(1e-3) == pytest.approx(-0.25 * math.expm1(-1e-9) - 0.75 * math.expm1(-1), rel=1e-13)


def test_a_matrix_exponential_law_has_its_density():
    def density(x):
        return 2 / 3 * math.exp(-x) * (1 + math.cos(x))

    law = ME(alpha="[2/3 0 1/3]", T="[-1 0 0; 0 -1 1; 0 -1 -1]")
    assert law.cdf(2) == pytest.approx(quad(density, 0, 2)[0], rel=1e-12)
    assert law.moment(2) == pytest.approx(quad(lambda x: x * x * density(x), 0, np.inf)[0], rel=1e-8)


@pytest.mark.parametrize("kind", [MAP, RAP])
def test_a_stream_has_the_law_of_an_interval_that_starts_at_an_event(kind):
    stream, interval = kind(**INTERRUPTED), PH(alpha=[1, 0], T=INTERRUPTED["D0"])
    assert stream.moment(1) == pytest.approx(1 / (2 / 3))  # it is on for a third of the time
    assert (stream.moment(3), stream.cdf(0.7)) == pytest.approx((interval.moment(3), interval.cdf(0.7)))


@pytest.mark.parametrize(
    ("law", "discrete"), [(Geometric(p=0.5), False), (Poisson(rate=1), True), (TWO_STAGES, False)]
)
def test_the_wrong_kind_of_time_is_refused(law, discrete):
    for method in (law.moment, law.cdf):
        with pytest.raises(ScenarioError):
            method(1, discrete)


@pytest.mark.parametrize("order", [-1, 0.5])
def test_an_order_must_be_whole(order):
    with pytest.raises(InputError, match="whole number"):
        Poisson(rate=1).moment(order)


def general(high=1.0, **keys):
    return Scenario(
        model=Queue(arrival=Uniform(high=3), service=Uniform(high=high), **keys),
        starts=[Start(name="busy", level=2)],
        measures=[MeanLevel(name="mean"), LevelDistribution(name="length", levels=[0], at=[1], phase=1)],
    )


def test_a_law_without_a_matrix_form_makes_a_whole_scenario():
    scenario = general(servers=2, capacity=5)
    queue = {Feature.QUEUE, Feature.CONTINUOUS_TIME, Feature.SEVERAL_SERVERS, Feature.CAPACITY}
    assert scenario.model.features == queue | {Feature.GENERAL_LAW}
    assert scenario.to_dict()["model"]["service"] == {"kind": "outside-uniform", "high": 1}
    assert pickle.loads(pickle.dumps(scenario)) == scenario.replace() == scenario
    assert general(1).content_hash() == general(1).content_hash() != general(2).content_hash()
    with pytest.raises(DeclinedError, match="no matrix form"):
        scenario.model.service.matrices()
    with pytest.raises(ScenarioError, match="for continuous time"):
        general(time="discrete")


def test_the_hash_tells_new_measures_apart_and_ignores_their_tolerances():
    class Nameless(WaitMeasure):
        pass

    class AlsoNameless(WaitMeasure):
        pass

    def hashed(measure):
        return general().replace(measures=[measure]).content_hash()

    assert len({hashed(kind(name="m")) for kind in (MeanSojournTime, Nameless, AlsoNameless)}) == 3
    assert hashed(MeanSojournTime(name="m", rtol=0.1)) == hashed(MeanSojournTime(name="m"))


def test_a_subclass_that_is_no_new_kind_stays_what_it_was():
    class Labelled(MeanLevel):
        label: str = ""

    class Preset(Queue):
        pass

    class Impatient(Queue):
        kind: Literal["impatient"] = "impatient"

    laws = {"arrival": Poisson(rate=1), "service": Poisson(rate=2)}
    assert Labelled.question == MeanLevel.question
    assert (
        Preset(**laws).features == Queue(**laws).features == Impatient(**laws).features - {Feature.UNSTATED}
    )
    assert Feature.UNSTATED in Impatient(**laws).features
