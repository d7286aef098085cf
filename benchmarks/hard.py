"""Models that are large or stiff, solved by default from the files in tests/cases/hard/."""

import csv
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from qbdlab.analytic import solve
from qbdlab.scenarios import load

from .harness import Row, require

FOLDER = Path(__file__).parents[1] / "tests" / "cases" / "hard"
MOST_MEGABYTES = 500
SIX_DIGITS = 1e-6
JOBS = (
    ("hospital-beds", None, 5),
    ("hospital-beds", "truncation", 5),
    ("many-servers-memory", None, 5),
    ("many-servers-memory", "truncation", 5),
    ("many-phase-transient", None, 3),
    ("stiff-wait", None, 3),
    ("slow-fallback", None, 3),
    ("ample-servers", None, 3),
    ("rare-phase-2d", None, 3),
)
"""The case, the solver and the seconds allowed. The loss systems are also solved without insensitivity."""


def measure(name: str, solver: str | None) -> tuple[float, float, str]:
    """The CPU seconds of one solution, the peak resident megabytes of this process, and the solvers used."""
    scenario, began = load(FOLDER / f"{name}.toml"), time.process_time()
    rows = solve(scenario, solver).rows
    seconds = time.process_time() - began
    reference = csv.DictReader((FOLDER / f"{name}.csv").read_text().splitlines())
    for row, right in zip(rows, (float(line["value"]) for line in reference), strict=True):
        require(abs(row["value"] - right) <= SIX_DIGITS * right, f"{name} has six digits")
    used = ", ".join(dict.fromkeys(f"`{row['solver']}`" for row in rows))
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, used


def run(peer_python: str = "") -> list[Row]:
    """One row for each job, each from a new process."""
    rows = []
    for name, solver, allowed in JOBS:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            seconds, megabytes, used = pool.submit(measure, name, solver).result()
        met = seconds < allowed and megabytes < MOST_MEGABYTES
        target = f"under {allowed} s and {MOST_MEGABYTES} MB"
        rows.append(Row(f"{name}, by {used}", f"{seconds:.2f} s", target, met, f"{megabytes:.0f} MB"))
    return rows
