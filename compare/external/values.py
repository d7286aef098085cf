"""Values that another program computed, or that were typed from a paper, as a solver to be judged."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from ...analytic import Solution
from ...scenarios import InputError, Measure, Point, Scenario, SolverError
from ...scenarios.fields.numerals import Printed, bare_number, is_number, parse_number
from ...scenarios.fields.readers.delimited import Table
from ...scenarios.fields.readers.files import read_table_file
from ...scenarios.fields.remarks import collecting, remark
from ...scenarios.fields.text import plain_key, quoted, suggestion
from ..rows import point_label
from .studies import LABELS, Replications, Study, stated_study

_BLANK = {"", "na", "<na>", "n/a", "#n/a", "null", "none", "missing", "[]", "-", "–", "—"}
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity)|#(num!|div/0!|value!)", re.IGNORECASE)
_VECTOR = re.compile(r"[0-9]{1,9}(\s*:\s*[0-9]{1,9})+")
_PROGRAM_DIGITS = 9
"""A file with a number this long was written by a program, which drops trailing zeros."""
_SHOWN = 5
_POINT = ("scenario", "measure", "start", "at", "x")
_NUMBERS = ("at", "x", "value", "error", "stderr")
_PLAUSIBLE_ERROR = 0.02
"""An error up to this share of its value, the default rtol, may be meant: 1200 ± 5, not 7 ± 9."""


class _Entry(NamedTuple):
    line: int
    printed: Printed
    error: float | None
    study: Study | None


@dataclass(frozen=True)
class Values:
    """A file of values, matched to the points of some scenarios."""

    name: str
    answers: dict[str, dict[Point, tuple[float, float]]]
    """For each scenario, the value and error at each point that the file answers."""
    faults: dict[str, str]
    """For each scenario with a value such as NaN, the cause."""
    missing: list[Point]
    """The points that the file leaves out or blank."""
    strays: dict[str | None, list[str]]
    """A sentence for each row that matches no point, by scenario; under None if that is not in the run."""
    repeats: list[str]
    """A sentence for each row that repeats an earlier one."""
    doubts: Sequence[str] = ()
    """A sentence for each line that could be read in another way."""
    studies: dict[Point, Study] = field(default_factory=dict)
    """For each value that is another simulator's estimate, how sure it is."""

    @property
    def unknown(self) -> list[str]:
        """A sentence for each row that matches no point."""
        return [sentence for sentences in self.strays.values() for sentence in sentences]

    def unknown_in(self, scenario: str) -> list[str]:
        """The rows of one scenario that match none of its points, in at most a few sentences."""
        return [f"{self.name}, {sentence}" for sentence in _first_few(self.strays.get(scenario, []))]

    @property
    def notes(self) -> list[str]:
        """A summary each of the missing points, the unknown ones and the repeated ones, and any doubts."""
        lists = {
            "missing": [_label(point) for point in self.missing],
            "unknown": self.unknown,
            "repeated": self.repeats,
        }
        return [f"{self.name}, {doubt}" for doubt in _first_few(self.doubts)] + [
            f"{self.name}, {kind} points ({len(items)}): {'; '.join(_first_few(items))}"
            for kind, items in lists.items()
            if items
        ]

    def solve(self, scenario: Scenario, timeout: float | None = None) -> Solution:
        """The points of `scenario` that the file answers."""
        if scenario.name in self.faults:
            raise SolverError(self.faults[scenario.name])
        answers, rows, declined = self.answers.get(scenario.name, {}), [], {}
        for point in scenario.points():
            if point in answers:
                value, error = answers[point]
                rows.append(point._asdict() | {"solver": self.name, "value": value, "error": error})
                rows[-1] |= self.studies[point]._asdict() if point in self.studies else {}
            else:
                declined[point.measure] = f"missing from {self.name}"
        return Solution(rows, declined)


def read_values(path: str | Path, scenarios: Iterable[Scenario]) -> Values:
    """Read a table with the columns `scenario, measure, start, at, x, value` and optionally `error`.

    A column that no point needs may be left out. Without an `error`, a value is allowed its rounding.
    Another simulator's estimates have `stderr` and `replications`, or a row for each `replication`.

    Args:
        path: Delimited text, or an .xlsx workbook.
        scenarios: Those whose points the rows are matched to.

    Returns:
        The values, with all that is missing, unknown, repeated or in doubt.

    Raises:
        InputError: The file has no such header, a cell is no number, or two rows contradict each other.
    """
    try:
        with collecting() as doubts:
            table = read_table_file(Path(path), required=["measure", "value"], numeric=_NUMBERS)
            values = _match(Path(path).name, table, {scenario.name: scenario for scenario in scenarios})
        return replace(values, doubts=doubts)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


