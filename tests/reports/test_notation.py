import pytest

from qbdlab.compare.external.accepts import Accepts
from qbdlab.reports.notation import notation
from qbdlab.scenarios import Queue, load

POISSON, ERLANG = {"kind": "poisson", "rate": 0.1}, {"kind": "erlang", "phases": 2, "mean": 1}
UNIFORM = {"kind": "uniform", "low": 0, "high": 1}


def classes(*laws):
    return [{"name": f"c{n}", "arrival": one, "service": one} for n, one in enumerate(laws)]


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, "M/E2/1"),
        ({"servers": 3, "capacity": 10, "service": UNIFORM}, "M/G/3/10"),
        ({"servers": "inf", "batch": [0.5, 0.5]}, "M[X]/E2/∞"),
        ({"servers": 2, "patience": {"kind": "deterministic", "value": 1}}, "M/E2/2+D"),
    ],
)
def test_the_notation_is_one_that_accepts_its_queue(keys, expected):
    queue = Queue(**{"arrival": POISSON, "service": ERLANG} | keys)
    assert notation(queue.to_dict()) == expected
    assert Accepts.parse(expected).admits(queue)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("machine-repair", "M/E2/2/∞/8"),
        ("shuttle", "M/E3[3,6]/1"),
        ("slotted-two-servers", "D-MAP/Geo/2"),
        ("n-policy", "MAP/PH/1, N-policy"),
        ("preemptive-resume", "M/G/1, 2 classes, preemptive priority"),
        ("gim1-type", "banded chain in slots"),
    ],
)
def test_further_features_and_other_families(name, expected):
    assert notation(load(name).model.to_dict()) == expected


def test_only_poisson_streams_merge_into_their_own_kind():
    assert notation(Queue(classes=classes(POISSON, POISSON)).to_dict()) == "M/M/1, 2 classes"
    assert notation(Queue(classes=classes(ERLANG, ERLANG), capacity=3).to_dict()) == "G/E2/1/3, 2 classes"


def test_a_model_of_a_later_release_has_none():
    assert notation({"kind": "network"}) == notation(None) == ""
