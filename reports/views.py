"""A scenario and its measures, each with its rows and with what the formats say of it."""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

from ..analytic import solver_names
from ..compare.judging.results import ScenarioOutcome, Status, rank, worst
from ..compare.rows import Row, is_unresolved, point_of
from ..compare.settings import ATOL, RTOL
from .notation import notation
from .text import counted, number
from .vocabulary import Wording, wording_of

Item = TypeVar("Item")
Key = TypeVar("Key", bound=Hashable)

_PARAMETERS = ("per_level", "per_arrival", "per_loss", "phase", "stages")
_WHO_COUNTS = {"class": "of class {}", "among": "among the {}"}

UNRESOLVED = "The simulation shows only that such a probability is small, and not how small."


def grouped(items: Iterable[Item], key: Callable[[Item], Key]) -> dict[Key, list[Item]]:
    """The items under each key, in the order in which the keys first appear."""
    groups: dict[Key, list[Item]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


def thinned(items: Sequence[Item], limit: int, rows: Callable[[Item], Iterable[Row]]) -> list[Item]:
    """At most `limit` of the items, in order and evenly spread. Those with the worst `rows` go last."""
    if len(items) <= limit:
        return list(items)
    pools = grouped(range(len(items)), lambda index: verdict_of(rows(items[index])))
    kept: list[int] = []
    for verdict in sorted(pools, key=rank):
        pool = pools[verdict]
        room = min(limit - len(kept), len(pool))
        kept += [pool[step * (len(pool) - 1) // max(room - 1, 1)] for step in range(room)]
    return [items[index] for index in sorted(kept)]


def verdict_of(rows: Iterable[Row]) -> Status:
    """The worst verdict of some rows. A row that was never judged is an error."""
    return worst({row["verdict"] or "error" for row in rows})


def verdict_text(row: Row) -> str:
    """A row's verdict for a table, with what qualifies it."""
    verdict = row["verdict"] or "not judged"
    return f"{verdict} (unresolved)" if is_unresolved(row) else verdict


def in_tolerances(row: Row, column: str = "estimate") -> float:
    """A row's value less its `column`, in units of its tolerance."""
    difference = row["value"] - row[column]
    if row["tolerance"]:
        return difference / row["tolerance"]
    return math.copysign(math.inf, difference) if difference else 0.0


@dataclass(frozen=True)
class MeasureView:
    """One measure of a scenario, with its rows."""

    name: str
    definition: dict[str, Any]
    rows: list[Row]
    scenario: "ScenarioView"

    @property
    def wording(self) -> Wording:
        """How to speak of its kind."""
        return wording_of(self.definition)

    @property
    def quantity(self) -> str:
        """What is measured, as "expected reward, per_loss = 2, in the long run"."""
        parts = [self.wording.quantity]
        parts += [
            words.format(self.definition[key])
            for key, words in _WHO_COUNTS.items()
            if self.definition.get(key)
        ]
        parts += [
            f"{key} = {number(self.definition[key])}" for key in _PARAMETERS if self.definition.get(key)
        ]
        if self.rows[0]["start"] is None:
            parts.append(self.wording.long_run)
        return ", ".join(filter(None, parts))

    @cached_property
    def axes(self) -> dict[str, str]:
        """Those of the columns `start`, `at` and `x` that apply, each with its name for a reader."""
        at = next((key[:-1] for key in ("customers", "markings") if key in self.definition), "t")
        names = {"start": "start", "at": at, "x": self.wording.x_name}
        return {column: name for column, name in names.items() if self.rows[0][column] is not None}

    @cached_property
    def points(self) -> list[list[Row]]:
        """The rows of each point."""
        return list(grouped(self.rows, point_of).values())

    @cached_property
    def status(self) -> Status:
        """The worst verdict of the rows that are meant to agree."""
        return verdict_of(self.scenario.counting(self.rows) or self.rows)

    @cached_property
    def tolerance(self) -> tuple[str, bool]:
        """The tolerance in words, and whether it is wider than the default."""
        settings, probability = self.scenario.settings, self.wording.probability
        largest = max(row["tolerance"] or 0.0 for row in self.rows)
        stated = (settings, self.definition, self.scenario.outcome.definition)
        rtol = next((source["rtol"] for source in stated if source.get("rtol")), RTOL)
        own = [key for key in ("atol", "rtol") if self.definition.get(key)]
        atols = {source.get("atol") or ATOL for source in stated}
        if settings.get("relative") and largest not in atols:
            return f"±{number(100.0 * rtol)}% of each value", rtol > RTOL
        if own == ["atol"] or (probability and own != ["rtol"]):
            default = ATOL if probability else RTOL * max(abs(row["value"] or 0) for row in self.rows)
            return f"±{number(largest)}", largest > default
        return f"±{number(100.0 * rtol)}%", largest > ATOL if probability else rtol > RTOL

    @cached_property
    def unresolved(self) -> int:
        """How many of its points are probabilities that are only shown to be small."""
        return sum(is_unresolved(rows[0]) for rows in self.points)

    @cached_property
    def estimators(self) -> list[str]:
        """The estimators behind its intervals. Stored results may name none."""
        return list(dict.fromkeys(row["estimator"] for row in self.rows if row.get("estimator")))

    def sample(self, limit: int) -> list[list[Row]]:
        """Whole points with about `limit` rows in all."""
        points = max(1, limit * len(self.points) // len(self.rows))
        return thinned(self.points, points, lambda rows: rows)


@dataclass(frozen=True)
class ScenarioView:
    """One scenario, with its rows."""

    outcome: ScenarioOutcome
    rows: list[Row]
    settings: dict[str, Any]

    @cached_property
    def measures(self) -> list[MeasureView]:
        """The measures that have rows, in the order of their definitions."""
        defined = self.outcome.defined("measure")
        rows = grouped(self.rows, lambda row: row["measure"])
        return [
            MeasureView(name, defined.get(name, {}), rows[name], self)
            for name in defined | rows
            if name in rows
        ]

    @cached_property
    def notation(self) -> str:
        """The model in Kendall's notation, or else its family."""
        return notation(self.outcome.definition.get("model"))

    @property
    def estimators(self) -> list[str]:
        """The estimators behind its intervals."""
        return list(dict.fromkeys(name for measure in self.measures for name in measure.estimators))

    @property
    def points(self) -> int:
        """How many points were answered."""
        return sum(len(measure.points) for measure in self.measures)

    @cached_property
    def refuted(self) -> set[str]:
        """The solvers that are expected to disagree."""
        return {solver.name for solver in self.outcome.solvers if solver.expected == "disagree"}

    @cached_property
    def claims(self) -> dict[str, str]:
        """The claim of each solver that answered here and does not claim to be exact."""
        return {one.name: one.claim for one in self.outcome.solvers if one.answered and one.claim != "exact"}

    @property
    def promises(self) -> list[str]:
        """A sentence for each of `claims`."""
        return [
            f"The verdicts of {solver} are on its claim, {claim}." for solver, claim in self.claims.items()
        ]

    def counting(self, rows: list[Row]) -> list[Row]:
        """Those of the rows that are meant to agree."""
        return [row for row in rows if row["solver"] not in self.refuted]

    @cached_property
    def largest_difference(self) -> float | None:
        """How far, in tolerances, a value that is meant to agree lies from the simulation's estimate."""
        judged = (row for row in self.counting(self.rows) if None not in (row["value"], row["estimate"]))
        return max((abs(in_tolerances(row)) for row in judged), default=None)

    @property
    def widenings(self) -> list[str]:
        """A sentence for each tolerance that is wider than the default."""
        widened = grouped((one for one in self.measures if one.tolerance[1]), lambda one: one.tolerance[0])
        return [
            f"The tolerance of {', '.join(measure.name for measure in measures)} is widened to {words}."
            for words, measures in widened.items()
        ]

    @cached_property
    def unresolved(self) -> int:
        """How many points are probabilities that are only shown to be small."""
        return sum(measure.unresolved for measure in self.measures)

    @property
    def estimation(self) -> list[str]:
        """A sentence on the estimators that were used, and one on what they left unresolved."""
        users = grouped(
            (one for one in self.measures if one.estimators), lambda one: " and ".join(one.estimators)
        )
        uses = [f"{used} for {', '.join(one.name for one in measures)}" for used, measures in users.items()]
        sentences = [f"Estimator: {'; '.join(uses if len(uses) > 1 else users)}."] if users else []
        if names := ", ".join(measure.name for measure in self.measures if measure.unresolved):
            sentences.append(f"Unresolved: {counted(self.unresolved, 'point')} of {names}. {UNRESOLVED}")
        return sentences

    @property
    def remarks(self) -> list[str]:
        """What qualifies the scenario's status, in a few words each."""
        remarks = {
            "wider tolerance": self.widenings,
            "expects a disagreement": self.refuted,
            "inexact solver": self.outcome.caveats and not self.refuted,
            f"claims {', '.join(dict.fromkeys(self.claims.values()))}": self.claims,
            "one exact solver": self.has_one_exact_solver,
            "points unanswered": self.unanswered and self.points,
            f"{self.unresolved:,} unresolved": self.unresolved,
        }
        return [remark for remark, applies in remarks.items() if applies]

    @property
    def has_one_exact_solver(self) -> bool:
        """Whether a single built-in solver answered, so that only the simulation checks it."""
        answering = [solver.name for solver in self.outcome.solvers if solver.answered]
        return len(answering) == 1 and answering[0] in solver_names() and not self.outcome.caveats

    @property
    def unanswered(self) -> int:
        """How many points no solver answered."""
        asked = max((solver.answered + solver.declined for solver in self.outcome.solvers), default=0)
        return max(asked - self.points, 0)

    @property
    def sweep(self) -> tuple[str, dict[str, float]]:
        """The name of the scenario's sweep and its parameters there. Both are empty outside a sweep."""
        match self.outcome.definition.get("swept"):
            case {"name": str(name), "parameters": dict(parameters)}:
                return name, {
                    key: value for key, value in parameters.items() if isinstance(value, int | float)
                }
        return "", {}

    def prose(self, key: str) -> str:
        """The scenario's `description` or `source`."""
        return str(self.outcome.definition.get(key, ""))
