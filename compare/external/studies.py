"""Another simulator's estimates in a values file: with standard errors, or a row for each replication."""

import math
import statistics
from collections import defaultdict
from typing import NamedTuple

from ...scenarios import InputError, Point
from ...scenarios.fields.readers.delimited import Table

LABELS = ("replication", "rep", "run", "seed", "trial")
"""The columns that may tell a point's replications apart."""


class Study(NamedTuple):
    """How sure another simulator is of one estimate."""

    stderr: float
    replications: int | None


def stated_study(table: Table, stderr: str, replications: str) -> Study | None:
    """The study that a row's cells describe, or None if it is no estimate. A blank cell is empty here."""
    if not stderr:
        if replications and "stderr" in table.header:
            raise InputError("gives replications but no stderr")
        return None
    if (standard_error := table.number(stderr).value) < 0:
        raise InputError(f"the stderr {stderr} is negative")
    count = table.number(replications).value if replications else None
    if count is not None and (count < 2 or count % 1):
        raise InputError(f"replications must be a whole number from 2 on, but is {replications}")
    return Study(standard_error, None if count is None else int(count))


class Replications:
    """Gathers the rows of a table that has a column from `LABELS`, and no column `stderr`."""

    def __init__(self, table: Table) -> None:
        is_summary = "stderr" in table.header
        self.columns = [] if is_summary else [label for label in LABELS if label in table.header]
        self._values: dict[Point, dict[tuple[str, ...], float]] = defaultdict(dict)

    def add(self, point: Point, cells: dict[str, str], value: float) -> bool:
        """Take a row, and say whether it is a further replication of a point that has one already."""
        label, known = tuple(cells.get(column, "") for column in self.columns), self._values[point]
        if label in known:
            if self.columns and known[label] != value:
                raise InputError(f"{self.columns[0]} {label[0]!r} has another value on an earlier line")
            return False
        known[label] = value
        return len(known) > 1

    def pooled(self) -> dict[Point, tuple[float, Study]]:
        """The mean and the study of each point. There are none if the labels prove to mean something else."""
        samples = {point: list(values.values()) for point, values in self._values.items()}
        if LABELS[0] not in self.columns and all(len(sample) == 1 for sample in samples.values()):
            return {}
        pooled = {}
        for point, sample in samples.items():
            if len(sample) < 2:
                raise InputError(
                    f"{point.scenario}/{point.measure} has one replication, and needs at least 2"
                )
            stderr = statistics.stdev(sample) / math.sqrt(len(sample))
            pooled[point] = statistics.fmean(sample), Study(stderr, len(sample))
        return pooled
