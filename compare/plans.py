"""The plans that the runner carries out: simulate a scenario, solve it, and do both and compare."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

from ..analytic import Solution, applicable_solvers, solve, solver_names
from ..scenarios import InputError, QbdlabError, Scenario
from .digests import code_digest, digest
from .execution.cache import Cache
from .execution.runner import Job, Plan
from .external.candidates import Candidate
from .external.declarations import is_released
from .external.outside import OutsideSolver
from .external.values import Values
from .judging.claims import EXACT
from .judging.conclusion import Attempt, Checked, Twinned, conclude
from .judging.difference import SharedTolerance, is_estimate
from .rows import point_of
from .settings import Settings

if TYPE_CHECKING:
    from .estimation.rounds import Simulated


def simulating(scenario: Scenario, settings: Settings, cache: Cache | None) -> Plan[tuple["Simulated", bool]]:
    """The simulation side, and whether it came whole from the cache."""
    from .estimation.campaign.campaign import Campaign
    from .estimation.rounds import Simulated

    simulation = Campaign(scenario, settings)
    if cache and simulation.key and (stored := cache.get(simulation.key)):
        return Simulated(**_renamed(stored, scenario)), True
    keys = []
    while tasks := simulation.tasks():
        keys += [task.key for task in tasks]
        try:
            results = yield [Job(task, task.seconds, task.key) for task in tasks]
        except InputError as error:
            raise type(error)(f"{scenario.name}: {error}") from None
        simulation.absorb(results)
    simulated = simulation.result()
    if cache and simulation.key:
        cache.put(simulation.key, vars(simulated))
        for key in filter(None, keys):
            cache.discard(key)
    return simulated, False


@dataclass(frozen=True)
class Comparison:
    """How to check each scenario of a run. Without `candidates`, the built-in solvers are checked."""

    settings: Settings
    cache: Cache | None
    candidates: tuple[Candidate, ...]
    timeout: float | None
    max_distance: float | None

    def plan(self, scenario: Scenario) -> Plan[Checked]:
        """Solve, simulate and judge one scenario."""
        references, twinned = [], None
        if not self.candidates:
            names = dict.fromkeys([*applicable_solvers(scenario), *scenario.expect])
            simulation = self._simulating(scenario, self.settings)
            result, *attempts = yield [simulation, *(_built_in(scenario, name) for name in names)]
            if not isinstance(result[0], QbdlabError) and not is_released(scenario):
                twinned = yield from self._twinning(scenario, result[0], attempts)
        else:
            # The solvers go first, since a scenario that none answers needs no simulation.
            chosen = yield [self._shown(candidate, scenario) for candidate in self.candidates]
            attempts, result = [replace(attempt, exact=False) for attempt in chosen], (None, False)
            if answers := [row for attempt in attempts for row in attempt.solution.rows]:
                shared = any(map(is_estimate, answers))
                settings = SharedTolerance(**vars(self.settings)) if shared else self.settings
                simulation = self._simulating(scenario, settings)
                result, *references = yield [simulation, *self._references(chosen, scenario)]
        simulated, cached = result
        return conclude(
            scenario,
            self.settings,
            attempts,
            simulated,
            complete=not self.candidates,
            references=references,
            max_distance=self.max_distance,
            cached=cached,
            twinned=twinned,
        )

    def _twinning(
        self, scenario: Scenario, simulated: "Simulated", attempts: list[Attempt]
    ) -> Plan[Twinned | None]:
        """Hold the two engines against each other at any points that no exact solver answers."""
        from .estimation.campaign.twins import mismatch, twin_checks

        answered = {point_of(row) for one in attempts if one.exact for row in one.solution.rows}
        if not (rows := [row for row in simulated.rows if point_of(row) not in answered]):
            return None
        checks = twin_checks(scenario, rows, self.settings)
        try:
            results = yield [Job(check, check.seconds, check.key) for check in checks]
        except InputError as error:
            raise type(error)(f"{scenario.name}: {error}") from None
        except QbdlabError as error:
            return Twinned(rows, f"the check failed: {error}")
        return Twinned(rows, mismatch(results, self.settings.alpha))

    def _shown(self, candidate: Candidate, scenario: Scenario) -> Plan[Attempt]:
        """A candidate's attempt at the part of `scenario` that its declaration covers."""
        part, declined = candidate.declaration.shown(scenario)
        attempt = Attempt(candidate.name, Solution([]))
        if part is not None:
            attempt = yield from self._chosen(candidate.solver, part)
        solution = replace(attempt.solution, declined=attempt.solution.declined | declined)
        claim = candidate.declaration.claim
        return replace(attempt, solution=solution, claim=claim, exact=attempt.exact and claim == EXACT)

    def _chosen(self, solver: str | OutsideSolver, scenario: Scenario) -> Plan[Attempt]:
        if isinstance(solver, str):
            return _built_in(scenario, solver)
        if isinstance(solver, Values):
            return _looked_up(solver, scenario)
        return _attempting(
            solver.name, scenario, Job(partial(_outside_answer, solver, scenario, self.timeout))
        )

    def _references(self, attempts: list[Attempt], scenario: Scenario) -> list[Plan[Attempt]]:
        """The solvers to measure the distance from. An exact solver is never its own reference."""
        if not all(attempt.exact for attempt in attempts):
            return [_built_in(scenario, None)]
        others = applicable_solvers(scenario) if self.max_distance else []
        judged = {attempt.name for attempt in attempts}
        return [_built_in(scenario, name) for name in others if name not in judged]

    def _simulating(
        self, scenario: Scenario, settings: Settings
    ) -> Plan[tuple["Simulated | QbdlabError", bool]]:
        """A failure becomes the result, so that the run goes on. Bad input still ends it."""
        try:
            return (yield from simulating(scenario, settings, self.cache))
        except InputError:
            raise
        except QbdlabError as error:
            return error, False


