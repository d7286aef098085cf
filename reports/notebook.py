"""A scenario, a solution and a run as a notebook shows them."""

from types import SimpleNamespace
from typing import Any

from ..analytic import Solution
from ..compare.judging.results import Run
from ..compare.rows import POINT_COLUMNS, SOLVER_COLUMNS, Row
from ..scenarios import Scenario
from .drawing.one_side import values_plot
from .html import render, to_html
from .views import grouped

ROWS = 40
"""A longer table is cut short."""
FIGURES = 6


def scenario_html(scenario: Scenario) -> str:
    """The model, with its matrices typeset, and a table of the measures."""
    definition = scenario.to_dict(brief=True)
    starts = {start["name"]: start for start in definition.get("start", ())}
    measures = [
        {"measure": one.name, "kind": one.kind, "points": len(scenario.points(one))}
        for one in scenario.measures
    ]
    stated = SimpleNamespace(definition=definition, defined=lambda _: starts)
    return _cell(measures, ["measure", "kind", "points"], scenario=scenario, stated=stated)


def solution_html(solution: Solution) -> str:
    """A curve for each measure that has an axis, and the table of values."""
    notes = [f"{name}: {text}" for name, text in (solution.declined | solution.caveats).items()]
    measures = grouped(solution.rows, lambda row: row["measure"])
    plots = [(name, chart) for name, rows in measures.items() if (chart := values_plot(rows))][:FIGURES]
    return _cell(solution.rows, [*POINT_COLUMNS[1:], *SOLVER_COLUMNS], plots=plots, notes=notes)


def run_html(run: Run) -> str:
    """The whole report. A frame keeps its style and its links apart from the notebook's."""
    page = to_html(run).replace("<head>", '<head><base href="about:srcdoc">', 1)
    return render("notebook.html", page=page)


def _cell(rows: list[Row], columns: list[str], **parts: Any) -> str:
    columns = [column for column in columns if any(row[column] is not None for row in rows)]
    return render("notebook.html", rows=rows[:ROWS], more=len(rows[ROWS:]), columns=columns, **parts)
