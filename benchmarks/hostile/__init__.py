"""Every automatic solver's `error`, held against a 150-digit reference on models drawn to break it.

`models` draws the rates, `trials` asks a question of them, `finite` and `infinite` give the right answer, and
`audit` compares. `python -m benchmarks.hostile --help` runs some seeds or solvers alone.
"""

import numpy as np

from ..harness import Row
from .audit import Record, audit
from .trials import Trial, draw

__all__ = ["Record", "Trial", "audit", "draw", "run"]

MODELS = 2000


def run(peer_python: str = "", seeds: range = range(MODELS), solvers: list[str] | None = None) -> list[Row]:
    """One row for each solver that serves any of the models."""
    return [
        Row(
            f"`{solver}`: {record.answered} hostile models answered, {len(record.refused)} refused",
            f"{len(record.understated)} errors understated {list(record.understated) or ''}; "
            f"the median is overstated {np.median(record.overstatements or [np.nan]):.0f} times",
            "none understated",
            not record.understated,
        )
        for solver, record in audit(seeds, solvers).items()
        if record.answered
    ]
