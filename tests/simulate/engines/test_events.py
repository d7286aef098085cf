"""The event engine against its SimPy twin, on the same draws: every customer must fare alike in both."""

import tracemalloc

import numpy as np
import pytest

from qbdlab.scenarios import LossProbability, Mean, Queue, Scenario, Start
from qbdlab.simulate import Log
from qbdlab.simulate.engines.engine import BUFFER, PathTooLongError
from qbdlab.simulate.engines.events.hazard_queue import HazardQueueEngine
from qbdlab.simulate.engines.trace import Stop
from qbdlab.simulate.engines.twin.disciplines import DISCIPLINES
from qbdlab.simulate.experiments import replay
from qbdlab.simulate.experiments.long_run import LongRun
from qbdlab.simulate.experiments.preparation import engine_for
from qbdlab.simulate.observers.tallies import ARRIVALS


def gamma(mean, scv=1.5):
    return {"kind": "gamma", "mean": mean, "scv": scv}


def tenths(*times):
    """Times that often add up to the same instant, though not in floating point."""
    return {"kind": "empirical", "samples": [time / 10 for time in times]}


SMOOTH = {"arrival": gamma(1), "service": gamma(0.85, 2)}
TIED = {"arrival": tenths(0, 1, 2, 3, 9), "service": tenths(1, 2, 3, 4)}
TWO = {"arrival": gamma(0.5), "service": gamma(0.9, 2), "servers": 2}
CLASSES = [
    {"name": "a", "arrival": gamma(2.1), "service": gamma(1.1)},
    {"name": "b", "arrival": gamma(1.9, 0.5), "service": gamma(0.8, 3)},
    {"name": "c", "arrival": gamma(3), "service": gamma(2, 0.3)},
]
TIED_CLASSES = [
    {"name": "a", "arrival": tenths(2, 5, 9), "service": tenths(1, 3, 6)},
    {"name": "b", "arrival": tenths(1, 3, 7), "service": tenths(2, 4, 5)},
]
QUEUES = {
    "plain": SMOOTH,
    "ties": TIED | {"capacity": 4},
    "batches that overflow": SMOOTH | {"arrival": gamma(3), "batch": [0, 0, 1], "capacity": 5},
    "infinite servers": SMOOTH | {"servers": "inf", "capacity": 3},
    "n-policy": TWO | {"n_policy": 4, "patience": gamma(6)},
    "patience with ties": TIED | {"patience": tenths(0, 2, 3, 5)},
    "vacations with ties": TIED | {"vacation": tenths(1, 5), "n_policy": 2, "patience": tenths(4, 6)},
    "lcfs": TWO | {"discipline": "lcfs", "patience": gamma(3)},
    "sjf with ties": TIED | {"discipline": "sjf", "vacation": tenths(3, 4)},
    "srpt": TWO | {"discipline": "srpt", "patience": gamma(3)},
    "srpt with ties": TIED | {"discipline": "srpt", "servers": 2, "batch": [0, 1]},
    "sharing": TWO | {"discipline": "sharing", "capacity": 9},
    "sharing after vacations": SMOOTH | {"discipline": "sharing", "vacation": gamma(2), "patience": gamma(3)},
    "bulk": TWO | {"arrival": gamma(0.2), "bulk": [2, 4], "patience": gamma(2)},
    "bulk with ties": TIED | {"bulk": [2, 3], "discipline": "lcfs", "vacation": tenths(2, 6)},
    "priority": {"classes": CLASSES, "servers": 2, "discipline": "priority", "capacity": 8},
    "preemptive": {"classes": CLASSES, "servers": 2, "discipline": "preemptive", "patience": gamma(5)},
    "preemptive with ties": {"classes": TIED_CLASSES, "servers": 2, "discipline": "preemptive"},
    "sums that round": TIED | {"service": {"kind": "deterministic", "value": 0.1 + 0.2}, "capacity": 3},
    "times that underflow": SMOOTH | {"arrival": gamma(1, 90), "service": gamma(1, 90), "capacity": 3},
    "batches in slots": {
        "time": "discrete",
        "arrival": {"kind": "geometric", "p": 0.4},
        "service": {"kind": "geometric", "p": 0.4},
        "batch": [0.5, 0.3, 0.2],
        "servers": 2,
        "capacity": 6,
    },
}


def engine_of(fields, choice, name="sojourn", **keys):
    return engine_for(
        Scenario(model=Queue(**fields), measures=[Mean(name=name, of="sojourn_time", **keys)]), choice
    )


