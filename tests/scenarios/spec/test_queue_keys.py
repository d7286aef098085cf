"""The keys of a queue for batches, patience, retrials, vacations, populations, classes and disciplines."""

import math
import pickle

import pytest

from qbdlab.scenarios import (
    BMAP,
    MAP,
    MMAP,
    AbandonmentProbability,
    Erlang,
    Exponential,
    Feature,
    Geometric,
    Mean,
    MeanLevel,
    Pareto,
    PhaseDistribution,
    Poisson,
    Queue,
    Scenario,
    ScenarioError,
    Start,
    Throughput,
    load,
    questions,
    save,
    tail_index,
)

ONE = Exponential(rate=1)
PLAIN = {"arrival": Poisson(rate=0.5), "service": ONE}
CLASSES = {
    "arrival": None,
    "service": None,
    "classes": [{"name": name, "arrival": Poisson(rate=0.2), "service": ONE} for name in "ab"],
}
MARKED = {
    "arrival": MMAP(D0=-1, D=[0.25, 0.75]),
    "service": None,
    "classes": [{"name": name, "service": ONE} for name in "ab"],
}
PAIRS = BMAP(D0=[[-2, 1], [1, -1]], D=[[[0, 0], [0, 0]], [[1, 0], [0, 0]]])
SLOTS = {"arrival": Geometric(p=0.1), "service": Geometric(p=0.5), "time": "discrete"}


def queue(**keys):
    return Queue(**PLAIN | keys)


@pytest.mark.parametrize(
    ("keys", "feature"),
    [
        ({"batch": [0.5, 0.5]}, Feature.BATCHES),
        ({"arrival": PAIRS}, Feature.BATCHES),
        (SLOTS | {"batch": [0, 1]}, Feature.BATCHES),
        (SLOTS | {"arrival": BMAP(D0=0.8, D=[0.1, 0.1])}, Feature.BATCHES),
        ({"bulk": [2, 2]}, Feature.BULK),
        ({"patience": ONE}, Feature.PATIENCE),
        ({"retrial_rate": "1/2"}, Feature.RETRIALS),
        ({"vacation": ONE}, Feature.VACATIONS),
        ({"population": 3}, Feature.POPULATION),
        ({"servers": "inf"}, Feature.INFINITE_SERVERS),
        ({"servers": math.inf}, Feature.INFINITE_SERVERS),
        (CLASSES, Feature.CLASSES),
        (MARKED, Feature.CLASSES),
        *(
            ({"discipline": name}, Feature[name.upper()])
            for name in ("lcfs", "random", "SJF", "sharing", "srpt")
        ),
        *((CLASSES | {"discipline": name}, Feature[name.upper()]) for name in ("priority", "preemptive")),
    ],
)
def test_each_key_is_a_feature_and_survives_a_file(keys, feature, tmp_path):
    scenario = Scenario(name="one", model=queue(**keys), measures=[MeanLevel(name="mean")])
    assert feature in scenario.model.features - queue().features
    for name in ("one.toml", "one.json"):
        save(scenario, tmp_path / name)
        assert load(tmp_path / name).content_hash() == scenario.content_hash()
    assert scenario.model.replace(capacity=9).replace(capacity=None) == scenario.model != queue()


