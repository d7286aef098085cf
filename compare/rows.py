"""A row of results: one point, a solver's value for it, and the simulation's interval."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ..scenarios import Point

if TYPE_CHECKING:
    import pandas as pd

Row = dict[str, Any]

POINT_COLUMNS = ("scenario", "measure", "start", "at", "x")
SOLVER_COLUMNS = ("solver", "value", "error")
SIMULATION_COLUMNS = ("engine", "estimate", "low", "high", "low95", "high95")
FIRST_COLUMNS = (*POINT_COLUMNS, *SOLVER_COLUMNS, *SIMULATION_COLUMNS, "tolerance", "verdict")
"""The columns that the results of every release begin with."""
ESTIMATOR_COLUMNS = ("resolved", "estimator")
"""How the simulation got its interval. In stored results that lack them, they read as None."""
COLUMNS = (*FIRST_COLUMNS, *ESTIMATOR_COLUMNS)
STUDY_COLUMNS = ("stderr", "replications")
"""Only the rows of another simulator's estimates have these."""
TEXT_COLUMNS = ("scenario", "measure", "start", "solver", "engine", "verdict", "estimator", "caveat")


def point_of(row: Row) -> Point:
    """The point that a row is about."""
    return Point(*(row[column] for column in POINT_COLUMNS))


def point_label(row: Row) -> str:
    """A row's point within its scenario.

    >>> point_label({"measure": "mean", "start": "empty", "at": 5.0, "x": None})
    'mean [start=empty, at=5]'
    """
    cells = {column: row[column] for column in ("start", "at", "x") if row[column] is not None}
    axes = ", ".join(
        f"{key}={cell if isinstance(cell, str) else f'{cell:.10g}'}" for key, cell in cells.items()
    )
    return f"{row['measure']} [{axes}]" if axes else row["measure"]


def interval_of(row: Row) -> tuple[float, float]:
    """A row's interval, with an unbounded end as an infinity."""
    low, high = row["low"], row["high"]
    return -math.inf if low is None else low, math.inf if high is None else high


def is_unresolved(row: Row) -> bool:
    """Whether the simulation shows only that this probability is small, and not how small."""
    return row.get("resolved") is False


def unresolved_points(rows: Iterable[Row]) -> set[Point]:
    """The points at which `is_unresolved` holds. Several solvers' rows may share one."""
    return {point_of(row) for row in rows if is_unresolved(row)}


def rows_to_table(rows: Sequence[Mapping[str, Any]], columns: Iterable[str]) -> "pd.DataFrame":
    """A DataFrame in which column `x` keeps the level 2, the time 2.0 and the vector level "2:3" apart."""
    import pandas as pd

    def series(column: str) -> pd.Series:
        kind = object if column in (*TEXT_COLUMNS, "x", "resolved") else float
        return pd.Series([row.get(column) for row in rows], dtype=kind)

    return pd.DataFrame({column: series(column) for column in columns})
