"""Choose the engine for a model: the first that declares all of its features."""

from collections.abc import Callable, Iterable
from typing import Any

from ...scenarios import DeclinedError, InputError, Model, Scenario, Start
from .engine import CompiledEngine, Engine
from .lattice import LatticeEngine
from .orbit_chain import OrbitChainEngine
from .orbit_queue import OrbitQueueEngine
from .tables.engine import TabulatedEngine

EngineChoice = str | Callable[..., Any]
"""The name of an engine, or a user's own SimPy model."""

ENGINE_NAMES = ("compiled", "simpy")
COMPILED_ENGINES: tuple[Any, ...] = (TabulatedEngine, LatticeEngine, OrbitQueueEngine, OrbitChainEngine)
"""Fastest first. Each is built from a model and the starts that it will be asked for."""

SIMPY_SPEED = 1e5


def nominal_speed(model: Model, choice: EngineChoice) -> float:
    """Roughly the events a second that the engine simulates."""
    return compiled_class(model).nominal_speed if choice == "compiled" else SIMPY_SPEED


def is_steerable(model: Model) -> bool:
    """Whether one of the `COMPILED_ENGINES` serves the model. Other queues need the event engine."""
    return any(not engine.serves.why_not_model(model) for engine in COMPILED_ENGINES)


def compiled_engine(model: Model, starts: Iterable[Start]) -> CompiledEngine:
    """The compiled engine of `model`, ready for these starts. Raises `DeclinedError` if there is none."""
    return compiled_class(model)(model, starts)


def simpy_engine(scenario: Scenario, choice: EngineChoice, watched: int | None = None) -> Engine:
    """The textbook SimPy model, or a user's own. Raises `DeclinedError` if it cannot have the model."""
    from .simpy_engine import SimpyEngine  # SimPy is imported only for those who use it
    from .textbook import textbook

    if reason := SimpyEngine.serves.why_not_model(scenario.model):
        raise DeclinedError(f"the SimPy engine {reason}")
    return SimpyEngine(scenario, textbook if isinstance(choice, str) else choice, watched)


def check_name(choice: EngineChoice) -> None:
    """Raise `InputError` if no engine has this name."""
    if isinstance(choice, str) and choice not in ENGINE_NAMES:
        raise InputError(
            f"no engine is named {choice!r}; choose {' or '.join(ENGINE_NAMES)}, or give file.py:function"
        )


def compiled_class(model: Model) -> Any:
    """The first of the `COMPILED_ENGINES` that serves the model. Raises `DeclinedError` if none does."""
    for engine in COMPILED_ENGINES:
        if not engine.serves.why_not_model(model):
            return engine
    nearest = min(COMPILED_ENGINES, key=lambda engine: len(model.features - engine.serves.features))
    raise DeclinedError(f"the simulator {nearest.serves.why_not_model(model)}")
