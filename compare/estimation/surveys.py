"""Which steered experiments to try out before a look: to audit plain runs, or to take over from them."""

from typing import NamedTuple

from ...simulate.kernels import Booleans
from .evidence import Evidence
from .forecasts import Key
from .sizing import Sizing

_LONGEST_SECONDS, _SHORTEST_SECONDS = 20, 0.05
_REHEARSED_SECONDS, _REHEARSAL = 1.5, 16
"""A steered run that takes longer is rehearsed at 1 in so many of its events."""


class WantedSurvey(NamedTuple):
    """The survey of one steered experiment, and the nominal seconds that it may take."""

    experiment: int
    planned: int | None
    """If only an audit is wanted: the paths of the plain run, or the events of the long run."""
    seconds: float


def wanted_surveys(sizing: Sizing) -> list[WantedSurvey]:
    """The next round of surveys. Those that a verdict needs come before those of small probabilities."""
    return _for_verdicts(sizing) or _for_resolution(sizing)


def wanted_rehearsals(evidence: Evidence, sizes: dict[Key, int]) -> dict[Key, int]:
    """A small trial of each dear steered run among `sizes`, since a survey sizes it only roughly."""
    rehearsals = {}
    for number, experiment in enumerate(evidence.steered):
        size = sizes.get(("steered", number), 0)
        if experiment.design and size > _REHEARSED_SECONDS * experiment.speed:
            trial = max(size // _REHEARSAL, experiment.design["least size"])
            rehearsals |= {("steered", number): trial} if trial < size / 4 else {}
    return rehearsals


def _for_verdicts(sizing: Sizing) -> list[WantedSurvey]:
    evidence, surveys = sizing.evidence, []
    unsteered = sizing.too_dear() & evidence.unsteered
    for number in _next_choices(evidence, unsteered | evidence.unaudited()):
        points = evidence.steered[number].points
        planned = None if unsteered[points].any() else sizing.planned_units(points)
        surveys.append(WantedSurvey(number, planned, _LONGEST_SECONDS))
    return surveys


def _for_resolution(sizing: Sizing) -> list[WantedSurvey]:
    """Together they may take no longer than resolving may."""
    evidence = sizing.evidence
    chosen = _next_choices(evidence, sizing.too_dear_to_resolve() & evidence.unsteered)
    each = sizing.resolution_allowance() / max(len(chosen), 1)
    surveys = [WantedSurvey(number, None, each / evidence.steered[number].handicap) for number in chosen]
    return [survey for survey in surveys if survey.seconds >= _SHORTEST_SECONDS]


def _next_choices(evidence: Evidence, wanting: Booleans) -> list[int]:
    """The first experiment of each of these points that has had no survey."""
    wanting, chosen = wanting & ~evidence.too_large, []
    for plain in evidence.plain.experiments.values():
        if plain.too_long:  # an ensemble would need thousands of such paths
            points = plain.points[plain.points >= 0]
            wanting[points] &= evidence.long_run[points]  # a deviation has excursions instead
    for number, experiment in enumerate(evidence.steered):
        if not experiment.surveyed and wanting[experiment.points].any():
            chosen.append(number)
            wanting[experiment.points] = False
    return chosen
