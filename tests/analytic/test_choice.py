"""The contract of a solver, and how the default chooses among solvers and checks what they return."""

import numpy as np
import pytest

from qbdlab.analytic import (
    Answer,
    Solver,
    chain_of,
    check_stability,
    drift_of,
    solve,
    solving,
)
from qbdlab.analytic.cost import LONG, AllowanceError, Cost
from qbdlab.scenarios import (
    DeclinedError,
    InputError,
    LevelDistribution,
    MeanLevel,
    MeanWaitingTime,
    Poisson,
    Queue,
    Scenario,
    SolverError,
    Start,
    WaitingTime,
)

from support.outside import ForgetfulSojournTime, MeanSojournTime, Uniform
from support.zoo import mm1

MEAN = MeanLevel(name="m")
LEVELS = LevelDistribution(name="m", levels=[0, 1, 2])
STRANGERS = {
    "a law": Scenario(model=Queue(arrival=Poisson(rate=1), service=Uniform(high=1)), measures=[MEAN]),
    "a question": Scenario(model=mm1(0.5), measures=[MeanSojournTime(name="m")]),
    "no question": Scenario(model=mm1(0.5), measures=[ForgetfulSojournTime(name="m")]),
}


def stub(name, result, *, seconds=0.0, memory=0.0, needs=0.0):
    """A solver in the style of the first release. It returns `result`, or raises it."""

    class Stub(Solver):
        def declines(self, measure):
            return None

        def cost(self, measure):
            return Cost(seconds, memory)

        def evaluate(self, measure):
            if needs > self.allowance:
                raise AllowanceError("it needs longer")
            if isinstance(result, Exception):
                raise result
            return Answer(*map(np.array, result))

    Stub.name = name
    return Stub


@pytest.fixture
def solved(monkeypatch):
    def solved(*solvers, measure=MEAN, solver=None):
        monkeypatch.setattr(solving, "SOLVERS", solvers)
        rows = solve(Scenario(model=mm1(0.5, capacity=2), measures=[measure]), solver).rows
        return [(row["solver"], row["value"], row["error"]) for row in rows]

    return solved


@pytest.mark.parametrize("stranger", [name for name in STRANGERS if name != "a law"])
def test_the_check_of_stability_passes_over_what_is_new(stranger):
    overloaded = STRANGERS[stranger].model.replace(arrival=Poisson(rate=9))
    assert check_stability(STRANGERS[stranger].replace(model=overloaded)) is None


def test_a_law_without_matrices_has_a_load_but_no_blocks():
    queue = STRANGERS["a law"].model
    assert drift_of(queue).load == pytest.approx(queue.service.moment(1) / queue.arrival.moment(1))
    with pytest.raises(DeclinedError, match="no matrix form"):
        chain_of(queue)


@pytest.mark.parametrize("stranger", STRANGERS)
def test_a_solver_that_declares_nothing_is_shown_nothing_new(stranger, monkeypatch):
    monkeypatch.setattr(solving, "SOLVERS", [stub("old", (1.0, 0.0))])
    assert "does not serve" in solve(STRANGERS[stranger], "old").declined["m"]
    assert solve(Scenario(model=mm1(0.5), measures=[MEAN]), "old").rows[0]["value"] == 1


def test_the_level_process_maps_each_move_to_its_block():
    chain = chain_of(mm1(0.5, capacity=3))
    found = [{move: block.item() for move, block in chain.blocks(level).items()} for level in (0, 2, 3)]
    assert found == [{0: -0.5, 1: 0.5}, {-1: 1, 0: -1.5, 1: 0.5}, {-1: 1, 0: -1}]
    with pytest.raises(InputError, match="no level 4"):
        chain.blocks(4)


@pytest.mark.parametrize(
    "fault", [MemoryError(), np.linalg.LinAlgError(), ZeroDivisionError(), SolverError("it stalled")]
)
def test_any_failure_passes_the_measure_on(solved, fault):
    assert solved(stub("first", fault), stub("second", (0.5, 0.0))) == [("second", 0.5, 0)]
    with pytest.raises(SolverError, match="has no answer"):
        solved(stub("first", fault))


def test_bad_input_is_not_passed_on(solved):
    with pytest.raises(InputError, match="no such"):
        solved(stub("first", InputError("no such customer")), stub("second", (0.5, 0.0)))


@pytest.mark.parametrize(
    ("measure", "values", "cause"),
    [
        (MEAN, np.nan, "not finite"),
        (MEAN, 2.1, "outside"),
        (MeanWaitingTime(name="m"), -1e-6, "outside"),
        (LEVELS, [1.1, 0, 0], "outside"),
        (LEVELS, [1e-157, 1e-157, 1e-157], "sum to 3e-157"),
        (LevelDistribution(name="m", levels=[0, 1]), [0.6, 0.5], "sum to 1.1"),
        (WaitingTime(name="m", x=[2, 1]), [0.5, 0.6], "falls"),
    ],
)
def test_an_impossible_answer_does_not_leave(solved, measure, values, cause):
    with pytest.raises(SolverError, match=cause):
        solved(stub("wrong", (values, 1e-9)), measure=measure)


def test_rounding_below_zero_is_put_back(solved):
    assert solved(stub("only", ([1, -1e-17, 0], 1e-15)), measure=LEVELS)[1] == ("only", 0, 1e-15)


def test_the_cheapest_goes_first_unless_all_are_quick(solved):
    def first(*seconds):
        return solved(*(stub(f"{one}", (0.5, 0.0), seconds=one) for one in seconds))[0][0]

    assert (first(60, 2), first(0.2, 0.1)) == ("2", "0.2")
    assert solved(stub("huge", (0.5, 0.0), memory=1e10), stub("slow", (0.5, 0.0), seconds=60))[0][0] == "slow"


def test_a_small_value_goes_on_to_a_solver_that_has_its_digits(solved):
    rough, sharp = (
        stub("rough", ([0.6, 0.4, 0], 1e-14)),
        stub("sharp", ([0.6, 0.4, 1e-30], [1e-15, 1e-15, 1e-40])),
    )
    assert [row[:2] for row in solved(rough, sharp, measure=LEVELS)] == [
        ("rough", 0.6),
        ("rough", 0.4),
        ("sharp", 1e-30),
    ]


def test_six_digits_are_not_bettered_at_length(solved):
    slow = stub("slow", (0.5, 0.0), seconds=1)
    assert solved(stub("fair", (0.5, 1e-7)), slow)[0][0] == "fair"
    assert solved(stub("rough", (0.5, 1e-4)), slow)[0][0] == "slow"


def test_the_error_covers_two_solvers_that_contradict_each_other(solved):
    ((_, value, error),) = solved(stub("rough", (0.5, 1e-4)), stub("sure", (0.6, 0.0)))
    assert abs(value - 0.5) < error


def test_a_long_job_is_done_only_if_no_other_solver_serves_it(solved):
    long, rival = stub("long", (0.5, 0.0), needs=LONG), stub("rival", (0.5, 0.0))
    assert solved(long, solver="long")[0][0] == "long"
    assert solved(long, rival, solver="long") == []
    assert solved(long, stub("failing", SolverError("it stalled")))[0][0] == "long"


@pytest.mark.parametrize("level", [3, 50])
def test_an_impossible_level_has_probability_exactly_0(level):
    measures = [
        LevelDistribution(name="long", levels=[level]),
        LevelDistribution(name="now", levels=[level], at=[2]),
    ]
    scenario = Scenario(model=mm1(0.5, capacity=2), starts=[Start(name="s", level=0)], measures=measures)
    assert [row["value"] for row in solve(scenario).rows] == [0, 0]
