"""Simulation as rounds of tasks, which may run anywhere, and what it ends with."""

from abc import ABC, abstractmethod
from collections.abc import Generator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..rows import ESTIMATOR_COLUMNS, POINT_COLUMNS, SIMULATION_COLUMNS, Row, rows_to_table
from ..settings import Settings
from .tasks import Result, Task

if TYPE_CHECKING:
    import pandas as pd

Rounds = Generator[list[Task], list[Result], None]
"""Yields the tasks of each round, and is sent their results."""


@dataclass(frozen=True)
class Simulated:
    """The simulation side of one or more scenarios.

    Attributes:
        rows: One for each point, with its estimate and its intervals.
        events: All that were simulated, pilots and surveys included.
        seconds: The workers' time.
        notes: Why intervals are wider than their tolerance, if they are.
    """

    rows: list[Row]
    events: int
    seconds: float
    notes: list[str]

    @property
    def table(self) -> "pd.DataFrame":
        """The rows as a DataFrame."""
        return rows_to_table(self.rows, (*POINT_COLUMNS, *SIMULATION_COLUMNS, *ESTIMATOR_COLUMNS))


class InRounds(ABC):
    """Call `tasks`, run them anywhere, and `absorb` the results, until there are no more tasks."""

    settings: Settings

    def __init__(self, rounds: Rounds) -> None:
        self._events, self._seconds = 0, 0.0
        self._rounds, self._pending = rounds, next(rounds)

    def tasks(self) -> list[Task]:
        """The tasks of the next round. There are none when all is over."""
        return self._pending

    def absorb(self, results: list[Result]) -> None:
        """Take the results of the last round, in the order of its tasks."""
        for task, result in zip(self._pending, results, strict=True):
            self._seconds += result["seconds"]
            # The budget of a SimPy model is of its own events. Its audit runs on the compiled engine.
            self._events += result["events"] * (task.engine == self.settings.engine)
        try:
            self._pending = self._rounds.send(results)
        except StopIteration:
            self._pending = []

    def run(self) -> Simulated:
        """Run every task here and now."""
        while tasks := self.tasks():
            self.absorb([task() for task in tasks])
        return self.result()

    @abstractmethod
    def result(self) -> Simulated:
        """The rows and notes, once all is over."""
