"""Stability is decided for each feature."""

import pytest

from qbdlab.analytic import check_stability, stability_note
from qbdlab.scenarios import (
    BMAP,
    MMAP,
    Deterministic,
    Exponential,
    FirstPassage,
    InputError,
    MeanLevel,
    Poisson,
    Queue,
    Scenario,
    Start,
    UnstableModelError,
)

ONE = Exponential(rate=1)


def scenario(measure=None, **keys):
    queue = Queue(**({} if "classes" in keys else {"service": ONE}) | keys)
    return Scenario(
        model=queue, measures=[measure or MeanLevel(name="mean")], starts=[Start(name="s", level=2)]
    )


@pytest.mark.parametrize(
    ("keys", "critical_rate"),
    [
        ({"batch": [0.5, 0, 0.5]}, 0.5),
        ({"bulk": [2, 5], "servers": 2}, 10),
        ({"retrial_rate": 1e-3, "servers": 3}, 3),
        ({"vacation": Deterministic(value=100)}, 1),
        ({"discipline": "sharing", "vacation": ONE, "patience": ONE}, 1),
        ({"discipline": "srpt"}, 1),
    ],
)
def test_the_critical_rate(keys, critical_rate):
    check_stability(scenario(arrival=Poisson(rate=0.999 * critical_rate), **keys))
    with pytest.raises(UnstableModelError, match="load 1"):
        check_stability(scenario(arrival=Poisson(rate=critical_rate), **keys))


def test_a_bmap_counts_customers():
    with pytest.raises(UnstableModelError, match=r"load 1\.2"):
        check_stability(scenario(arrival=BMAP(D0=-0.5, D=[0.1, 0.1, 0.3])))


@pytest.mark.parametrize("keys", [{"patience": ONE}, {"population": 5}, {"servers": "inf"}])
def test_some_features_make_any_load_stable(keys):
    overloaded = scenario(arrival=Poisson(rate=50), **keys)
    check_stability(overloaded)
    assert stability_note(overloaded) is None


def test_an_unknown_condition_is_said_and_not_refused():
    overloaded = scenario(arrival=Poisson(rate=2), patience=ONE, discipline="srpt")
    check_stability(overloaded)
    assert "No stability condition" in stability_note(overloaded)


@pytest.mark.parametrize("discipline", ["priority", "preemptive"])
def test_a_high_class_is_stable_beside_an_unstable_low_one(discipline):
    keys = {
        "arrival": MMAP(D0=-1.5, D=[0.5, 1]),
        "classes": [{"name": name, "service": ONE} for name in "ab"],
    }
    high, low = (MeanLevel(name="mean", customer_class=name) for name in "ab")
    check_stability(scenario(high, discipline=discipline, **keys))
    for measure, order in ((low, discipline), (None, discipline), (high, "fcfs")):
        with pytest.raises(UnstableModelError, match=r"load 1\.5"):
            check_stability(scenario(measure, discipline=order, **keys))


def test_an_unstable_queue_has_no_mean_time_down():
    keys = {"arrival": Poisson(rate=1), "batch": [0.5, 0.5]}
    check_stability(scenario(MeanLevel(name="early", at=[1]), **keys))
    with pytest.raises(InputError, match="infinite"):
        check_stability(scenario(FirstPassage(name="down", levels=[0]), **keys))
