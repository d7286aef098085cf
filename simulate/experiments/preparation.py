"""Check that a scenario can be simulated, and build its engine."""

import numpy as np

from ...scenarios import DeclinedError, Feature, Queue, Scenario, Serves, Start
from ..engines.choice import (
    EngineChoice,
    check_name,
    compiled_class,
    compiled_engine,
    is_steerable,
    nominal_speed,
    simpy_engine,
)
from ..engines.draws import require_sampler
from ..engines.engine import CompiledEngine, Engine
from ..engines.events.engine import EventEngine
from ..fluid.sampling import NOMINAL_SPEED as FLUID_SPEED
from ..kernels.memo import remembered
from ..observers.census import RUNS_ABREAST
from .mixing import long_run_starts
from .ratios import LONG_RUN_QUESTIONS
from .readings import FROM_START_QUESTIONS
from .scope import DERIVED_QUESTIONS, needs_event_engine, watched_class

_FLUIDS = Serves({Feature.CONTINUOUS_TIME, Feature.FLUID})
_SEARCH_EVENTS = 50_000
"""Events drawn in search of a negative intensity: a hundredth of a second."""


def require_served(scenario: Scenario, engine: EngineChoice = "compiled") -> None:
    """Raise `DeclinedError` if no engine declares the model, or no experiment one of the measures."""
    model = scenario.model
    if not _FLUIDS.why_not_model(model):  # loading has refused the measures that they do not take
        if engine != "compiled":
            raise DeclinedError("only the compiled engine serves a fluid queue")
        return
    if isinstance(model, Queue) and not is_steerable(model):
        if reason := EventEngine.serves.why_not_model(model):
            raise DeclinedError(f"the simulator {reason}")
        for key, law in model.laws.items():
            require_sampler(key, law)
    else:
        nominal_speed(model, "compiled")
    for measure in scenario.measures:
        needs = (measure.long_run, LONG_RUN_QUESTIONS), (measure.from_starts, FROM_START_QUESTIONS)
        for needed, answered in needs:
            if needed and (reason := Serves(questions=answered | DERIVED_QUESTIONS).why_not_measure(measure)):
                raise DeclinedError(f"measure {measure.name!r}: the simulator {reason}")


def speed_of(scenario: Scenario, choice: EngineChoice) -> float:
    """Roughly the events a second with which the scenario is simulated."""
    if Feature.FLUID in scenario.model.features:
        return FLUID_SPEED
    if choice != "compiled" or not needs_event_engine(scenario):
        return nominal_speed(scenario.model, choice)
    if not scenario.model.signed:
        return EventEngine.nominal_speed
    from_starts = any(measure.from_starts for measure in scenario.measures)
    return EventEngine.speed_of_orbit_paths if from_starts else EventEngine.speed_of_orbits


def runs_abreast(scenario: Scenario, choice: EngineChoice) -> int:
    """The long runs that are best made together."""
    on_tables = choice == "compiled" and not needs_event_engine(scenario)
    return RUNS_ABREAST if on_tables and compiled_class(scenario.model).has_cohorts else 1


def engine_for(scenario: Scenario, choice: EngineChoice) -> Engine:
    """The chosen engine, ready for the scenario's starts and for those of long runs."""
    if choice != "compiled":
        return simpy_engine(scenario, choice, watched_class(scenario))
    return _event_engine(scenario) if needs_event_engine(scenario) else steerable_engine(scenario)


@remembered
def _event_engine(scenario: Scenario) -> EventEngine:
    assert isinstance(scenario.model, Queue)
    return EventEngine(scenario.model, watched_class(scenario))


@remembered
def steerable_engine(scenario: Scenario) -> CompiledEngine:
    """The compiled engine of the scenario."""
    return compiled_engine(scenario.model, _all_starts(scenario))


def check_model(scenario: Scenario, engine: EngineChoice = "compiled") -> None:
    """Look quickly for a reason why the scenario cannot be simulated.

    Args:
        scenario: The scenario.
        engine: "compiled", "simpy", or a user's own SimPy model.

    Raises:
        InputError: No engine has that name.
        NegativeIntensityError: An orbit soon meets a negative intensity.
        DeclinedError: The simulator does not serve the model or one of the measures.

    >>> from qbdlab.scenarios import load
    >>> check_model(load("mm1"))
    """
    check_name(engine)
    require_served(scenario, engine)
    if (model := scenario.model).signed:
        by_events = isinstance(model, Queue) and not is_steerable(model)
        compiled = EventEngine(model) if by_events else steerable_engine(scenario)  # pyright: ignore[reportArgumentType]
        starts, rng = _all_starts(scenario), np.random.default_rng(0)
        for start in starts:
            compiled.check(start)
            for _ in compiled.run(start, _SEARCH_EVENTS // len(starts) + 100, rng, True):
                pass


def _all_starts(scenario: Scenario) -> list[Start]:
    return [*scenario.starts, *long_run_starts(scenario)]
