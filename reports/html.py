"""The report as one HTML file that needs nothing else."""

from functools import cache
from typing import TYPE_CHECKING, Any

from ..compare.judging.baseline import Diff
from ..compare.judging.claims import relative_error
from ..compare.judging.results import Run
from . import text
from .accuracy import worst_miss
from .definitions import model_parts, start_details
from .drawing.errors import error_figures
from .drawing.figures import scenario_figures, sweep_figures
from .drawing.one_side import estimates_plot
from .outline import Outline
from .views import ScenarioView, grouped

if TYPE_CHECKING:
    from jinja2 import Environment

IN_FULL = 150
"""How many scenarios get figures and a model. The rest keep their verdicts and numbers."""
ROWS = 20_000
"""About how many rows all tables of numbers hold together."""


def to_html(run: Run, diff: Diff | None = None) -> str:
    """One page with the verdict, a table of scenarios, and each one's model, figures and numbers.

    Args:
        run: The results.
        diff: What changed since a baseline, to show as well.
    """
    outline = Outline(run, diff)
    sweeps = grouped((one for one in outline.scenarios if one.sweep[0]), lambda one: one.sweep[0])
    return render(
        "report.html",
        outline=outline,
        run=run,
        diff=diff,
        sweeps=[(name, members, sweep_figures(members)) for name, members in sweeps.items()],
        in_full=_in_full(outline.scenarios, sweeps),
        row_limit=outline.row_limit(ROWS),
    )


def render(template: str, **parts: Any) -> str:
    """A file of templates/, filled in."""
    return text.printable(_environment().get_template(template).render(**parts))


def _in_full(scenarios: list[ScenarioView], sweeps: dict[str, list[ScenarioView]]) -> set[str]:
    """The scenarios that earn the most room: failures, then those that no sweep's figure shows."""

    def redundant(scenario: ScenarioView) -> bool:
        name = scenario.sweep[0]
        return bool(name) and scenario.outcome.status == "agree" and sweeps[name][0] is not scenario

    return {scenario.outcome.name for scenario in sorted(scenarios, key=redundant)[:IN_FULL]}


@cache
def _environment() -> "Environment":
    from jinja2 import Environment, PackageLoader, StrictUndefined

    environment = Environment(
        loader=PackageLoader(__name__.rpartition(".")[0]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    words = text.abbreviated, text.counted, text.duration, text.signed, model_parts, start_details
    figures = scenario_figures, error_figures, estimates_plot
    for function in *words, *figures, relative_error, worst_miss:
        environment.filters[function.__name__] = function
    return environment
