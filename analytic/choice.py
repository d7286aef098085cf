"""Choose solvers for a measure: the cheapest first, and others until every point has enough digits."""

from collections import deque
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from ..scenarios import Array, DeclinedError, InputError, Measure, Scenario, SolverError
from .cost import LONG, MEMORY, QUICK, SHORT, AllowanceError
from .input_rounding import rounded_otherwise
from .invariants import vetted
from .solver import Solver
from .stability import check_stability

GOOD_ENOUGH = 1e-8
"""The error, relative above 1, at which the default looks no further for a better solver."""
SIX_DIGITS = 5e-7
"""The relative error that the default also asks of a value, however small it is."""
NEGLIGIBLE = 1e-199
"""An error that is small enough for any value, 0 included."""


class Best(NamedTuple):
    """The most accurate answer at each point of a measure's grid."""

    values: Array
    errors: Array
    input_errors: Array
    """What the rounding of the input adds to `errors`. No other solver would do better on that."""
    solvers: NDArray[Any]
    """The `Solver` that gave each value."""

    def improved(self, other: "Best", wanting: NDArray[np.bool_]) -> "Best":
        """This answer, with that of `other` at the `wanting` points where it is more accurate."""
        better = wanting & (other.errors < self.errors)
        merged = Best(*(np.where(better, new, old) for new, old in zip(other, self, strict=True)))
        # If two solvers contradict each other, one error is understated, and either could be.
        gap, claimed = np.abs(self.values - other.values), self.errors + other.errors
        return merged._replace(errors=np.where(gap > claimed, gap + claimed, merged.errors))


def refusal(solver: Solver, measure: Measure) -> str | None:
    """Why `solver` declines `measure`, or None. The reasons that need no matrix come first."""
    measure = cast(Measure, measure.as_classic())
    if reason := solver.serves.why_not(solver.scenario.model, measure):
        return reason
    if (memory := solver.cost(measure).memory) > MEMORY:
        return f"it would take about {memory / 1e9:.2g} GB of memory"
    return solver.declines(measure)


