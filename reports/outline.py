"""A run arranged for reading: what every format says, in the order in which it says it."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

from ..compare.judging.baseline import Diff
from ..compare.judging.results import Run, Status, rank
from .accuracy import Ranking, ranking
from .text import counted
from .views import ScenarioView, grouped

_MOST_DECLINED = 10
_HEADINGS = {
    "error": "Failed",
    "disagree": "Failed",
    "inconclusive": "Inconclusive",
    "simulated": "Only simulated",
    "agree": "Agree",
    "declined": "Declined",
}


@dataclass(frozen=True)
class Outline:
    """A whole run, and its differences from a baseline if it had one."""

    run: Run
    diff: Diff | None = None

    @cached_property
    def scenarios(self) -> list[ScenarioView]:
        """The worst status first. Within one, those with unresolved points lead, in the order of the run."""
        rows = self.run.rows_by_scenario()
        views = (ScenarioView(one, rows[one.name], self.run.settings) for one in self.run.scenarios)
        return sorted(views, key=lambda view: (rank(view.outcome.status), not view.unresolved))

    @cached_property
    def groups(self) -> dict[str, list[ScenarioView]]:
        """The same, under headings that say how far each can be trusted."""

        def heading(scenario: ScenarioView) -> str:
            if scenario.outcome.status == "agree" and scenario.unresolved:
                return "Agree, with unresolved probabilities"
            return _HEADINGS[scenario.outcome.status]

        return grouped(self.scenarios, heading)

    @cached_property
    def counts(self) -> Counter[Status]:
        """How many scenarios have each status, worst first."""
        return Counter(scenario.outcome.status for scenario in self.scenarios)

    @property
    def hides_declined(self) -> bool:
        """Whether so many scenarios were declined that a list of them would bury those that were judged."""
        return _MOST_DECLINED < self.counts["declined"] < len(self.scenarios)

    @cached_property
    def ranking(self) -> Ranking | None:
        """The judged solvers by their errors, where those are of interest."""
        return ranking(self.run)

    @property
    def status(self) -> str:
        """The run's status, or "regression" if that is the worst of it."""
        regressed = self.diff is not None and self.diff.regressed
        return "regression" if regressed and self.run.exit_code != 1 else self.run.status

    @property
    def headline(self) -> str:
        """The overall verdict in one sentence."""
        counts, total = self.counts, len(self.scenarios)
        if self.status == "regression":
            return "Results regressed against the baseline"
        if self.status == "error" and not counts["error"]:
            return "Nothing was checked"
        count = counts[self.run.status]
        one, several = {
            "agree": ("agrees with simulation", "agree with simulation"),
            "disagree": ("disagrees", "disagree"),
            "inconclusive": ("is inconclusive", "are inconclusive"),
            "simulated": ("has points that are only simulated", "have points that are only simulated"),
            "error": ("ended in an error", "ended in an error"),
        }[self.run.status]
        if self.run.status == "agree" and any(scenario.claims for scenario in self.scenarios):
            one, several = "bears out the claim", "bear out the claim"
        whole = "The scenario" if total == 1 else f"All {total:,} scenarios"
        subject = whole if count == total else f"{count:,} of {total:,} scenarios"
        return f"{subject} {one if count == 1 else several}"

    @property
    def totals(self) -> str:
        """How much was checked, in one sentence."""
        points = sum(scenario.points for scenario in self.scenarios)
        solved = [row["solver"] for row in self.run.rows if row["solver"]]
        solvers, simulated = len(set(solved)), len(self.run.rows) - len(solved)
        unanswered = sum(scenario.unanswered for scenario in self.scenarios)
        values = f"{counted(len(solved), 'value')} from {counted(solvers, 'solver')}"
        rest = f"; {counted(unanswered, 'more point')} went unanswered" if unanswered else ""
        if unresolved := sum(scenario.unresolved for scenario in self.scenarios):
            rest = f", {unresolved:,} of them unresolved{rest}"
        if not solved and simulated:
            return f"Estimates at {counted(points, 'point')}{rest}. No solver answers them."
        rest += f"; {counted(simulated, 'point')} only simulated" if simulated else ""
        return f"{values} at {counted(points, 'point')}{rest}."

    def row_limit(self, budget: int) -> int:
        """The most rows that a measure may show, if all together are to stay near `budget`."""
        sizes = sorted(len(measure.rows) for scenario in self.scenarios for measure in scenario.measures)
        for index, size in enumerate(sizes):
            share = budget // (len(sizes) - index)
            if size > share:
                return max(share, 1)
            budget -= size
        return max(sizes, default=1)
