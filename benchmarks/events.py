"""The event engine against cimba and Ciw, on queues with general laws and real customers.

Our side is the whole simulation that `qbdlab validate` runs, pilot, audit and intervals included. An event is
an arrival or a departure.
"""

import numpy as np

from qbdlab.compare import Settings
from qbdlab.compare.estimation.campaign.campaign import Campaign
from qbdlab.scenarios import Gamma, Lognormal, Mean, Poisson, Queue, Scenario, Tail, Uniform
from qbdlab.simulate.experiments.long_run import LongRun
from qbdlab.simulate.experiments.preparation import engine_for

from .harness import Peer, Row, Timing, alternate, peak_megabytes, timed
from .simulation import per_unit, ratio_row

CIW_CUSTOMERS, CIMBA_CUSTOMERS, STEPS = 20_000, 1_000_000, 20_000_000
CALLS = Lognormal(mean=1, scv=1.5)
CALL_CENTRE = Queue(arrival=Poisson(rate=19), service=CALLS, servers=20, patience=Uniform(low=0.2, high=3))
PREEMPTIVE = Queue(
    servers=2,
    discipline="preemptive",
    classes=[
        {"name": "high", "arrival": Poisson(rate=0.7), "service": Uniform(low=0.2, high=1.8)},
        {"name": "low", "arrival": Gamma(mean=1.1, scv=0.5), "service": CALLS},
    ],
)


def general_queue(servers: int) -> Queue:
    return Queue(arrival=Gamma(mean=1 / (0.9 * servers), scv=0.5), service=CALLS, servers=servers)


def sojourns(queue: Queue) -> Scenario:
    of = {"of": "sojourn_time", "customer_class": queue.classes and "low"}
    return Scenario(model=queue, measures=(Mean(name="mean", **of), Tail(name="tail", x=(1, 10), **of)))


class Ours:
    """A scenario's simulation, timed per event. Its tolerance makes it tens of millions of events long."""

    def __init__(self, queue: Queue, rtol: float) -> None:
        self.scenario, self.settings = sojourns(queue), Settings(rtol=rtol, atol=rtol, budget=4 * STEPS)
        Campaign(self.scenario, Settings(budget=STEPS // 20)).run()  # compile

    def __call__(self) -> Timing:
        seconds, result = timed(lambda: Campaign(self.scenario, self.settings).run())
        return Timing(seconds / result.events, result.rows[0]["estimate"])


def rows(peer: Peer, work: str, queue: Queue, targets: dict[str, float], rtol: float = 0.01) -> list[Row]:
    model, ours, name = queue.to_dict(), Ours(queue, rtol), "low" if queue.classes else "all"

    def ciw() -> Timing:
        seconds, (means,) = peer.timed("ciw_runs", model=model, customers=CIW_CUSTOMERS, runs=1)
        return Timing(seconds, means[f"{name} sojourn"])

    def cimba() -> Timing:
        return peer.timed("cimba_sojourn", model=model, customers=CIMBA_CUSTOMERS)

    sides = {"Ciw": per_unit(ciw, 2 * CIW_CUSTOMERS), "cimba": per_unit(cimba, 2 * CIMBA_CUSTOMERS)}
    own, *others = alternate(ours, *(sides[peer_name] for peer_name in targets), rounds=3)
    return [
        ratio_row(work, own, theirs, *target, slack=0.4)
        for theirs, target in zip(others, targets.items(), strict=True)
    ]


def memory_row() -> Row:
    scenario = sojourns(general_queue(10))
    engine, experiment, rng = engine_for(scenario, "compiled"), LongRun(scenario), np.random.default_rng(0)
    short, long = (
        peak_megabytes(lambda steps=steps: experiment.run(engine, range(1), steps // 18, None, rng))
        for steps in (STEPS // 100, STEPS)
    )
    result = f"{long / short:.2f} times that of a run 100 times shorter"
    return Row("memory of a run of 20 M events", result, "no growth", long < 1.1 * short, f"{long:.1f} MB")


def run(peer_python: str) -> list[Row]:
    both = {"cimba": 3.0, "Ciw": 200.0}
    with Peer(peer_python, "events") as peer:
        return [
            *rows(peer, "G/G/1 at load 0.9, sojourn times", general_queue(1), both, 0.018),
            *rows(peer, "G/G/10 at load 0.9, sojourn times", general_queue(10), both),
            *rows(peer, "20 agents and impatient callers", CALL_CENTRE, {"Ciw": 100}),
            *rows(peer, "two preemptive classes at two servers", PREEMPTIVE, {"Ciw": 100}),
            memory_row(),
        ]
