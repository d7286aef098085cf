"""What changed between two runs, and whether it is a regression."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, get_args

from ...scenarios import Point
from ..rows import Row, point_label, point_of
from .distances import most_accurate
from .results import Run, ScenarioOutcome

Kind = Literal["added", "removed", "edited", "status", "verdict", "value", "lost"]

ROUNDING = 1e-10
"""A change of this share of a measure's largest magnitude is put down to another machine's arithmetic."""

_SHOWN = 5
"""How many changes of one kind in one scenario a digest spells out."""
_SEVERITY = {"agree": 0, "declined": 0, "simulated": 1, "inconclusive": 2, None: 2, "disagree": 3, "error": 4}
_GRID_KEYS = ("at", "markings", "customers", "levels", "phases", "x")


@dataclass(frozen=True, kw_only=True)
class Change:
    """One difference between two runs: in a scenario, or at one of its points.

    Attributes:
        scenario: The scenario's name.
        kind: What changed.
        detail: How it changed, in words.
        regression: Whether it makes the new run fail.
        point: Where it changed, unless it concerns the whole scenario.
        solver: Whose answer at that point changed.
    """

    scenario: str
    kind: Kind
    detail: str
    regression: bool = False
    point: Point | None = None
    solver: str | None = None

    def __str__(self) -> str:
        where = f"{point_label(self.point._asdict())}, {self.solver}: " if self.point else ""
        return where + self.detail


@dataclass(frozen=True)
class Diff:
    """All differences between two runs, regressions first. Printing it gives a digest."""

    changes: tuple[Change, ...]
    compared: int
    """How many values of the new run had one in the old run to be held against."""

    @property
    def regressed(self) -> bool:
        """Whether anything got worse."""
        return any(change.regression for change in self.changes)

    @property
    def headline(self) -> str:
        """The outcome in one sentence."""
        regressions = sum(change.regression for change in self.changes)
        counts = {"regression": regressions, "other change": len(self.changes) - regressions}
        found = " and ".join(f"{n:,} {noun}{'s' if n > 1 else ''}" for noun, n in counts.items() if n)
        outcome = found if regressions else f"No regression, {found or 'no change'}"
        return f"{outcome} against the baseline (values compared: {self.compared:,})."

    def digest(self) -> list[Change]:
        """The changes, with all but the first few of a kind in a scenario folded into a count."""

        def group(change: Change) -> tuple[str, Kind, bool]:
            return change.scenario, change.kind, change.regression

        totals, seen, kept = Counter(map(group, self.changes)), Counter(), []
        for change in self.changes:
            scenario, kind, regression = key = group(change)
            seen[key] += 1
            if seen[key] <= _SHOWN:
                kept.append(change)
            elif seen[key] == _SHOWN + 1:
                more = f"and {totals[key] - _SHOWN:,} more"
                kept.append(Change(scenario=scenario, kind=kind, detail=more, regression=regression))
        return kept

    def __str__(self) -> str:
        marks = {True: "REGRESSION", False: "change    "}
        lines = [f"{marks[one.regression]}  {one.kind:<7}  {one.scenario}: {one}" for one in self.digest()]
        return "\n".join([*lines, self.headline])


def diff(old: Run | str | Path, new: Run | str | Path) -> Diff:
    """Compare two runs. docs/reference/results.md says what counts as a regression.

    Args:
        old: The baseline: a `Run`, its results file, or its report folder.
        new: The run to hold against it, in any of these forms.

    Returns:
        Every change, regressions first.

    Raises:
        InputError: If a file cannot be read as results.
    """
    old, new = (run if isinstance(run, Run) else Run.load(run) for run in (old, new))
    before, after = ({scenario.name: scenario for scenario in run.scenarios} for run in (old, new))
    old_rows, new_rows = _solved_rows(old), _solved_rows(new)
    running = {solver.name for scenario in new.scenarios for solver in scenario.solvers}
    # A baseline that shares nothing with the run guards nothing, and must not pass.
    unrelated = before.keys().isdisjoint(after)
    detail = "not in this run" + (", which shares no scenario with the baseline" if unrelated else "")
    changes = [
        Change(scenario=name, kind="removed", detail=detail, regression=unrelated)
        for name in before
        if name not in after
    ]
    compared = 0
    for name, now in after.items():
        if name not in before:
            failed = now.status in ("disagree", "error")
            changes.append(
                Change(scenario=name, kind="added", detail=f"new, {now.status}", regression=failed)
            )
            continue
        was = before[name]
        earlier = _still_asked(was, now, old_rows[name], new_rows[name])
        pairs = _pairs(earlier, new_rows[name], was.caveats)
        compared += len(pairs)
        changes += _scenario_changes(was, now)
        changes += _point_changes(was, now, pairs)
        changes += _lost_points(earlier, new_rows[name], running)
    changes.sort(
        key=lambda change: (not change.regression, change.scenario, get_args(Kind).index(change.kind))
    )
    return Diff(tuple(changes), compared)


def _solved_rows(run: Run) -> dict[str, list[Row]]:
    """Each scenario's rows, but those that only the simulation has."""
    return {name: [row for row in rows if row["solver"]] for name, rows in run.rows_by_scenario().items()}


