"""Statistics of a quantity: what they ask, and what is refused."""

import pytest

from qbdlab.scenarios import QBD, Mean, Pareto, Poisson, Quantile, Queue, Scenario, ScenarioError, questions

MM1 = Queue(arrival=Poisson(rate=1), service=Poisson(rate=2), capacity=5)
WALK = QBD(levels=[{"from": 0, "local": -1, "up": 1}, {"from": 1, "down": 2, "local": -3, "up": 1}])


def scenario(model, **measure):
    return Scenario(model=model, starts=[{"name": "s", "level": 2}], measures=[{"name": "m"} | measure])


def test_the_question_and_the_grid_follow_the_keys():
    measure = Quantile(name="m", of="Passage time", to=0, p=[0.5, "99%"])
    assert measure.question == (questions.QUANTILE, questions.PASSAGE_TIME)
    whole = scenario(MM1, **measure.to_dict())
    assert whole.axes(measure) == (("s",), (None,), (0.5, 0.99))
    assert Scenario(**whole.to_dict()) == whole
    assert Mean(name="m", of="level", at=[1]).as_classic().kind == "mean_level"


@pytest.mark.parametrize(
    ("model", "measure", "message"),
    [
        (MM1, {"kind": "mean", "of": "waiting_time", "at": [1]}, "at: is for level, queue_length"),
        (MM1, {"kind": "mean", "of": "passage_time"}, "to: is missing"),
        (MM1, {"kind": "mean", "of": "passage_time", "to": 6}, "never reached"),
        (MM1, {"kind": "quantile", "of": "level", "p": [99]}, "write 0.99"),
        (WALK, {"kind": "variance", "of": "sojourn_time"}, "is for queues"),
        (WALK, {"kind": "throughput"}, "for queues"),
    ],
)
def test_what_has_no_meaning_is_refused(model, measure, message):
    with pytest.raises(ScenarioError, match=message):
        scenario(model, **measure)


@pytest.mark.parametrize(
    ("keys", "measure", "first_infinite"),
    [
        ({}, {"of": "waiting_time"}, 2),
        ({}, {"of": "level"}, 2),
        ({}, {"of": "busy_period"}, 3),
        ({}, {"of": "passage_time", "to": 0}, 3),
        ({}, {"of": "waiting_time", "customers": [1]}, 3),
        ({"capacity": 4}, {"of": "waiting_time"}, 3),
        ({"servers": 2}, {"of": "queue_length"}, 4),
        ({"servers": 2}, {"of": "sojourn_time"}, 3),
    ],
)
def test_an_infinite_moment_is_refused(keys, measure, first_infinite):
    queue = Queue(arrival=Poisson(rate=0.5), service=Pareto(shape=3, minimum=1), **keys)
    scenario(queue, kind="moment", orders=[first_infinite - 1], **measure)
    with pytest.raises(ScenarioError, match=r"is infinite.*the service law has only those below order 3"):
        scenario(queue, kind="moment", orders=[first_infinite], **measure)


@pytest.mark.parametrize(
    "measure", [{"kind": "mean_level"}, {"kind": "mean_waiting_time"}, {"kind": "reward", "per_level": 1}]
)
def test_an_infinite_mean_is_refused_in_every_spelling(measure):
    queue = Queue(arrival=Poisson(rate=0.1), service=Pareto(shape=2, minimum=1))
    scenario(queue, kind="throughput")
    with pytest.raises(ScenarioError, match="is infinite"):
        scenario(queue, **measure)
