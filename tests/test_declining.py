"""A law, measure or model that a method has never heard of is declined, and never gets another's answer."""

from typing import Literal

import numpy as np
import pytest

from qbdlab.analytic import applicable_solvers, solve, solver_names
from qbdlab.analytic.registry import SOLVERS
from qbdlab.compare import simulate, validate
from qbdlab.scenarios import (
    DeclinedError,
    Exponential,
    Geometric,
    MeanLevel,
    MeanWaitingTime,
    Piece,
    Poisson,
    Queue,
    Renewal,
    Scenario,
    Start,
    StateMeasure,
    questions,
)
from qbdlab.simulate import check_model

from support.outside import BalkingQueue, ForgetfulSojournTime, LevelSkewness, MeanSojournTime, Uniform

LAWS = {"arrival": Poisson(rate=0.5), "service": Exponential(rate=1)}
QUEUES = {
    "continuous": Queue(**LAWS),
    "slotted": Queue(arrival=Geometric(p=0.2), service=Geometric(p=0.5), capacity=5, time="discrete"),
}
NEW_MEASURES = [
    MeanSojournTime(name="sojourn"),
    MeanSojournTime(name="third-sojourn", customers=[3]),
    ForgetfulSojournTime(name="forgetful"),
    ForgetfulSojournTime(name="third-forgetful", customers=[3]),
    LevelSkewness(name="skewness"),
    LevelSkewness(name="early-skewness", at=[2]),
]
NEW_MODELS = {
    "general-arrivals": Queue(**LAWS | {"arrival": Uniform(high=4)}),
    "general-service": Queue(**LAWS | {"service": Uniform(high=2)}, capacity=5),
    "balking": BalkingQueue(**LAWS),
}
KNOWN_MEASURES = [MeanLevel(name="mean"), MeanLevel(name="early", at=[2]), MeanWaitingTime(name="wait")]


def scenario_of(name, model, measure):
    start = Start(name="empty", level=0)
    return Scenario(name=f"{name}-{measure.name}", model=model, starts=[start], measures=[measure])


UNHEARD_OF = [
    *(scenario_of(name, model, measure) for name, model in QUEUES.items() for measure in NEW_MEASURES),
    *(scenario_of(name, model, measure) for name, model in NEW_MODELS.items() for measure in KNOWN_MEASURES),
]
each_new_scenario = pytest.mark.parametrize("scenario", UNHEARD_OF, ids=lambda scenario: scenario.name)


@each_new_scenario
def test_every_solver_declines(scenario):
    (measure,) = scenario.measures
    assert all(solver(scenario).declines(measure) for solver in SOLVERS)
    assert not applicable_solvers(scenario)
    for name in solver_names():
        solution = solve(scenario, name)
        assert not solution.rows
        assert "does not serve" in solution.declined[measure.name]
    with pytest.raises(DeclinedError, match="does not serve"):
        solve(scenario)


@each_new_scenario
@pytest.mark.parametrize("engine", ["compiled", "simpy"])
def test_every_engine_declines(scenario, engine):
    with pytest.raises(DeclinedError):
        check_model(scenario, engine)
    with pytest.raises(DeclinedError):
        simulate(scenario, engine=engine, jobs=1, cache=False)


class TwoStages(Renewal):
    """A stage of the given rate, and then one that is twice as fast."""

    kind: Literal["two-stages"] = "two-stages"
    rate: float

    def representation(self):
        return np.array([1.0, 0.0]), self.rate * np.array([[-1.0, 1.0], [0.0, -2.0]])


class MeanWaiting(StateMeasure):
    """The mean number of customers behind the one in service."""

    kind: Literal["mean-waiting"] = "mean-waiting"

    question = questions.MEAN_STATE_FUNCTION

    def functions(self):
        return [(Piece(first=1, constant=-1, linear=1),)]


def test_a_new_matrix_form_and_a_new_function_of_the_state_are_served_at_once():
    queue = Queue(arrival=Poisson(rate=0.5), service=TwoStages(rate=2))
    run = validate(scenario_of("new", queue, MeanWaiting(name="waiting", rtol=0.1)), jobs=1, cache=False)
    mean, second_moment = 0.75, 0.75**2 + 1 / 4 + 1 / 16
    pollaczek_khinchine = 0.5**2 * second_moment / (2 * (1 - 0.5 * mean))
    assert run.status == "agree"
    assert len(run.rows) > 1
    assert [row["value"] for row in run.rows] == pytest.approx([pollaczek_khinchine] * len(run.rows))