def test_keys_that_change_nothing_leave_the_queue_as_it_is():
    assert queue(batch=[1, 0], bulk=[1, 1], discipline="fcfs").to_dict() == queue().to_dict()


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"servers": "inf", "patience": ONE}, "patience servers"),
        ({"servers": "inf", "discipline": "lcfs"}, "discipline servers"),
        ({"servers": 2, "vacation": ONE}, "vacation servers"),
        ({"retrial_rate": 1, "bulk": [1, 2]}, "bulk retrial_rate"),
        ({"retrial_rate": 1, "discipline": "sjf"}, "discipline retrial_rate"),
        (CLASSES | {"bulk": [1, 2]}, "classes bulk"),
        ({"bulk": [3, 4], "capacity": 2}, "bulk capacity"),
        ({"n_policy": 3, "population": 2}, "n_policy population"),
        ({"population": 2, "batch": [0, 1]}, "batch population"),
        ({"population": 2, "arrival": Erlang(phases=2, mean=1)}, "population arrival"),
        ({"arrival": PAIRS, "batch": [0, 1]}, "batch bmap"),
        ({"service": PAIRS}, "service arrival"),
        ({"service": MAP(D0=-1, D1=1), "discipline": "srpt"}, "discipline service"),
        ({"patience": MAP(D0=-1, D1=1)}, "patience map"),
        ({"patience": ONE, "discipline": "sharing"}, "patience discipline"),
        ({"discipline": "preemptive"}, "discipline classes"),
        ({"arrival": MARKED["arrival"]}, "arrival classes"),
        (CLASSES | {"service": ONE}, "service classes"),
        (CLASSES | {"arrival": ONE}, "arrival classes"),
        (CLASSES | {"arrival": MARKED["arrival"]}, "classes mmap"),
        (MARKED | {"arrival": None}, "classes mmap"),
        (MARKED | {"arrival": MMAP(D0=-1, D=[1])}, "arrival classes"),
        (MARKED | {"arrival": MMAP(D0=-1, D=[1, 0])}, "arrival classes"),
        (SLOTS | {"retrial_rate": 1}, "retrial_rate time"),
        (SLOTS | {"vacation": Geometric(p=0.5)}, "vacation time"),
    ],
)
def test_a_combination_with_no_meaning_names_both_keys(keys, named):
    with pytest.raises(ScenarioError, match=".*".join(named.split())):
        queue(**keys)


@pytest.mark.parametrize(
    ("model", "measure", "start", "message"),
    [
        ({}, MeanLevel(name="m", customer_class="a"), {}, "class: is for a queue with classes"),
        (CLASSES, MeanLevel(name="m", **{"class": "c"}), {}, "class: .c. is unknown"),
        (CLASSES, PhaseDistribution(name="m", phases=[1]), {}, "no common one"),
        ({}, AbandonmentProbability(name="m"), {}, "needs a queue with patience"),
        (CLASSES, MeanLevel(name="m"), {"classes": [1, 2]}, "adds up to 3, but level is 2"),
        (CLASSES, MeanLevel(name="m"), {"service_phase": [1]}, "service_phase: has no meaning with classes"),
        ({"population": 1}, MeanLevel(name="m"), {}, "highest level is 1"),
    ],
)
def test_a_measure_or_start_must_fit_the_keys(model, measure, start, message):
    with pytest.raises(ScenarioError, match=message):
        Scenario(model=queue(**model), measures=[measure], starts=[Start(name="s", level=2, **start)])


def test_the_classic_spelling_keeps_the_customers_that_count():
    measures = [Mean(name="w", of="waiting_time", among="Served", customer_class="b"), Throughput(name="out")]
    scenario = Scenario(model=queue(**CLASSES, patience=ONE), measures=measures)
    wait, out = (one.as_classic() for one in pickle.loads(pickle.dumps(scenario)).measures)
    assert (wait.kind, wait.among, wait.customer_class) == ("mean_waiting_time", "served", "b")
    assert out.question == questions.THROUGHPUT  # and not the rate of admissions
    assert scenario.replace(model=queue(**CLASSES)).measures[1].as_classic().kind == "reward"


def test_only_moments_that_are_surely_infinite_are_refused():
    heavy, sojourn = Pareto(shape=1.5, minimum=0.1), Mean(name="m", of="sojourn_time")
    for keys in ({"discipline": "sharing"}, {"patience": ONE}, {"servers": "inf"}):
        assert (
            tail_index(Scenario(model=queue(service=heavy, **keys), measures=[sojourn]).model, sojourn) == 1.5
        )
    for keys in ({"service": heavy, "discipline": "lcfs"}, {"vacation": heavy}):
        with pytest.raises(ScenarioError, match="is infinite"):
            Scenario(model=queue(**keys), measures=[sojourn])


def test_vacations_do_not_matter_beside_an_overloaded_class():
    def scenario(rate):
        classes = [
            {"name": name, "arrival": Poisson(rate=own), "service": ONE}
            for name, own in (("a", 0.25), ("b", rate))
        ]
        model = Queue(
            classes=classes, batch=[0, 1], discipline="priority", vacation=Pareto(shape=1.5, minimum=1)
        )
        return Scenario(model=model, measures=[Mean(name="m", of="level", customer_class="a")])

    assert tail_index(scenario(0.26).model, scenario(0.26).measures[0]) == math.inf
    with pytest.raises(ScenarioError, match="is infinite"):
        scenario(0.24)