def replayed(fields):
    watched = {"customer_class": "b"} if "classes" in fields else {}
    measure = Mean(name="sojourn", of="sojourn_time", customers=[1], **watched)
    scenario = Scenario(model=Queue(**fields), measures=[measure], starts=[Start(name="three", level=3)])
    return replay.difference_in_replay(scenario, np.random.default_rng(0), steps=800)


@pytest.mark.parametrize("name", QUEUES)
def test_both_engines_give_each_customer_the_same_times(name):
    assert replayed(QUEUES[name]) is None


def test_a_fault_too_fine_for_any_statistic_shows_in_the_replay(monkeypatch):
    def first_to_begin(newcomer, in_service):
        lowest = max(in_service, key=lambda job: job.kind)
        return lowest if lowest.kind > newcomer.kind else None

    monkeypatch.setitem(
        DISCIPLINES, "preemptive", DISCIPLINES["preemptive"]._replace(displace=first_to_begin)
    )
    assert "on the same draws" in replayed(QUEUES["preemptive"])


def test_abandoned_customers_who_count_as_served_show_in_the_replay(monkeypatch):
    leave = Log._leave
    monkeypatch.setattr(Log, "_leave", lambda *stay, served: leave(*stay, served=True))
    assert "is served" in replayed(QUEUES["lcfs"])


@pytest.mark.parametrize("discipline", ["fcfs", "srpt", "sharing"])
def test_a_run_in_pieces_keeps_littles_law_exactly(discipline):
    """The clock is set back between pieces, and no customer's time may be lost by it."""
    engine = engine_of(TWO | {"discipline": discipline}, "compiled")
    area = stayed = 0.0
    balances = []
    for trace in engine.run(Start(name="empty", level=0), 20 * BUFFER, np.random.default_rng(0), True):
        records, visits = trace.steps + 1, trace.detail.visits
        areas = area + np.cumsum(np.diff(trace.clock[:records]) * trace.level[0, : records - 1])
        stays = stayed + np.cumsum(np.bincount(visits["record"], visits["sojourn"], records))[1:]
        balances += (areas - stays)[trace.level[0, 1:records] == 0].tolist()
        area, stayed = areas[-1], stays[-1]
    assert len(balances) > 1000
    assert np.abs(balances).max() < 1e-6 * stayed / len(balances)


def test_a_path_longer_than_the_buffer_is_drawn_whole_or_refused():
    engine, start = engine_of(SMOOTH | {"service": gamma(3)}, "compiled"), Start(name="many", level=500)
    stop = Stop(np.full(2, 40_000.0), np.zeros(2, np.int64), engine.hit(0))
    ends = [
        trace.level[0, end - 1]
        for trace in engine.paths(start, stop, np.random.default_rng(0), True, 10**6)
        for end in trace.bounds[1:]
    ]
    assert ends == pytest.approx([500 + 40_000 * 2 / 3] * 2, rel=0.05)
    with pytest.raises(PathTooLongError):
        list(engine.paths(start, stop, np.random.default_rng(0), True, 2 * BUFFER))


def test_memory_does_not_grow_with_the_run_though_a_low_class_is_overloaded():
    classes = [CLASSES[0], CLASSES[1] | {"service": gamma(9)}]
    engine = engine_of({"classes": classes, "discipline": "priority"}, "compiled", customer_class="a")

    def peak(steps):
        tracemalloc.start()
        for _ in engine.run(Start(name="empty", level=0), steps, np.random.default_rng(0), True):
            pass
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(1)
    assert peak(100 * BUFFER) < 1.2 * peak(10 * BUFFER)


def test_the_particles_for_splitting_lose_as_many_as_the_event_engine():
    queue = Queue(arrival=gamma(0.5), service=tenths(2, 2, 5, 9, 9, 9, 9, 9, 9, 40), servers=2, capacity=5)
    scenario = Scenario(model=queue, measures=[LossProbability(name="loss")])
    shares, experiment = [], LongRun(scenario)
    for engine in engine_for(scenario, "compiled"), HazardQueueEngine(queue):
        sums = experiment.run(engine, range(1), 10**5, None, np.random.default_rng(0))
        shares.append(sums.numerators[..., 0].sum() / sums.denominators[..., ARRIVALS].sum())
    assert shares[0] > 0.1
    assert shares[1] == pytest.approx(shares[0], abs=0.005)
