"""Scenarios with their blocks as JSON and .mat, for solvers in other languages."""

import csv
import hashlib
import io
import json
import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..analytic.queues.loads import is_extended
from ..analytic.queues.queue_levels import QueueLevels
from ..compare.execution.selection import Source, select
from ..compare.external.accepts import WORDS
from ..compare.external.declarations import is_released
from ..compare.external.laws import GeneralLaw, MatrixLaw
from ..compare.external.problem import Problem
from ..compare.external.values import in_ascii
from ..compare.files import write_atomically
from ..compare.rows import POINT_COLUMNS
from ..scenarios import DeclinedError, Feature, InputError, Queue, Scenario
from .text import spreadsheet_text

POINTS_FILE = "points.csv"

_COLUMNS = (*POINT_COLUMNS, "value", "error")
_MOMENTS = 4
_OF_FLUID = ("generator", "inflow", "outflow", "net_rates")
_SIGNATURE = '"generator": "qbdlab export"'
_MAT_HEADER = f"MATLAB 5.0 MAT-file, {_SIGNATURE}".encode().ljust(116)
"""A .mat file begins with 116 bytes of free text."""
_RESERVED_ON_WINDOWS = re.compile(r"con|prn|aux|nul|(com|lpt)[0-9]", re.IGNORECASE)


def export(
    *sources: Source, out: str | Path = "qbdlab-export", tags: Iterable[str] = (), everything: bool = False
) -> list[Path]:
    """Write NAME.json and NAME.mat for each scenario, and `points.csv` to fill in.

    Args:
        sources: Scenarios, files, folders or catalogue names; with none, those of the catalogue whose
            models and measures release 0.1.0 had. A program written for that would misread the others.
        out: The folder to write to.
        tags: Keep only the scenarios that have all of these.
        everything: With no sources, export the whole catalogue.

    Returns:
        The paths of the files, with `points.csv` last.

    Raises:
        InputError: If it would replace a file of yours, or points that are filled in.

    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as folder:
    ...     [path.name for path in export("mm1", out=folder)]
    ['mm1.json', 'mm1.mat', 'points.csv']
    """
    scenarios, folder = select(sources, tags), Path(out)
    if not (sources or everything):
        scenarios = [scenario for scenario in scenarios if is_released(scenario)]
        if not scenarios:
            raise InputError("these scenarios are all newer than release 0.1.0; name them, or give --all")
    stems = _file_stems([scenario.name for scenario in scenarios])
    paths = [folder / f"{stem}{suffix}" for stem in stems for suffix in (".json", ".mat")]
    paths.append(folder / POINTS_FILE)
    if foreign := [path.name for path in paths if path.exists() and not _is_replaceable(path)]:
        raise InputError(
            f"the export would replace {', '.join(foreign)} in {folder}, which may hold your work; "
            "move what is there, or choose another folder"
        )
    for scenario, stem in zip(scenarios, stems, strict=True):
        content = _content(scenario)
        write_atomically(folder / f"{stem}.json", json.dumps(content, default=np.ndarray.tolist) + "\n")
        write_atomically(folder / f"{stem}.mat", _mat_file(content))
    points = [point for scenario in scenarios for point in scenario.points()]
    table = "\n".join([_csv_row(_COLUMNS), *(_csv_row(point) + ",," for point in points), ""])
    # Excel reads UTF-8 only after a byte order mark. Other programs can trip over one, so ASCII gets none.
    write_atomically(paths[-1], table if table.isascii() else "\N{BYTE ORDER MARK}" + table)
    return paths


def _content(scenario: Scenario) -> dict[str, Any]:
    """What `Problem` offers a Python solver, as plain data. What the model lacks is None."""
    problem, definition, features = Problem(scenario), scenario.to_dict(), scenario.model.features
    parts = {
        "arrival": lambda: _law(problem.arrival),
        "service": lambda: _law(problem.service),
        "patience": lambda: _law(problem.patience),
        "vacation": lambda: _law(problem.vacation),
        "D": lambda: list(problem.D),
        "classes": lambda: [
            one._asdict() | {"arrival": _law(one.arrival), "service": _law(one.service)}
            for one in problem.classes
        ],
        "levels": lambda: None if Feature.PER_LEVEL in features else _levels(problem),
        "level_dependent": lambda: [
            entry | {"per_level": vars(problem.per_level(entry["from"]))} for entry in _levels(problem)
        ],
        "steps": lambda: _steps(problem) if features & {Feature.BANDED, Feature.BATCHES} else None,
        "level_dependent_steps": lambda: _growing_steps(scenario),
        "fluid": lambda: {key: getattr(problem, key) for key in _OF_FLUID},
        "repeats_from": lambda: problem.repeats_from,
        "down": lambda: problem.down,
        "local": lambda: problem.local,
        "up": lambda: problem.up,
        "starts": lambda: [start._asdict() for start in problem.starts],
    }
    content: dict[str, Any] = {"generator": "qbdlab export", "format": 1, "name": scenario.name}
    content |= {"kind": scenario.model.kind, "discrete": problem.discrete, "top": problem.top}
    content["features"] = [word for word, feature in WORDS.items() if feature in features]
    for key, part in parts.items():
        content[key] = None
        with suppress(DeclinedError):
            content[key] = part()
    content["measures"] = [
        measure.model_dump(mode="json")
        | {"points": [point._asdict() | {"key": _csv_row(point)} for point in scenario.points(measure)]}
        for measure in scenario.measures
    ]
    return content | {"scenario": definition}


