"""Hold each solver's `error` against its distance from the reference."""

import time
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from qbdlab.analytic import applicable_solvers, solve, solver_names
from qbdlab.scenarios import InputError, SolverError

from .trials import Trial, draw

DEFAULT = "default"
"""Stands for `solve` without a name, which chooses among the solvers."""
SIX_DIGITS = 1e-6


@dataclass
class Record:
    """How one solver fared. The dictionaries hold a remark for each seed."""

    answered: int = 0
    understated: dict[int, str] = field(default_factory=dict)
    """A value lay further from the reference than its error, or a probability outside [0, 1]."""
    rough: dict[int, str] = field(default_factory=dict)
    """A value had fewer than six significant digits."""
    refused: dict[int, str] = field(default_factory=dict)
    overstatements: list[float] = field(default_factory=list)
    """For each value that is not 0, the error over the miss. A miss counts as at least the last bit."""
    seconds: float = 0.0


def audit(seeds: Iterable[int], solvers: list[str] | None = None) -> dict[str, Record]:
    """Give each trial to those of `solvers` that apply: by default the automatic ones and `DEFAULT`."""
    records = {name: Record() for name in solvers or [*solver_names(automatic=True), DEFAULT]}
    for seed in seeds:
        trial = draw(seed)
        for name in records.keys() & {*applicable_solvers(trial.scenario), DEFAULT}:
            began = time.process_time()
            rows = _rows(trial, name, seed, records[name])
            records[name].seconds += time.process_time() - began
            if rows:
                judge(trial, rows, seed, records[name])
    return records


def judge(trial: Trial, rows: list[dict], seed: int, record: Record) -> None:
    """Enter the rows of one solution in `record`."""
    values, errors = (np.array([row[column] for row in rows]) for column in ("value", "error"))
    miss = np.abs(values - trial.exact)
    impossible = ((values < 0) | (values > 1)) & trial.scenario.measures[0].probability
    faults = (
        (record.understated, (miss > errors + trial.doubt) | impossible),
        (record.rough, miss > SIX_DIGITS * np.abs(trial.exact) + trial.doubt),
    )
    for remarks, wrong in faults:
        for at in np.flatnonzero(wrong)[:1]:
            found = f"{rows[at]['solver']} gives {values[at]:.6g} ± {errors[at]:.1e}"
            remarks[seed] = f"{found} for {trial.exact[at]:.6g}, off by {miss[at]:.1e}"
    record.answered += 1
    known = np.abs(trial.exact) > trial.doubt
    record.overstatements += (errors / np.maximum(miss, trial.doubt))[known].tolist()


def _rows(trial: Trial, name: str, seed: int, record: Record) -> list[dict]:
    try:
        solution = solve(trial.scenario, None if name == DEFAULT else name)
    except (SolverError, InputError) as refusal:
        record.refused[seed] = str(refusal)
        return []
    for reason in solution.declined.values():
        record.refused[seed] = reason
    return solution.rows