def _built_in(scenario: Scenario, name: str | None) -> Plan[Attempt]:
    """The named solver's attempt, or that of the best one for each measure."""
    key = digest("solution", scenario.content_hash(), name, code_digest("scenarios", "analytic"))
    job = Job(partial(_built_in_answer, scenario, name), key=key)
    attempt = yield from _attempting(name or "default", scenario, job, built_in=True)
    expected = scenario.expect.get(attempt.name, "agree")
    exact = expected == "agree" and name in solver_names(automatic=True)
    return replace(attempt, expected=expected, exact=exact)


def _looked_up(values: Values, scenario: Scenario) -> Plan[Attempt]:
    yield []  # no job, which would carry the whole file to a worker for each scenario
    notes = tuple(values.unknown_in(scenario.name))
    try:
        return Attempt(values.name, values.solve(scenario), notes=notes)
    except QbdlabError as error:
        return Attempt(values.name, Solution([]), failure=str(error), notes=notes)


def _attempting(name: str, scenario: Scenario, job: Job, *, built_in: bool = False) -> Plan[Attempt]:
    try:
        (answer,) = yield [job]
    except QbdlabError as error:
        # A built-in solver can find that a question has no answer; what a user's raises is its failure.
        if built_in and isinstance(error, InputError):
            raise type(error)(f"{scenario.name}: {error}") from None
        return Attempt(name, Solution([]), failure=str(error) or type(error).__name__)
    fields = _renamed(answer, scenario)
    notes = tuple(fields.pop("notes", ()))
    return Attempt(name, Solution(**fields), notes=notes)


def _built_in_answer(scenario: Scenario, name: str | None) -> dict[str, Any]:
    return vars(solve(scenario, name, briefly=True))


def _outside_answer(solver: OutsideSolver, scenario: Scenario, timeout: float | None) -> dict[str, Any]:
    return vars(solver.solve(scenario, timeout))


def _renamed(result: dict[str, Any], scenario: Scenario) -> dict[str, Any]:
    """Cached rows may stem from the same scenario under another name."""
    return result | {"rows": [row | {"scenario": scenario.name} for row in result["rows"]]}
