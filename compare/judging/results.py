"""The results of a run, and their JSON form."""

import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np
from pydantic import TypeAdapter, ValidationError

from ...scenarios import InputError
from ...scenarios.display import notebook_html
from ..files import write_atomically
from ..rows import COLUMNS, ESTIMATOR_COLUMNS, STUDY_COLUMNS, TEXT_COLUMNS, Row, rows_to_table

if TYPE_CHECKING:
    import pandas as pd

FORMAT = 1
"""The version of the JSON form. Keys may be added within a version, and are never removed or changed."""

Verdict = Literal["agree", "disagree", "inconclusive", "simulated"]
Status = Literal["error", "disagree", "inconclusive", "simulated", "agree", "declined"]
"""From worst to best. "declined" means that nothing was answered, which is neither a pass nor a failure.
"simulated" means that no solver answers some points, and that the two engines match there."""


def rank(status: str) -> int:
    """A key that sorts statuses from worst to best."""
    return get_args(Status).index(status)


def worst(statuses: Iterable[Status]) -> Status:
    """The status that decides a group. A group with nothing in it has checked nothing, which is an error."""
    ranked: list[Status] = sorted(set(statuses), key=rank)
    return ranked[0] if ranked else "error"


@dataclass(frozen=True, kw_only=True)
class SolverOutcome:
    """How one solver fared on one scenario.

    Attributes:
        name: The solver's name.
        expected: What the scenario's `expect` asks of it.
        answered: How many points it gave a value for.
        declined: How many it did not.
        seconds: The time that it took.
    """

    name: str
    status: Status
    """The worst verdict of its points, "error" if it failed, or "declined" if it answered nothing."""
    expected: Literal["agree", "disagree"] = "agree"
    answered: int = 0
    declined: int = 0
    seconds: float = 0.0
    distance: float | None = None
    """Its largest absolute distance from the built-in exact solvers, if it is not one of them."""
    caveat: str | None = None
    """What must stand beside its numbers, such as that the method is inexact."""
    message: str | None = None
    """Why it failed or declined."""
    claim: str = "exact"
    """What it promises, and so what its verdicts are about: "exact", "within=0.15", "upper" or "lower"."""


@dataclass(frozen=True, kw_only=True)
class ScenarioOutcome:
    """How one scenario fared.

    Attributes:
        name: The scenario's name.
        hash: `Scenario.content_hash()`.
        solvers: How each judged solver fared.
        events: How many events were simulated.
        simulation_seconds: The time that they took, on all workers together.
        cached: Whether the simulation came whole from the cache.
    """

    name: str
    status: Status
    """Expectations count: a solver that disagrees as expected leaves the scenario at "agree"."""
    hash: str
    definition: dict[str, Any]
    """`Scenario.to_dict(brief=True)`."""
    solvers: tuple[SolverOutcome, ...] = ()
    events: int = 0
    simulation_seconds: float = 0.0
    cached: bool = False
    problems: tuple[str, ...] = ()
    """Why the status is not "agree", in a sentence each."""
    notes: tuple[str, ...] = ()
    """What else a reader should know, such as repaired rows."""

    @property
    def caveats(self) -> dict[str, str]:
        """The caveat of each solver that has one."""
        return {solver.name: solver.caveat for solver in self.solvers if solver.caveat}

    def defined(self, key: Literal["start", "measure"]) -> dict[str, dict[str, Any]]:
        """The definitions of the starts or of the measures, by name."""
        return {entry["name"]: entry for entry in self.definition.get(key, ())}


