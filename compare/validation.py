"""The main job: solve, simulate and compare."""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..analytic import solver_names
from ..scenarios import InputError, Scenario
from .digests import versions
from .execution.cache import Cache
from .execution.runner import Runner
from .execution.selection import Source, refuse_bad, select
from .execution.user_functions import load_function
from .external.candidates import Candidate, SolverChoice, check_solver_name, load_candidates
from .external.declarations import HOW_TO_ASK
from .external.outside import TIMEOUT
from .external.values import read_values
from .judging.results import Run, ScenarioOutcome
from .plans import Comparison, simulating
from .settings import RTOL, Settings

if TYPE_CHECKING:
    from .estimation.rounds import Simulated


def validate(
    *sources: Source,
    solver: SolverChoice | Sequence[SolverChoice] | None = None,
    values: str | Path | None = None,
    max_distance: float | None = None,
    timeout: float | None = TIMEOUT,
    tags: Iterable[str] = (),
    jobs: int | None = None,
    scheduler: str | None = None,
    cache: bool | str | Path = True,
    progress: bool = False,
    accepts: str | Iterable[str] | None = None,
    claim: str | Sequence[str] | None = None,
    released_only: bool | None = None,
    **settings: Any,
) -> Run:
    """Compare solvers with simulation on scenarios, files, folders or catalogue names; with none, on all.

    By default every built-in solver that applies is judged, and they must also match one another.

    Args:
        sources: What to check.
        solver: Judge this one alone: a built-in solver's name, or anything that `outside_solver` takes.
            Several in a list are judged on one simulation.
        values: Judge the values in this CSV file alone.
        max_distance: How far their values may lie from those of the exact solvers. It is relative above 1,
            and with `relative` below 1 too.
        timeout: The seconds that a user's solver has for one scenario.
        tags: Keep only the scenarios that have all of these.
        jobs: Worker processes. By default a small job has none, and a large one has one for each core.
        scheduler: The address of a Dask scheduler, whose workers then do the work.
        cache: Whether to keep finished work, or the folder to keep it in.
        progress: Whether to show a progress bar on standard error.
        accepts: The models that the solvers take, such as "M/G/1", in place of what they `declare`.
        claim: What they promise, likewise: "exact", "within=0.15", "upper" or "lower"; or one for each.
        released_only: Whether a solver that declares nothing is shown only the models and measures of
            release 0.1.0. By default it is so when there are no `sources`.
        settings: The fields of `Settings`, such as `seed`, `rtol`, `budget` and `relative`.

    Returns:
        Every value with its interval and verdict. A solver's failure does not raise: it is part of the `Run`.

    Raises:
        InputError: If a scenario is invalid or unstable, or an argument is out of its range.

    >>> from qbdlab.scenarios import Exponential, MeanLevel, Poisson, Queue, Scenario
    >>> queue = Queue(arrival=Poisson(rate=0.5), service=Exponential(rate=1))
    >>> run = validate(Scenario(model=queue, measures=[MeanLevel(name="mean")]))
    >>> run.status, round(run.rows[0]["value"], 6)
    ('agree', 1.0)
    """
    started, began = datetime.now(UTC), time.perf_counter()
    chosen, store = _settings(settings), _cache(cache)
    runner = Runner(jobs=jobs, scheduler=scheduler, cache=store)
    for name, limit in (("max_distance", max_distance), ("timeout", timeout)):
        if limit is not None and not 0 < limit < math.inf:
            raise InputError(f"{name} must be a positive number, but is {limit}")
    several = isinstance(solver, Sequence) and not isinstance(solver, str)
    choices: list[Any] = list(solver) if several else [] if solver is None else [solver]  # pyright: ignore
    if several and not choices:
        raise InputError("the list of solvers is empty")
    if choices and values is not None:
        raise InputError("give either a solver or a file of values, not both")
    for name, option in (("max_distance", max_distance), ("accepts", accepts), ("claim", claim)):
        if option is not None and not choices and values is None:
            raise InputError(f"{name} needs a solver or a file of values to measure")
    scenarios = select(sources, tags)
    table = None if values is None else read_values(values, scenarios)
    released_only = not sources if released_only is None else released_only
    judged = load_candidates([table] if table else choices, accepts, claim, released_only=released_only)
    chosen = _sharp_enough(chosen, judged)
    checks = [] if judged else [_check_expectations]
    asked = [one for one in scenarios if not judged or any(c.declaration.shown(one)[0] for c in judged)]
    refuse_bad(asked, *checks, partial(_check_model, chosen, store))

    comparison = Comparison(chosen, store, judged, timeout, max_distance)
    with _progress_bar(len(scenarios), shown=progress) as advance:
        checked = runner.run(map(comparison.plan, scenarios), advance)
    outcomes = tuple(one.outcome for one in checked)
    names = ", ".join(candidate.name for candidate in judged) or None
    return Run(
        rows=[row for one in checked for row in one.rows],
        scenarios=outcomes,
        settings=vars(chosen)
        | {"engine": _name(chosen.engine), "solver": names, "max_distance": max_distance},
        versions=dict(versions()),
        started=started.isoformat(timespec="seconds"),
        seconds=time.perf_counter() - began,
        notes=(*(table.notes if table else ()), *_withheld(outcomes)),
    )


