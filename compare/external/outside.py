"""Run a user's Python solver, and check the form of what it returns."""

import inspect
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Protocol, runtime_checkable

import numpy as np

from ...analytic import Answer, Solution
from ...scenarios import Array, DeclinedError, InputError, Measure, Scenario, SolverError
from ..execution.isolation import describe, isolated, traceback_of
from ..execution.user_functions import UserFunction, load_function
from .declarations import Declaration, declaration_of
from .problem import Problem

TIMEOUT = 60.0
"""The seconds that a solver has for one scenario, by default."""
_IMAGINARY_ROUNDING = 1e-9
"""Eigenvalue methods and transform inversion may leave an imaginary part this large, relative above 1."""


@runtime_checkable
class OutsideSolver(Protocol):
    """Any source of values other than the built-in solvers."""

    @property
    def name(self) -> str:
        """What the results call it."""
        ...

    def solve(self, scenario: Scenario, timeout: float | None = TIMEOUT) -> Solution:
        """The points of `scenario` that it answers.

        Args:
            scenario: What is asked.
            timeout: The seconds that it may take, or None for no limit.

        Raises:
            SolverError: With the cause, if it fails.
        """
        ...


@dataclass(frozen=True)
class NotedSolution(Solution):
    """A solution with remarks that do not bear on its values."""

    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class PythonSolver:
    """A user's `function(problem, measure)`, called for each measure in a process of its own."""

    name: str
    function: UserFunction
    qbdlab_declaration: Declaration = field(default_factory=Declaration)

    def solve(self, scenario: Scenario, timeout: float | None = TIMEOUT) -> Solution:
        """The points that it answers. Raises `SolverError` with the cause if it fails."""
        printed: list[str] = []
        try:
            solution = self._isolated(
                collect_answers, self.name, self.function, scenario, timeout=timeout, on_output=printed.append
            )
        except SolverError as fault:
            # Code that was pickled by value has lost the name of its file.
            file = f"{self.function.module}.py" if self.function.module else self.name
            raise SolverError(str(fault).replace("<dynamic-code>", file)) from None
        notes = tuple(f"{self.name} printed {text!r}" for text in printed)
        return NotedSolution(**vars(solution), notes=notes)

    def _isolated(self, function: Callable[..., Any], *args: Any, **options: Any) -> Any:
        prepare = partial(_check_signature, self.function)
        return isolated(self.function.digest, function, *args, prepare=prepare, **options)


def outside_solver(
    solver: str | Callable[..., Any] | OutsideSolver, *, name: str | None = None
) -> OutsideSolver:
    """Load `file.py:function`, `package.module:function`, an entry point of `qbdlab.solvers`, or a callable.

    The function takes a `Problem` and one of its measures. It returns the values: an array over starts, `at`
    and `x`, where axes of length 1 may be left out, or a flat list in the order of `problem.points(measure)`.
    `Answer(values, errors)` adds absolute errors. None declines a point or the whole measure, and
    `DeclinedError` declines the measure with a reason.

    Args:
        solver: The function, or where to find it.
        name: What to call it in the results. By default, where it was found.

    Returns:
        A solver for `validate` and `stress`, which calls the function in a process of its own.

    Raises:
        InputError: If the function cannot be loaded.
    """
    if isinstance(solver, OutsideSolver):
        return solver
    function = load_function(solver)
    loaded = PythonSolver(name or function.name, function)
    try:
        declaration = loaded._isolated(_read_declaration, function, timeout=TIMEOUT)
    except SolverError as error:
        raise InputError(f"{loaded.name} cannot be loaded: it {error}") from None
    return replace(loaded, qbdlab_declaration=declaration)


def _read_declaration(function: UserFunction) -> Declaration:
    return declaration_of(function.resolve())


def _check_signature(function: UserFunction) -> None:
    resolved = function.resolve()
    try:
        inspect.signature(resolved).bind("problem", "measure")
    except TypeError:
        raise InputError(f"{function.name} must take two arguments, (problem, measure)") from None
    except ValueError:
        pass  # compiled functions may not state a signature