class Panel:
    """The solvers that may answer one scenario.

    Args:
        scenario: What is asked.
        members: The solvers to try, in order of preference.
        others: Solvers that are not tried here. A member does not take long over what one of them serves.
        briefly: Whether that holds even of a member that `trades_digits`.
    """

    def __init__(
        self,
        scenario: Scenario,
        members: list[type[Solver]],
        others: list[type[Solver]],
        briefly: bool = True,
    ) -> None:
        self.scenario, self._briefly = scenario, briefly
        self.members = [member(scenario) for member in members]
        self._others = [other(scenario) for other in others]
        self._twins: dict[str, list[Solver]] = {}

    def answer(self, measure: Measure) -> Best:
        """The best answer that the members give.

        Raises:
            DeclinedError: All of them decline.
            SolverError: None answers, and some fail.
            InputError: The measure turns out to have no value.
        """
        measure = cast(Measure, measure.as_classic())
        faults: dict[str, SolverError] = {}
        seconds = {solver: self._seconds(solver, measure) for solver in self.members}
        waiting = deque(sorted(self.members, key=lambda solver: max(QUICK, seconds[solver])))
        best, out_of_time = None, []
        while waiting and (best is None or self._wanting(measure, best, GOOD_ENOUGH).any()):
            solver = waiting.popleft()
            rivals = [*waiting, *self._others] if self._briefly else waiting
            if best is None and solver.trades_digits and all(refusal(one, measure) for one in rivals):
                solver.allowance = LONG
            elif best is None:
                solver.allowance = self._first_allowance([seconds[one] for one in waiting])
            else:
                solver.allowance = SHORT if self._wanting(measure, best, SIX_DIGITS).any() else QUICK / 2
                if seconds[solver] > solver.allowance:
                    continue
            try:
                found = self._attempt(solver, measure)
            except SolverError as fault:
                faults[solver.name] = fault
                out_of_time += [solver] * (isinstance(fault, AllowanceError) and solver.allowance < LONG)
            else:
                best = (
                    found if best is None else best.improved(found, self._wanting(measure, best, GOOD_ENOUGH))
                )

        for solver in out_of_time:
            if best is None and all(refusal(other, measure) for other in self._others):
                solver.allowance = LONG
                try:
                    best = self._attempt(solver, measure)
                except SolverError as fault:
                    faults[solver.name] = fault
        if best is None:
            # Those that were never meant for the model would bury the reasons of those that were.
            features = self.scenario.model.features
            lacking = {one.name: len(features - one.serves.features) for one in self.members}
            nearest = [name for name, count in lacking.items() if count == min(lacking.values())]
            raise _no_answer(measure, {name: faults[name] for name in nearest})
        return best

    def _seconds(self, solver: Solver, measure: Measure) -> float:
        served = not solver.serves.why_not(self.scenario.model, measure)
        return solver.cost(measure).seconds if served else 0.0

    @staticmethod
    def _first_allowance(rivals: list[float]) -> float:
        """A solver that goes ahead of slow ones may take as long as the quickest of them would."""
        return min((seconds for seconds in rivals if seconds > QUICK), default=SHORT)

    def _wanting(self, measure: Measure, best: Best, tolerance: float) -> NDArray[np.bool_]:
        """The points whose error is above `tolerance`, relative above 1, or that lack six digits."""
        size = np.abs(best.values)
        wanting = best.errors > tolerance * np.maximum(1, size)
        # No method avoids subtraction for a signed model, or for a value that is a difference.
        if not self.scenario.model.signed and measure.question and not measure.question.statistic.signed:
            wanting |= best.errors > np.maximum(SIX_DIGITS * size, NEGLIGIBLE)
        return wanting

    def _attempt(self, solver: Solver, measure: Measure) -> Best:
        """One solver's answer. Whatever goes wrong in it becomes a `SolverError`, unless the input is bad."""
        try:
            if reason := refusal(solver, measure):
                raise DeclinedError(reason)
            values, errors = vetted(self.scenario, measure, solver.evaluate(measure))
            input_errors = self._input_errors(solver, measure, values)
        except (SolverError, InputError):
            raise
        except MemoryError:
            raise DeclinedError("it ran out of memory") from None
        except np.linalg.LinAlgError as error:
            raise SolverError(f"linear algebra failed: {error}") from error
        except Exception as error:
            raise SolverError(f"it crashed with {type(error).__name__}: {error}") from error
        return Best(values, errors, input_errors, np.full(values.shape, solver))

    def _input_errors(self, solver: Solver, measure: Measure, values: Array) -> Array:
        if solver.name not in self._twins:
            self._twins[solver.name] = [type(solver)(variant) for variant in self._variants]
        change = np.zeros(values.shape)
        for twin in self._twins[solver.name]:
            twin.allowance = (
                2 * solver.allowance
            )  # so that it does not just fail where the first just did not
            try:
                check_stability(twin.scenario)
                moved = vetted(twin.scenario, measure, twin.evaluate(measure))
            except InputError as error:
                raise SolverError(f"with an exit rate moved by its rounding, {error}") from None
            change += np.abs(moved.values - values)
        return change

    @cached_property
    def _variants(self) -> list[Scenario]:
        return rounded_otherwise(self.scenario)


def _no_answer(measure: Measure, faults: dict[str, SolverError]) -> SolverError:
    """The solvers that share a reason are named together."""
    by_reason: dict[str, list[str]] = {}
    for name, fault in faults.items():
        by_reason.setdefault(str(fault), []).append(name)
    causes = "; ".join(f"{', '.join(names)}: {reason}" for reason, names in by_reason.items())
    declined = all(isinstance(fault, DeclinedError) for fault in faults.values())
    return (DeclinedError if declined else SolverError)(f"measure {measure.name!r} has no answer ({causes})")
