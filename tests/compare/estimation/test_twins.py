"""The status "simulated", and users' SimPy models with batches, classes and abandonment."""

import json
from xml.etree import ElementTree

import numpy as np
import pytest
import simpy

from qbdlab.compare import Run, Settings, diff, validate
from qbdlab.compare.estimation.campaign import twins
from qbdlab.compare.estimation.campaign.twins import mismatch, twin_checks
from qbdlab.reports import write_reports
from qbdlab.scenarios import InputError, Mean, Queue, Scenario, Start
from qbdlab.simulate import Log
from qbdlab.simulate.experiments.preparation import engine_for

SERVICE = {"kind": "uniform", "low": 0.5, "high": 1.5}
CLASSES = Scenario(
    model=Queue(
        classes=[
            {"name": name, "arrival": {"kind": "poisson", "rate": 0.2}, "service": SERVICE}
            for name in ("high", "low")
        ],
        batch=[0, 1],
        discipline="preemptive",
        patience={"kind": "uniform", "low": 2, "high": 9},
    ),
    measures=[Mean(name="stay", of="sojourn_time", customer_class="low", among="served")],
)


def desk(env, scenario, start, rng, log, batch=2, restarts=False, counts_abandoned=False):
    server = simpy.PreemptiveResource(env)

    def visit(customer):
        work, patience = rng.uniform(0.5, 1.5), env.timeout(rng.uniform(2, 9))
        while True:
            rank = customer.customer_class, customer.number
            with server.request(priority=rank, preempt=customer.customer_class == 0) as turn:
                yield turn | patience
                if not turn.triggered:
                    if counts_abandoned:
                        log.serve(customer)
                    return log.depart(customer) if counts_abandoned else log.abandon(customer)
                began, patience = env.now, env.event()
                log.serve(customer)
                try:
                    yield env.timeout(work)
                    return log.depart(customer)
                except simpy.Interrupt:
                    work -= 0 if restarts else env.now - began
                    log.preempt(customer)

    while True:
        yield env.timeout(rng.exponential(1 / 0.4))
        name = "high" if rng.random() < 0.5 else "low"
        for _ in range(batch):
            env.process(visit(log.arrive(name)))


@pytest.fixture(autouse=True)
def _few_replicates(monkeypatch):
    monkeypatch.setattr(twins, "_TWIN_REPLICATES", 18)
    monkeypatch.setattr(twins, "_COMPILED_REPLICATES", 90)


def difference(scenario=CLASSES, **faults):
    settings = Settings(engine=lambda *arguments: desk(*arguments, **faults))
    checks = twin_checks(scenario, [{"measure": scenario.measures[0].name, "estimate": None}], settings)
    return mismatch([check() for check in checks], alpha=0.01)


def test_a_users_model_with_classes_batches_and_abandonment_matches():
    assert difference() is None


@pytest.mark.parametrize("fault", [{"batch": 1}, {"restarts": True}, {"counts_abandoned": True}])
def test_a_fault_in_it_is_found(fault):
    assert "in the compiled engine" in difference(**fault)


def test_a_scenario_that_no_solver_answers_is_simulated_and_passes(tmp_path):
    run = validate(CLASSES, rtol=0.1, jobs=1, cache=False)
    (row,) = run.rows
    assert (run.status, run.exit_code, row["verdict"], row["value"]) == ("simulated", 0, "simulated", None)
    assert row["low"] < row["estimate"] < row["high"] < row["low"] + row["tolerance"]

    write_reports(run, tmp_path)
    assert json.loads((tmp_path / "results.json").read_text())["status"] == "simulated"
    assert ElementTree.parse(next(tmp_path.glob("*.xml"))).getroot().get("failures") == "0"
    assert not diff(Run.load(tmp_path), run).changes


def test_sojourn_times_of_several_servers_need_to_know_who_departs():
    def anonymous(env, scenario, start, rng, log):
        while True:
            customers = log.arrive(), log.arrive()
            for customer in customers:
                log.serve(customer)
            yield env.timeout(1)
            log.depart()
            log.depart()

    queue = Queue(arrival=SERVICE, service=SERVICE, servers=2)
    scenario = Scenario(model=queue, measures=[Mean(name="stay", of="sojourn_time")])
    with pytest.raises(InputError, match=r"log\.depart\(customer\)"):
        validate(scenario, engine=anonymous, jobs=1, cache=False)
    (trace,) = engine_for(scenario, anonymous).run(
        Start(name="empty", level=0), 9, np.random.default_rng(0), True
    )
    assert set(trace.detail.visits["wait"]) == {0}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda log: log.arrive("middle"), "the class 'middle'"),
        (lambda log: log.depart(log.arrive()), "who is not in service"),
        (lambda log: log.preempt(log.arrive()), "who is not in service"),
        (lambda log: [log.serve(one := log.arrive()), log.abandon(one)], "who is not waiting"),
    ],
)
def test_a_call_that_makes_no_sense_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call(Log(simpy.Environment(), Start(name="empty", level=0), CLASSES.model))


def test_a_point_without_an_estimate_is_inconclusive():
    """Each customer has left before the next comes, so no bulk is ever served."""
    gap, patience = ({"kind": "deterministic", "value": value} for value in (2, 1))
    queue = Queue(arrival=gap, service=gap, patience=patience, bulk=[2, 2])
    scenario = Scenario(model=queue, measures=[Mean(name="wait", of="waiting_time", among="served")])
    run = validate(scenario, jobs=1, cache=False, budget=10**6)
    assert (run.status, run.rows[0]["verdict"]) == ("inconclusive", "inconclusive")