@dataclass(frozen=True, kw_only=True)
class Run:
    """A comparison of solvers with simulation: one row for each point and each solver that answered it.

    Attributes:
        scenarios: How each scenario fared, in the order of the run.
        settings: The fields of `Settings`, with `solver` and `max_distance`.
        versions: The versions of qbdlab, Python and the numerical libraries.
        started: When it began, in ISO 8601.
        seconds: How long it took.
    """

    rows: list[Row]
    """Rows with the keys `COLUMNS`. What does not apply, and an unbounded end of an interval, is None."""
    scenarios: tuple[ScenarioOutcome, ...]
    settings: dict[str, Any] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)
    started: str = ""
    seconds: float = 0.0
    notes: tuple[str, ...] = ()
    """What a reader should know of the run as a whole, such as points that a file of values lacks."""

    @property
    def status(self) -> Status:
        """The worst status of any scenario, or "error" if the run checked nothing."""
        status = worst(scenario.status for scenario in self.scenarios)
        return "error" if status == "declined" or (status == "agree" and not self.rows) else status

    @property
    def exit_code(self) -> int:
        """0 if all is as expected, 3 if only inconclusive results stand in the way, and otherwise 1."""
        return {"agree": 0, "simulated": 0, "inconclusive": 3}.get(self.status, 1)

    @property
    def table(self) -> "pd.DataFrame":
        """The rows as a DataFrame, with a column `caveat` if an inexact solver took part."""
        return rows_to_table(self.rows_with_caveats(), self.columns)

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns of `table`."""
        study = STUDY_COLUMNS if any("stderr" in row for row in self.rows) else ()
        caveat = ("caveat",) if any(scenario.caveats for scenario in self.scenarios) else ()
        return (*COLUMNS, *study, *caveat)

    def rows_with_caveats(self) -> list[Row]:
        """The rows, where those of an inexact solver also have the key `caveat`."""
        caveats = {scenario.name: scenario.caveats for scenario in self.scenarios}
        return [
            row | {"caveat": caveat} if (caveat := caveats[row["scenario"]].get(row["solver"])) else row
            for row in self.rows
        ]

    def rows_by_scenario(self) -> dict[str, list[Row]]:
        """The rows of each scenario, by its name."""
        grouped: dict[str, list[Row]] = {scenario.name: [] for scenario in self.scenarios}
        for row in self.rows:
            grouped[row["scenario"]].append(row)
        return grouped

    def to_json(self) -> str:
        """The whole run as strict JSON, which `Run.load` reads back."""
        return rows_to_json(
            self.rows_with_caveats(),
            status=self.status,
            started=self.started,
            seconds=self.seconds,
            notes=self.notes,
            settings=self.settings,
            versions=self.versions,
            scenarios=[
                vars(scenario) | {"solvers": [asdict(solver) for solver in scenario.solvers]}
                for scenario in self.scenarios
            ],
        )

    def save(self, path: str | Path) -> None:
        """Write the JSON form to `path`, atomically."""
        write_atomically(path, self.to_json())

    @classmethod
    def load(cls, path: str | Path) -> "Run":
        """Read the results of this or an earlier release.

        Args:
            path: A results file, or the report folder that holds its `results.json`.

        Raises:
            InputError: If the file is missing, damaged, or in the format of a later release.
        """
        path = Path(path) / "results.json" if Path(path).is_dir() else Path(path)
        try:
            return _restored(json.loads(path.read_bytes()))
        except OSError as error:
            cause = f"cannot read the results: {error.strerror}"
        except InputError as error:
            cause = str(error)
        except ValidationError as error:
            finding = error.errors()[0]
            cause = f"the results are damaged: {'.'.join(map(str, finding['loc']))}: {finding['msg']}"
        except (ValueError, OverflowError, RecursionError) as error:
            cause = f"is damaged, or is not the results.json of a run: {error}"
        raise InputError(f"{path}: {cause}")

    def _repr_html_(self) -> str:
        return notebook_html("run_html", self)

    def __repr__(self) -> str:
        return f"<Run: {self.status}, {len(self.scenarios)} scenarios, {len(self.rows)} rows>"


def rows_to_json(rows: Iterable[Mapping[str, Any]], **extra: Any) -> str:
    """`{"format": 1, **extra, "rows": [...]}` with one row a line. A number that is not finite is null."""
    head = {"format": FORMAT, "generator": "qbdlab", **extra}
    entries = "".join(f"{json.dumps(key)}: {_strict(value)},\n" for key, value in head.items())
    lines = ",\n".join(map(_strict, rows))
    return f'{{{entries}"rows": [\n{lines}\n]}}\n'


def _strict(value: Any) -> str:
    try:
        return json.dumps(value, allow_nan=False, default=_plain)
    except ValueError:
        return json.dumps(json.loads(json.dumps(value, default=_plain), parse_constant=lambda _: None))


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"a {type(value).__name__} has no JSON form")


def _restored(data: Any) -> Run:
    if not isinstance(data, dict) or type(data.get("format")) is not int or "rows" not in data:
        raise InputError('is not the results.json of a run, which has the keys "format" and "rows"')
    if data["format"] > FORMAT:
        raise InputError(
            f"has format {data['format']}, but this release reads up to {FORMAT}; upgrade qbdlab"
        )
    if "scenarios" not in data:
        raise InputError("holds no verdicts; give the results.json that `qbdlab validate` writes")
    run = TypeAdapter(Run).validate_python(data)
    for scenario in run.scenarios:
        try:
            scenario.defined("start")
            scenario.defined("measure")
        except (KeyError, TypeError):
            raise InputError(f"the results are damaged: the definition of {scenario.name!r}") from None
    names = {scenario.name for scenario in run.scenarios}
    for number, row in enumerate(run.rows, 1):
        row.pop("caveat", None)
        for column in ESTIMATOR_COLUMNS:
            row.setdefault(column, None)
        for column in (*COLUMNS, *(STUDY_COLUMNS if "stderr" in row else ())):
            if column not in row or not _fits(column, row[column]):
                raise InputError(f"the results are damaged: row {number} has no valid {column!r}")
        if row["scenario"] not in names:
            raise InputError(f"the results are damaged: row {number} belongs to no listed scenario")
    return run


def _fits(column: str, cell: Any) -> bool:
    if cell is None:
        return column not in ("scenario", "measure")
    if column == "verdict":
        return cell in get_args(Verdict)
    if column == "resolved":
        return isinstance(cell, bool)
    if isinstance(cell, str):
        return column in (*TEXT_COLUMNS, "x")
    return column not in TEXT_COLUMNS and isinstance(cell, int | float) and math.isfinite(cell)