def collect_answers(name: str, function: Callable[..., Any], scenario: Scenario) -> Solution:
    """Call a solver's function for each measure, here in this process."""
    problem = Problem(scenario)
    asked = [(measure, scenario.points(measure), scenario.shape(measure)) for measure in scenario.measures]
    rows, declined, seconds = [], {}, 0.0
    with warnings.catch_warnings(record=True) as warned:
        for measure, points, shape in asked:
            began = time.perf_counter()
            returned, reason = _ask(function, problem, measure)
            seconds += time.perf_counter() - began
            try:
                values, errors = _read_answer(returned, shape)
            except SolverError as fault:
                raise SolverError(f"returned {fault}, for measure {measure.name!r}") from None
            rows += [
                point._asdict() | {"solver": name, "value": float(value), "error": float(error)}
                for point, value, error in zip(points, values, errors, strict=True)
                if not np.isnan(value)
            ]
            if np.isnan(values).any():
                declined[measure.name] = reason
    if problem.changed():
        raise SolverError("changed its input; work on a copy")
    caveats = {name: f"It warned: {warned[0].message}"} if warned else {}
    return Solution(rows, declined, caveats, seconds)


def _ask(function: Callable[..., Any], problem: Problem, measure: Measure) -> tuple[Any, str]:
    """What the solver returns, and the reason to give for the points that it declines."""
    try:
        return function(problem, measure), "the solver returned None"
    except DeclinedError as reason:
        return None, str(reason)
    except BaseException as error:
        writing = "destination is read-only" in str(error) or "output array is read-only" in str(error)
        verb = "tried to change its input:" if writing or "frozen" in str(error) else "raised"
        cause = f"{verb} {describe(error)}, for measure {measure.name!r}"
        raise SolverError(f"{cause}\n{traceback_of(error)}".rstrip()) from None


def _read_answer(returned: Any, shape: tuple[int, int, int]) -> Answer:
    """Flat values and errors, with NaN for the values declined."""
    size = int(np.prod(shape))
    values, errors = returned if isinstance(returned, Answer) else (returned, 0.0)
    if values is None:
        return Answer(np.full(size, np.nan), np.zeros(size))
    values = _flatten(values, shape)
    errors = _flatten(np.full(size, errors) if np.isscalar(errors) else errors, shape)
    if not (errors[~np.isnan(values)] >= 0).all():
        raise SolverError("an error estimate that is negative or missing")
    return Answer(values, errors)


def _flatten(returned: Any, shape: tuple[int, int, int]) -> Array:
    try:
        cells = np.array(returned.tolist() if hasattr(returned, "tolist") else returned, dtype=object)
    except ValueError:
        raise SolverError("rows of unequal shapes") from None
    numbers = np.array([_number(cell) for cell in cells.flat])
    found, wanted = ([length for length in one if length != 1] for one in (cells.shape, shape))
    if found != wanted and found != [np.prod(shape)]:
        hint = ""
        if cells.size == 1 and np.prod(shape[:2]) > 1:
            hint = (
                ", since the measure has starts, at or customers; "
                "to pass over such measures, return None or use @declare(measures=...)"
            )
        raise SolverError(f"shape {cells.shape} where (starts, at, x) is {shape}{hint}")
    return numbers


def _number(cell: Any) -> float:
    if cell is None:
        return np.nan
    if isinstance(cell, np.ndarray) and cell.size == 1:
        cell = cell.item()
    if isinstance(cell, list | tuple | np.ndarray):
        raise SolverError("rows of unequal shapes")
    try:
        if isinstance(cell, str | bool | np.bool_):
            raise TypeError
        number = complex(cell)
    except (TypeError, ValueError, OverflowError):
        raise SolverError(f"a {type(cell).__name__} where a number belongs") from None
    if not np.isfinite(number):
        raise SolverError("NaN" if np.isnan(number) else "an infinite value")
    if abs(number.imag) > _IMAGINARY_ROUNDING * max(1, abs(number.real)):
        raise SolverError(f"the complex value {number:.6g}")
    return number.real