class _NoMatchError(Exception):
    """A cell names nothing in its scenario."""


def _match(name: str, table: Table, scenarios: dict[str, Scenario]) -> Values:
    if "scenario" not in table.header and len(scenarios) > 1:
        raise InputError("needs the column scenario, since the run has several")
    entries: dict[Point, _Entry] = {}
    faults, strays, repeats = {}, defaultdict(list), []
    finder, replications = _Finder(table, scenarios), Replications(table)
    for line, cells in table.records():
        if cells["value"].casefold() in _BLANK:
            continue
        scenario = None
        try:
            scenario = finder.scenario(cells)
            point = finder.point(scenario, cells)
            if _NOT_FINITE.fullmatch(bare_number(cells["value"])):
                faults.setdefault(
                    scenario.name, f"holds {cells['value']} on line {line}, for {_label(point)}"
                )
                continue
            _check_for_decimal_comma(table, line, cells)
            study = stated_study(table, _filled(cells, "stderr"), _filled(cells, "replications"))
            entry = _Entry(line, table.number(cells["value"]), _stated_error(table, cells), study)
            if replications.add(point, cells, entry.printed.value):
                continue
        except _NoMatchError as cause:
            strays[scenario and scenario.name].append(f"line {line}: {cause}")
            continue
        except InputError as error:
            raise InputError(f"line {line}: {error}") from None
        first = entries.setdefault(point, entry)
        differs = (first.printed.value, first.error, first.study) != (entry.printed.value, entry.error, study)
        if differs and not replications.columns:
            raise InputError(
                f"lines {first.line} and {line} give different values for {_label(point)}; "
                "if they are replications, number them in a column replication"
            )
        if first is not entry:
            repeats.append(f"line {line} repeats line {first.line}")
    missing = [point for one in scenarios.values() for point in one.points() if point not in entries]
    answers = _with_errors(entries)
    studies = {point: entry.study for point, entry in entries.items() if entry.study}
    for point, (mean, study) in replications.pooled().items():
        answers[point.scenario][point], studies[point] = (mean, entries[point].error or 0.0), study
    return Values(name, answers, faults, missing, dict(strays), repeats, studies=studies)


def _check_for_decimal_comma(table: Table, line: int, cells: dict[str, str]) -> None:
    """`7,9` fills the column after `value` with the 9, where a row has room for it."""
    following = table.header[table.header.index("value") + 1 :]
    if table.delimiter != "," or not following or following[0] in (*_POINT, *LABELS):
        return
    column, whole, decimals = following[0], cells["value"], cells[following[0]]
    if not re.fullmatch(r"[-+−]?\d+,\d*[1-9]\d*([eE]\+?\d+|\s*%)?", f"{whole},{decimals}"):
        return
    written, as_two = quoted(f"{whole},{decimals}"), f"{whole} with {decimals} in the column {quoted(column)}"
    too_large = parse_number(decimals).value > _PLAUSIBLE_ERROR * abs(parse_number(whole).value)
    if decimals.startswith("0") or (column == "error" and too_large):
        raise InputError(
            f"{written} could be {whole}.{decimals}, or {as_two}: give the value a decimal point"
        )
    remark(f"line {line}: {written} was read as {as_two}; for {whole}.{decimals}, write a decimal point")


def _filled(cells: dict[str, str], column: str) -> str:
    """A cell of an optional column, or nothing if it is blank."""
    cell = cells.get(column, "")
    return "" if bare_number(cell).casefold() in _BLANK | {"nan"} else cell


def _stated_error(table: Table, cells: dict[str, str]) -> float | None:
    if not (cell := _filled(cells, "error")):
        return None
    if (error := table.number(cell).value) < 0:
        raise InputError(f"the error {cell} is negative")
    return error