def _still_asked(was: ScenarioOutcome, now: ScenarioOutcome, old: list[Row], new: list[Row]) -> list[Row]:
    """The old rows whose question stands, so that an edit to one measure or start hides no other change."""
    if was.hash == now.hash:
        return old
    if was.definition.get("model") != now.definition.get("model"):
        return []

    def unchanged(key: Literal["start", "measure"], view: Callable[[Row], Row]) -> set[str]:
        before, after = was.defined(key), now.defined(key)
        return {name for name in before if name in after and view(before[name]) == view(after[name])}

    def quantity(measure: Row) -> Row:
        """A definition without its tolerances, and with only the presence of each list of points."""
        kept = {key: cell for key, cell in measure.items() if key not in ("atol", "rtol")}
        return kept | {key: True for key in _GRID_KEYS if key in kept}

    starts = {None, *unchanged("start", dict)}
    whole, regridded = unchanged("measure", dict), unchanged("measure", quantity)
    points = set(map(point_of, new))
    return [
        row
        for row in old
        if row["start"] in starts
        and (row["measure"] in whole or (row["measure"] in regridded and point_of(row) in points))
    ]


def _pairs(old: list[Row], new: list[Row], caveats: dict[str, str]) -> list[tuple[Row, Row]]:
    """Each new row with the old one of its solver or, if no solver is in both runs, the most accurate."""
    if {row["solver"] for row in old} & {row["solver"] for row in new}:
        own = {(point_of(row), row["solver"]): row for row in old}
        return [(own[key], row) for row in new if (key := (point_of(row), row["solver"])) in own]
    best = most_accurate(row for row in old if row["solver"] not in caveats)
    return [(best[point_of(row)], row) for row in new if point_of(row) in best]


def _scenario_changes(was: ScenarioOutcome, now: ScenarioOutcome) -> Iterator[Change]:
    if was.status != now.status:
        worse = _SEVERITY[now.status] > _SEVERITY[was.status]
        detail = f"{was.status} -> {now.status}" + (f" ({now.problems[0]})" if now.problems else "")
        yield Change(scenario=now.name, kind="status", detail=detail, regression=worse)
    keys = was.definition | now.definition
    if edited := [key for key in keys if was.definition.get(key) != now.definition.get(key)]:
        yield Change(scenario=now.name, kind="edited", detail=f"changed {', '.join(edited)}")


def _point_changes(
    was: ScenarioOutcome, now: ScenarioOutcome, pairs: list[tuple[Row, Row]]
) -> Iterator[Change]:
    # A solver that failed before is being mended, so its values are meant to move.
    failed = {
        one.name for one in was.solvers if one.status in ("disagree", "error") and one.status != one.expected
    }
    refuted = {one.name for one in now.solvers if one.expected == "disagree"}
    caveats = now.caveats
    magnitudes: dict[str, float] = {}
    for old, _ in pairs:
        magnitudes[old["measure"]] = max(magnitudes.get(old["measure"], 0), abs(old["value"] or 0))
    for old, new in pairs:
        where = {"scenario": now.name, "point": point_of(new), "solver": new["solver"]}
        if old["verdict"] != new["verdict"]:
            worse = _SEVERITY[new["verdict"]] > _SEVERITY[old["verdict"]] and new["solver"] not in refuted
            detail = f"{old['verdict'] or 'unjudged'} -> {new['verdict'] or 'unjudged'}"
            yield Change(kind="verdict", detail=detail, regression=worse, **where)
        if old["value"] is None or new["value"] is None:
            continue
        moved = abs(new["value"] - old["value"])
        allowed = (old["error"] or 0) + (new["error"] or 0) + ROUNDING * magnitudes[old["measure"]]
        if moved > allowed:
            detail = (
                f"{old['value']:.12g} -> {new['value']:.12g}, by {moved:.1e} where {allowed:.1e} is allowed"
            )
            detail += f" ({caveats[new['solver']]})" if new["solver"] in caveats else ""
            yield Change(kind="value", detail=detail, regression=old["solver"] not in failed, **where)


def _lost_points(old: list[Row], new: list[Row], running: set[str]) -> Iterator[Change]:
    """Answers that are gone. A solver that was not run at all is not missed where another stands in."""
    answers = {(point_of(row), row["solver"]) for row in new if row["value"] is not None}
    answered = {point for point, _ in answers}
    for row in old:
        point, solver = point_of(row), row["solver"]
        gone = (point, solver) not in answers if solver in running else point not in answered
        if gone and row["value"] is not None:
            yield Change(
                scenario=point.scenario,
                kind="lost",
                detail="no longer answered",
                regression=True,
                point=point,
                solver=solver,
            )
