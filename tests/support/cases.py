"""Scenarios with brute-force reference values."""

import csv
from pathlib import Path

from qbdlab.scenarios import load

FOLDER = Path(__file__).parents[1] / "cases"
NAMES = sorted(path.stem for path in FOLDER.glob("*.toml"))


def case(name):
    return load(FOLDER / f"{name}.toml")


def key(row):
    """A row's point, the same whether it came from CSV text or from Python."""

    def cell(value):
        try:
            return float(value)
        except (TypeError, ValueError):
            return value or None

    return tuple(cell(row[column]) for column in ("measure", "start", "at", "x"))


def reference(name):
    """The reference value at each point."""
    rows = csv.DictReader((FOLDER / f"{name}.csv").read_text().splitlines())
    return {key(row): float(row["value"]) for row in rows}