def simulate(
    *sources: Source,
    tags: Iterable[str] = (),
    jobs: int | None = None,
    scheduler: str | None = None,
    cache: bool | str | Path = True,
    progress: bool = False,
    **settings: Any,
) -> "Simulated":
    """The simulation side alone, with the intervals that `validate` would use for the same arguments.

    Args:
        sources: Scenarios, files, folders or catalogue names; with none, the whole catalogue.
        tags: Keep only the scenarios that have all of these.
        jobs: Worker processes. By default a small job has none, and a large one has one for each core.
        scheduler: The address of a Dask scheduler, whose workers then do the work.
        cache: Whether to keep finished work, or the folder to keep it in.
        progress: Whether to show a progress bar on standard error.
        settings: The fields of `Settings`.

    Returns:
        The `rows` and their `table`, the `events` and `seconds` spent, and `notes` on any wide interval.

    Raises:
        InputError: If a scenario is invalid or unstable, or an argument is out of its range.
        QbdlabError: If a simulation fails.

    >>> from qbdlab.scenarios import Exponential, MeanLevel, Poisson, Queue, Scenario
    >>> queue = Queue(arrival=Poisson(rate=0.5), service=Exponential(rate=1))
    >>> (row,) = simulate(Scenario(model=queue, measures=[MeanLevel(name="mean")])).rows
    >>> row["low"] < 1 < row["high"]
    True
    """
    from .estimation.rounds import Simulated

    chosen, store = _settings(settings), _cache(cache)
    runner = Runner(jobs=jobs, scheduler=scheduler, cache=store)
    scenarios = select(sources, tags)
    refuse_bad(scenarios, partial(_check_model, chosen, store))
    with _progress_bar(len(scenarios), shown=progress) as advance:
        plans = (simulating(scenario, chosen, store) for scenario in scenarios)
        parts = [simulated for simulated, _ in runner.run(plans, advance)]
    return Simulated(
        rows=[row for part in parts for row in part.rows],
        events=sum(part.events for part in parts),
        seconds=sum(part.seconds for part in parts),
        notes=[
            f"{scenario.name}: {note}"
            for scenario, part in zip(scenarios, parts, strict=True)
            for note in (*scenario.repairs, *part.notes)
        ],
    )


def _settings(fields: dict[str, Any]) -> Settings:
    engine = fields.get("engine", "")
    if callable(engine) or ":" in engine or engine.endswith(".py"):
        fields = fields | {"engine": load_function(engine, group="qbdlab.engines")}
    return Settings(**fields)


def _cache(choice: bool | str | Path) -> Cache | None:
    return Cache(None if choice is True else choice) if choice else None


def _sharp_enough(settings: Settings, candidates: Iterable[Candidate]) -> Settings:
    """A claim that is finer than the default tolerance needs a simulation to match."""
    finest = min((candidate.declaration.claim.share or RTOL for candidate in candidates), default=RTOL)
    return replace(settings, rtol=finest) if settings.rtol is None and finest < RTOL else settings


def _withheld(outcomes: Iterable[ScenarioOutcome]) -> list[str]:
    """A note for each solver that was not shown something for want of a declaration."""
    counts = Counter(
        solver.name for one in outcomes for solver in one.solvers if HOW_TO_ASK in (solver.message or "")
    )
    return [
        f"{name} was not shown what is newer than release 0.1.0, in {count} of the scenarios; {HOW_TO_ASK}."
        for name, count in counts.items()
    ]


def _name(thing: Any) -> str | None:
    return getattr(thing, "name", thing)


def _check_expectations(scenario: Scenario) -> None:
    for name in scenario.expect:
        check_solver_name(name, solver_names())


def _check_model(settings: Settings, cache: Cache | None, scenario: Scenario) -> None:
    from ..simulate import check_model
    from .estimation.campaign.campaign import Campaign

    # A cached simulation has passed this check, which can take a compilation.
    if not (cache and (key := Campaign(scenario, settings).key) and cache.get(key)):
        check_model(scenario, settings.engine)


@contextmanager
def _progress_bar(total: int, *, shown: bool) -> Iterator[Callable[[Any], None]]:
    """Gives the function to call for each finished scenario."""
    if not shown:
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

    columns = ("scenarios", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=2) as bar:
        task = bar.add_task("", total=total)
        yield lambda _: bar.advance(task)
