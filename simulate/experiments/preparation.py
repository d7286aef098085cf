"""Check that a scenario can be simulated, and build its engine."""

import numpy as np

from ...scenarios import DeclinedError, Scenario, Serves, Start
from ..engines.choice import EngineChoice, check_name, compiled_engine, nominal_speed, simpy_engine
from ..engines.engine import CompiledEngine, Engine
from ..kernels.memo import remembered
from .mixing import long_run_starts
from .ratios import LONG_RUN_QUESTIONS
from .readings import FROM_START_QUESTIONS

_SEARCH_EVENTS = 50_000
"""Events drawn in search of a negative intensity: a hundredth of a second."""


def require_served(scenario: Scenario) -> None:
    """Raise `DeclinedError` if no engine declares the model, or no experiment one of the measures."""
    nominal_speed(scenario.model, "compiled")
    for measure in scenario.measures:
        needs = (measure.long_run, LONG_RUN_QUESTIONS), (measure.from_starts, FROM_START_QUESTIONS)
        for needed, answered in needs:
            if needed and (reason := Serves(questions=answered).why_not_measure(measure)):
                raise DeclinedError(f"measure {measure.name!r}: the simulator {reason}")


def engine_for(scenario: Scenario, choice: EngineChoice) -> Engine:
    """The chosen engine, ready for the scenario's starts and for those of long runs."""
    return steerable_engine(scenario) if choice == "compiled" else simpy_engine(scenario, choice)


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
    require_served(scenario)
    if scenario.model.signed:
        compiled, starts, rng = steerable_engine(scenario), _all_starts(scenario), np.random.default_rng(0)
        for start in starts:
            compiled.check(start)
            for _ in compiled.run(start, _SEARCH_EVENTS // len(starts) + 100, rng, True):
                pass


def _all_starts(scenario: Scenario) -> list[Start]:
    return [*scenario.starts, *long_run_starts(scenario)]
