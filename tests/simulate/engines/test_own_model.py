"""A user's own SimPy model as the simulation side."""

import pytest
import simpy

from qbdlab.compare import validate
from qbdlab.scenarios import Exponential, InputError, MeanLevel, MeanWaitingTime, Poisson, Queue, Scenario

LIGHT = Scenario(
    model=Queue(arrival=Poisson(rate=0.3), service=Exponential(rate=1)),
    measures=[MeanLevel(name="mean"), MeanWaitingTime(name="wait")],
)


def shop(env, scenario, start, rng, log, slowdown=1.0, rank=lambda customer: 0):
    queue, server = scenario.model, simpy.PriorityResource(env)

    def visit(customer):
        with server.request(priority=rank(customer)) as turn:
            yield turn
            log.serve(customer)
            yield env.timeout(rng.exponential(slowdown / queue.service.rate))
            log.depart()

    for customer in log.present():
        env.process(visit(customer))
    while True:
        yield env.timeout(rng.exponential(1 / queue.arrival.rate))
        env.process(visit(log.arrive()))


def check(model):
    return validate(LIGHT, engine=model, rtol=0.4, jobs=1, cache=False)


def test_a_right_model_agrees():
    assert check(shop).status == "agree"


def test_a_model_that_serves_too_slowly_disagrees():
    assert check(lambda *arguments: shop(*arguments, slowdown=1.15)).status == "disagree"


def test_a_model_that_serves_out_of_turn_is_refused():
    with pytest.raises(InputError, match="first come, first served"):
        check(lambda *arguments: shop(*arguments, rank=lambda customer: -customer.number))


def test_a_model_that_stops_is_refused():
    with pytest.raises(InputError, match="ran out of events"):
        check(lambda *arguments: None)