def _levels(problem: Problem) -> list[dict[str, Any]]:
    return [{"from": level} | vars(problem.blocks(level)) for level in problem.thresholds]


def _steps(problem: Problem) -> list[dict[str, Any]]:
    return [
        {
            "from": level,
            "steps": [{"move": move, "block": block} for move, block in problem.steps(level).items()],
        }
        for level in problem.thresholds
    ]


def _growing_steps(scenario: Scenario) -> list[dict[str, Any]] | None:
    if not (isinstance(scenario.model, Queue) and is_extended(scenario.model)):
        return None
    return [
        {
            "from": level,
            "steps": [
                {"move": move, "block": block, "per_level": slopes[move]}
                for move, block in sorted(blocks.items())
            ],
        }
        for level, blocks, slopes in QueueLevels(scenario.model).growing_entries()
    ]


def _law(law: MatrixLaw | GeneralLaw) -> dict[str, Any]:
    """Its matrices and its finite moments. JSON has no infinity."""
    content: dict[str, Any] = dict.fromkeys(("D0", "D1", "initial", "mean", "scv", "moments"))
    with suppress(DeclinedError):
        content |= {"D0": law.D0, "D1": law.D1, "initial": law.initial}
    moments = [moment for moment in law.moments(_MOMENTS) if math.isfinite(moment)]
    scv = law.scv if len(moments) > 1 else None
    return content | {"kind": law.law.kind, "mean": law.mean, "scv": scv, "moments": moments}


def _mat_file(content: dict[str, Any]) -> bytes:
    from scipy.io import savemat

    file = io.BytesIO()
    savemat(file, _for_matlab(content), long_field_names=True, do_compression=True)
    return _MAT_HEADER + file.getvalue()[len(_MAT_HEADER) :]


def _for_matlab(value: Any) -> Any:
    """Numbers as doubles, since MATLAB rounds all arithmetic on integers; other lists as cell arrays."""
    if value is None:
        return np.zeros((0, 0))
    if isinstance(value, str):
        return in_ascii(value)  # Octave would cut other text short
    if isinstance(value, bool | np.ndarray):
        return value
    if isinstance(value, dict):
        return {key: _for_matlab(item) for key, item in value.items() if key != "expect"}
    if isinstance(value, list | tuple) and any(isinstance(item, dict | str | np.ndarray) for item in value):
        cells = np.empty((1, len(value)), dtype=object)
        for index, item in enumerate(value):
            cells[0, index] = _for_matlab(item)
        return cells
    return np.array(value, dtype=float)


def _csv_row(cells: Sequence[Any]) -> str:
    line = io.StringIO()
    csv.writer(line).writerow(_csv_cell(cell) for cell in cells)
    return line.getvalue().removesuffix("\r\n")


def _csv_cell(cell: Any) -> Any:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if not isinstance(cell, str):
        return cell
    # The reader drops one apostrophe, trims spaces, and takes # for a comment.
    return f"'{cell}" if cell.startswith(("'", "#", " ")) else spreadsheet_text(cell)


def _file_stems(names: list[str]) -> list[str]:
    """Names that any file system takes, and keeps apart. One that had to change gains a digest."""
    stems, taken = [], set()
    for name in names:
        stem = re.sub(r"[^A-Za-z0-9_.=+-]+", "_", name).strip("._-")[:100]
        if stem != name or stem.lower() in taken or _RESERVED_ON_WINDOWS.fullmatch(stem.partition(".")[0]):
            mark = hashlib.sha256(name.encode(errors="replace")).hexdigest()[:8]
            stem = f"{stem.replace('.', '_') or 'scenario'}-{mark}"
        stems.append(stem)
        taken.add(stem.lower())
    return stems


def _is_replaceable(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        if path.name != POINTS_FILE:
            return _SIGNATURE in file.read(len(_MAT_HEADER))
        rows = csv.reader(file)
        return next(rows, None) == list(_COLUMNS) and all(
            row[len(POINT_COLUMNS) :] == ["", ""] for row in rows
        )
