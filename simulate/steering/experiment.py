"""What every steered experiment gives: samples of its points, and an audit of what plain runs would miss."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ...scenarios import Array
from ..kernels import Integers
from .screening import Screening

RARITIES = 4.0 ** -np.arange(1, 21)
"""How often a part of the model is entered, for each path or each event of a long run."""

Design = dict[str, Any]
"""What a survey has decided for the later runs of its experiment, as plain data."""


class Sample(NamedTuple):
    """Nearly independent replicates, whose mean estimates each point. NaN stands for no estimate."""

    values: Array
    """Shape (replicates, points)."""
    max_unseen_effect: Array
    """How far one observation of a kind that was not seen would move each estimate."""
    max_bias: Array
    """What rounding, and the levels that were left out, can add to each error."""
    size: int
    """The events that were asked for. The variance falls in proportion to it."""
    events: int
    starts: int = 1
    """The replicates begin from so many starts in turn. All should have forgotten them."""

    @classmethod
    def failed(cls, points: int, size: int, events: int) -> "Sample":
        """The sample of a run that could not be finished."""
        return cls(np.full((2, points), np.nan), np.zeros(points), np.zeros(points), size, events)


class Audit(NamedTuple):
    """What each point owes to the parts of the model that are entered less often than each of `RARITIES`."""

    above: Array
    """Shape (rarities, points): how far the truth may lie above a run that misses those parts."""
    below: Array
    parts: list[str]
    """Those parts, in words."""
    remedy: str | None = None
    """What would help, if a longer run would not."""

    @classmethod
    def of_effects(cls, effects: Array, parts: list[str]) -> "Audit":
        """From what those parts add to each value, where NaN is an effect that has no bound."""
        above, below = (np.where(np.isnan(effects), np.inf, side * effects).clip(min=0) for side in (1, -1))
        return cls(above, below, parts)

    @classmethod
    def unbounded(cls, points: int, part: str, remedy: str | None = None) -> "Audit":
        """No plain run can be trusted, since nothing bounds the effect of this part."""
        effects = np.full((len(RARITIES), points), np.nan)
        return cls.of_effects(effects, [part] * len(RARITIES))._replace(remedy=remedy)


class Survey(NamedTuple):
    """A small steered run. Without a `design` the experiment cannot give estimates."""

    design: Design | None
    sample: Sample | None
    audits: list[tuple[Integers, Audit]]
    """Each with the places of its points among the experiment's."""
    events: int


class SteeredExperiment(ABC):
    """An estimator of some points that accounts for all that the model can reach."""

    name: ClassVar[str]
    """What the results call the estimator."""
    points: Integers
    """Places in `scenario.points()`."""

    nominal_speed: float
    """Roughly its events a second. It decides between estimators, so it is fixed, not measured."""
    handicap: ClassVar[float] = 1.0
    """For a point that is not rare, it must promise to be so many times quicker than a plain run."""

    def screen(self, planned: float, rng: np.random.Generator) -> Screening:
        """Whether plain runs of these points need no audit, with `planned` paths or events of a long run."""
        return Screening(False, 0)

    @abstractmethod
    def survey(self, most_events: int, rng: np.random.Generator) -> Survey:
        """Explore the model within so many events."""

    @abstractmethod
    def run(self, design: Design, size: int, rng: np.random.Generator) -> Sample:
        """Spend about `size` events, at least the design's "least size", and at most its "overhead" more."""


def jackknife(whole: Array, leaving_one_out: Iterable[Array]) -> Array:
    """Tukey's pseudo-values of a function of sums, from its value on all replicates and on all but one.

    Their mean is free of the first-order bias of a ratio, and their spread gives its variance.
    """
    partial = np.array(list(leaving_one_out))
    with np.errstate(invalid="ignore", over="ignore"):
        values = whole + (len(partial) - 1) * (whole - partial)
    return np.where(np.isfinite(values).all(axis=0), values, np.nan)


def describe_unseen(
    levels: Integers, kinds: Integers, seen: Any, describe_kind: Callable[[int], str], endless: bool
) -> str:
    """Name a phase and the levels in which no cell is `seen`. With `endless`, higher levels exist too."""
    names = [describe_kind(int(kind)) for kind in np.setdiff1d(kinds, kinds[seen])[-1:]]
    ladder = np.unique(levels)
    missing = np.flatnonzero(~np.isin(ladder, levels[seen]))
    runs = np.split(missing, np.flatnonzero(np.diff(missing) > 1) + 1) if len(missing) else []
    for run in sorted(runs, key=len)[-1:]:
        low, high = ladder[run[0]], ladder[run[-1]]
        if endless and high == ladder[-1]:
            names.append(f"the levels from {low} on")
        else:
            names.append(f"level {low}" if low == high else f"levels {low} to {high}")
    if not names and not np.all(seen):
        first = int(np.argmin(seen))
        names.append(f"level {levels[first]} in {describe_kind(int(kinds[first]))}")
    return ", and ".join(names)