class _Finder:
    """Finds the point that a row means. Names may differ in case and spaces, where that is not ambiguous."""

    def __init__(self, table: Table, scenarios: dict[str, Scenario]) -> None:
        self.table, self.scenarios = table, scenarios
        self.grids: dict[tuple[str, str], list[dict[Any, Any]]] = {}

    def scenario(self, cells: dict[str, str]) -> Scenario:
        if not cells.get("scenario") and len(self.scenarios) == 1:
            return next(iter(self.scenarios.values()))
        return self.scenarios[_name("scenario", cells.get("scenario", ""), self.scenarios)]

    def point(self, scenario: Scenario, cells: dict[str, str]) -> Point:
        measures: dict[str, Measure] = {measure.name: measure for measure in scenario.measures}
        name = _name("measure", cells["measure"], measures)
        if (scenario.name, name) not in self.grids:
            axes = scenario.axes(measures[name])
            self.grids[scenario.name, name] = [{item: item for item in axis} for axis in axes]
        grid = zip(("start", "at", "x"), self.grids[scenario.name, name], strict=True)
        start, at, x = (self._cell(name, column, cells.get(column, ""), axis) for column, axis in grid)
        return Point(scenario.name, name, start, at, x)

    def _cell(self, measure: str, column: str, cell: str, axis: dict[Any, Any]) -> Any:
        blank = bare_number(cell).casefold() in _BLANK | {"nan"}
        if None in axis:
            if blank:
                return None
            raise _NoMatchError(f"measure {quoted(measure)} takes no {column}, but has {quoted(cell)}")
        if column == "start" and cell:
            return _name(column, cell, axis)
        if blank:
            raise _NoMatchError(f"measure {quoted(measure)} needs its {column}")
        if _VECTOR.fullmatch(cell):
            # A spreadsheet takes 2:3 for a time of day, and saves it as 02:03 or 02:03:00.
            label = ":".join(str(int(part)) for part in cell.split(":"))
            found = [form for form in {label, label.removesuffix(":0")} if form in axis]
        else:
            number = self.table.number(cell).value
            found = [axis[number]] if number in axis else _printed_as(number, axis)
        if len(found) != 1:
            raise _NoMatchError(f"measure {quoted(measure)} has no {column} = {cell}")
        return found[0]


def _printed_as(number: float, axis: Iterable[Any]) -> list[float]:
    """The times, such as 1/3, that print as `number` to five digits."""
    times = (item for item in axis if isinstance(item, float) and not item.is_integer())
    return [time for time in times if math.isclose(time, number, rel_tol=5e-5)]


def _name(column: str, cell: str, names: dict[str, Any]) -> str:
    # An apostrophe in front keeps a name from being taken for a formula.
    bare = cell.removeprefix("'")
    if bare in names or cell in names:
        return bare if bare in names else cell
    near = [name for name in names if in_ascii(name) == bare]
    near = near or [name for name in names if _loosely(name) == _loosely(bare)]
    if len(near) != 1:
        raise _NoMatchError(f"there is no {column} {quoted(cell)}{suggestion(cell, names)}")
    return near[0]


def in_ascii(name: str) -> str:
    """A spelling of `name` that any program can carry, and that a values file may use: λ is \\u03bb."""
    return name.encode("ascii", "backslashreplace").decode()


def _loosely(name: str) -> str | float:
    # Hyphens stay in a name with digits, where 1-12 and 11-2 differ.
    if is_number(name):
        return parse_number(name).value
    return "".join(name.split()).casefold() if re.search("[0-9]", name) else plain_key(name)


def _with_errors(entries: dict[Point, _Entry]) -> dict[str, dict[Point, tuple[float, float]]]:
    columns: dict[tuple[str, str], dict[Point, _Entry]] = defaultdict(dict)
    for point, entry in entries.items():
        columns[point.scenario, point.measure][point] = entry
    by_program = any(_digits(entry.printed) >= _PROGRAM_DIGITS for entry in entries.values())
    answers: dict[str, dict[Point, tuple[float, float]]] = defaultdict(dict)
    for column in columns.values():
        roundings = _roundings([entry.printed for entry in column.values()], by_program)
        for (point, entry), rounding in zip(column.items(), roundings, strict=True):
            error = rounding if entry.error is None else entry.error
            answers[point.scenario][point] = entry.printed.value, error
    return dict(answers)


def _roundings(column: list[Printed], by_program: bool) -> list[float]:
    """How far each number of one measure may be from the value that it was rounded from.

    0.2 beside 0.128 stands for 0.200, so all count as printed to the most decimals or the most digits that
    any of them has, whichever allows more. A measure with only short numbers shows no precision: it is exact.
    """
    finest = min((number.rounding for number in column if number.rounding), default=0.0)
    digits = max(map(_digits, column))
    if digits <= 3 if by_program else digits <= 1 and finest > 0.01:
        return [0.0] * len(column)
    return [
        max(finest, number.rounding * 10.0 ** (_digits(number) - digits) * bool(number.value))
        if number.rounding
        else 0.0
        for number in column
    ]


def _digits(number: Printed) -> int:
    """The significant digits printed. Zero, and what is exact, have none."""
    if not (number.value and number.rounding):
        return 0
    return math.floor(math.log10(abs(number.value)) - math.log10(2 * number.rounding) + 1e-9) + 1


def _label(point: Point) -> str:
    return f"{point.scenario}/{point_label(point._asdict())}"


def _first_few(items: Sequence[str]) -> list[str]:
    return [*items[:_SHOWN], f"and {len(items) - _SHOWN} more"] if len(items) > _SHOWN else list(items)
