"""Say why an interval is wider than its tolerance, and what would help."""

import math
from collections import defaultdict

import numpy as np

from ...simulate.experiments.scope import on_tables
from .estimators import RatioEstimator
from .evidence import PLAIN
from .sizing import Sizing
from .steered_runs import LARGEST


def causes(sizing: Sizing, budget: int, share: float) -> dict[str, str]:
    """The cause for each measure that falls short, by its name. The run had a `share` of the `budget`."""
    found = {}
    for measure, grid in sizing.evidence.measures:
        if len(points := grid[sizing.short[grid]]):
            worst = int(points[np.argmax(sizing.events_needed[points])])
            found[measure.name] = _cause(sizing, worst, budget, sizing.budget_needed(worst) / share)
    return found


def sentences(causes: dict[str, str]) -> list[str]:
    """A sentence for each cause, which begins with the measures that it concerns."""
    measures = defaultdict(list)
    for name, cause in causes.items():
        measures[cause].append(name)
    return [f"{', '.join(names)}: {cause}" for cause, names in measures.items()]


def _cause(sizing: Sizing, point: int, budget: int, needed: float) -> str:
    evidence, of_budget = sizing.evidence, f"the budget of {budget:,} events"
    intervals = evidence.intervals()
    if intervals.conflicting[point]:
        return "the plain and the steered runs contradict each other, so the interval spans both"
    if evidence.too_large[point]:
        return f"the value seems to be over {LARGEST:.0e}, and no interval is given for one so large"
    if intervals.estimator[point] == PLAIN and (cause := _plain_cause(sizing, point, budget, needed)):
        return cause
    if sizing.near_zero[point]:
        least = f"it would take at least {needed:.0e} events" if np.isfinite(needed) else "no run can meet it"
        return f"the value is too near 0 for a relative tolerance, and {least}; give the measure an atol"
    if not np.isfinite(needed):
        return "no run can meet so tight a tolerance; state a wider one"
    if needed > budget / 2:
        advice = f"raise it to {_advised(needed, budget)}, or state a wider tolerance"
        return f"{of_budget} leaves intervals too wide; {advice}"
    return "four runs of growing size left intervals too wide; state a wider tolerance"


def _advised(needed: float, budget: int) -> str:
    """A power of ten. The need is only a rough guess, and a run takes no more of its budget than it needs."""
    return f"{10.0 ** math.ceil(math.log10(max(needed, 2 * budget))):.0e}"


def _plain_cause(sizing: Sizing, point: int, budget: int, needed: float) -> str | None:
    """What is wrong with the plain runs of a point, other than their noise."""
    evidence, of_budget = sizing.evidence, f"the budget of {budget:,} events"
    plain = evidence.plain
    numbers = [number for number, one in plain.experiments.items() if point in one.points]
    behind = [plain.experiments[number] for number in numbers]
    remedy = _remedy(sizing, point, budget, needed)

    for number in numbers:
        part, place = plain.audited(number), np.flatnonzero(plain.parts()[number][0] == point)[0]
        missed = max(part.missed_above[place], part.missed_below[place])
        if not (on_tables(evidence.scenario) or plain.experiments[number].look or np.isinf(missed)):
            continue  # a bound on what a mere pilot has missed is not why there is no interval
        if missed > 2 * np.sqrt(np.nan_to_num(part.variance[place], posinf=0)):
            if unseen := evidence.audits.unseen_part(point, *plain.extent(number)):
                effect = f"by up to {missed:.2g}" if np.isfinite(missed) else "by any amount"
                return f"the runs saw too little of {unseen}, which could move the value {effect}; {remedy}"
            if all(one.look and one.mixed for one in behind):
                return f"{of_budget} is too small to audit what the runs have not seen; raise it"
    if not all(one.mixed and (one.look or not isinstance(one.data, RatioEstimator)) for one in behind):
        return f"{of_budget} is too short for the time that the model takes to mix; {remedy}"
    if any(one.too_long for one in behind):
        return "a single path has over 8 million events, which is too many to hold; ask for an earlier time"
    if any(one.hopeless for one in behind):
        return f"{of_budget} does not reach the end of enough paths; {remedy}"
    return None


def _remedy(sizing: Sizing, point: int, budget: int, needed: float) -> str:
    settings = sizing.evidence.settings
    more = f"raise the budget to {_advised(needed, budget)}" if np.isfinite(needed) else "raise the budget"
    if remedy := sizing.evidence.audits.remedies.get(point):
        return remedy
    if not on_tables(sizing.evidence.scenario):
        return more
    if settings.engine != "compiled":
        return f"use the compiled engine, which can be steered, or {more}"
    return f"allow steering by leaving out --plain, or {more}" if settings.plain else more
