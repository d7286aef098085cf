"""Grow a cut until the queue all but never reaches it, or as far as the time allows."""

import math
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ...scenarios import Array, DeclinedError, Queue, Start
from ..cost import AllowanceError
from ..distributions.observation import CutReachedError
from ..queues.arrivals import Arrivals
from ..solver import Answer
from ..truncation.budget import Budget
from .cuts import Cut, configurations_within, keeps_classes_in_order
from .listing import OPERATIONS_PER_MOVE
from .stretching import is_stretchable
from .truncated import Truncated

SPANS = range(12, 2, -1)
FIRST_CONFIGURATIONS = 500
"""Beyond the customers that matter, the first cut allows the longest of the spans that keeps to these."""
GROWTH = (1.3, 3.0)
"""The least and the most by which a limit is multiplied."""
LAGGING, CATCHING_UP = 4, 2.0
"""A limit with so many times as much beyond it as another has is multiplied alone, by up to so much."""
MARGIN = 10
"""A cut is aimed so far below its floor, so that it seldom has to grow again."""
TINY = 1e-300
USUAL_MOVES = 5
"""Out of one configuration, until some have been listed."""
LISTING_SHARE = 0.5
"""Of the time that is left. The rest is for the linear algebra, and for a tagged customer."""
MOST_MOVES = 400_000
"""Beyond these the linear algebra outgrows the listing."""
STRETCHED_MOVE, FACTORISATIONS = 2000, 4
"""Where only patterns are listed: the operations for each move, and how often the chain is factorised."""
MOST_STRETCHED_MOVES = 3e6
ROUGH_FLOOR = 1e-5
"""The most probability that may lie beyond the cut, when no lower floor is within reach."""
WIDEST_SPREAD = 1e4
"""Of the rates, for such an answer. With rarer ones, a slow mode could hide below so high a floor."""
CHEAP = 12
"""Before a step that multiplies the states by more, a shorter one shows the decay better."""
HOPELESS = 5 * ROUGH_FLOOR
"""If so much would lie beyond the last cut within reach, that step is not taken."""
WORTH_LISTING = 30
"""The least gain in accuracy for which the states are listed once more."""
KEPT = 6
"""How many chains are kept for the measures that follow."""

Built = TypeVar("Built")


class Subject(NamedTuple):
    """What a chain is listed for.

    Attributes:
        from_starts: Whether it holds the scenario's starts.
        classes: How many of the classes, from the first, bear on the measure.
        drawn_late: Whether a customer's class is drawn only when its service begins.
        long_run: Whether its stationary distribution is needed.
    """

    from_starts: bool
    classes: int
    drawn_late: bool
    long_run: bool


class _Tail(NamedTuple):
    """What lies `beyond` each limit of `cut`, and the logarithm of its `decay` with each further level."""

    cut: Cut
    beyond: Array
    decay: Array

    @classmethod
    def of(cls, truncated: Truncated, smaller: Truncated | None) -> "_Tail":
        """The decay is that since a `smaller` truncation, or else that since level 0."""
        limits, edges = np.array(truncated.cut.limits), np.log(truncated.edges.clip(TINY, 0.5))
        decay = edges / limits
        if smaller:
            gained = limits - smaller.cut.limits
            recent = (edges - np.log(smaller.edges.clip(TINY))) / gained.clip(1)
            decay = np.where((gained > 0) & (recent < decay / 4), recent, decay)
        return cls(truncated.cut, truncated.beyond, decay)

    def factors_for(self, floor: float) -> Array:
        """Those on the limits that would leave `floor` beyond each."""
        levels = np.log(floor / MARGIN / self.beyond.clip(TINY)) / self.decay
        return np.where(self.beyond > floor, 1 + levels / self.cut.limits, 1)

    def after(self, factors: Array) -> float:
        """The most that would lie beyond a limit, once they have grown by `factors`."""
        return float((self.beyond * factors * np.exp(self.decay * (factors - 1) * self.cut.limits)).max())


class Search:
    """The truncations of one queue, which its measures share. `budget` pays for them."""

    def __init__(self, queue: Queue, starts: tuple[Start, ...], budget: Budget) -> None:
        self.queue, self.starts, self.budget = queue, starts, budget
        self._phases = math.prod(law.phase_count(queue.discrete) for law in queue.arrivals)
        self._built: dict[Hashable, Any] = {}
        self._failed_with: dict[Hashable, float] = {}
        self._last_cuts: dict[tuple[Subject, float], Cut] = {}
        self._rough: set[tuple[Subject, Cut]] = set()

    def answer(
        self,
        subject: Subject,
        target: int,
        floor: float,
        method: Callable[[Truncated, float], Answer],
        *,
        may_be_rough: bool,
    ) -> Answer:
        """What `method` gives on a truncation that holds the level `target`, and neglects at most `floor`.

        Where that has too many states, and if it `may_be_rough`, up to `ROUGH_FLOOR`. The errors cover that.
        """
        cut, smaller = self._first_cut(subject, target, self._last_cuts.get((subject, floor))), None
        while True:
            truncated, self._last_cuts[subject, floor] = self._listed(subject, cut, smaller), cut
            is_last = may_be_rough and (subject, cut) in self._rough
            tail, allowed = None, ROUGH_FLOOR if is_last else floor
            if subject.long_run and not (settled := truncated.falls & (truncated.beyond <= allowed)).all():
                tail = _Tail.of(truncated, smaller)
                factors = np.where(settled, 1, tail.factors_for(allowed).clip(GROWTH[0]))
            else:
                try:
                    reached = max(floor, truncated.beyond.sum()) if subject.long_run and is_last else allowed
                    return method(truncated, reached)
                except CutReachedError:
                    factors = np.full(len(cut.limits), GROWTH[0])
            if is_last:
                raise self._too_many(subject, cut.grown(factors), truncated)
            cut, smaller = self._next_cut(subject, truncated, tail, factors, may_be_rough), truncated

    def kept(self, key: Hashable, build: Callable[[], Built]) -> Built:
        """What `build` gives. Measures share it, and do not repeat an attempt that was too much."""
        if self.budget.left <= self._failed_with.get(key, -1):
            raise AllowanceError("the job needs too many states for a truncation")
        if key not in self._built:
            left = self.budget.left
            try:
                self._built[key] = build()
            except DeclinedError:
                self._failed_with[key] = 2 * left
                raise
        self._built[key] = self._built.pop(key)  # the latest used goes last
        for stale in list(self._built)[:-KEPT]:
            del self._built[stale]
        return self._built[key]

    def _first_cut(self, subject: Subject, target: int, earlier: Cut | None) -> Cut:
        queue = self.queue
        levels = np.array([start.class_levels(queue) for start in self._starts(subject)])
        if subject.drawn_late or keeps_classes_in_order(queue):
            cut, levels = Cut((None,), ()), levels.sum(axis=1, keepdims=True)
        else:
            cut = Cut(tuple(range(subject.classes)), (), math.inf if queue.top else queue.servers)
        batch = max(size for _, size in Arrivals(queue).batches)
        at_once = queue.n_policy + batch + (queue.bulk or (0, 0))[1]
        needed = levels.max(axis=0)[: len(cut.kinds)].clip(target) + at_once
        if earlier and (needed < earlier.limits).all():
            return earlier
        for span in SPANS:
            cut = cut._replace(limits=tuple((needed + span).tolist()))
            if self._configurations(subject, cut, None) <= FIRST_CONFIGURATIONS:
                break
        return cut

    def _next_cut(
        self, subject: Subject, truncated: Truncated, tail: _Tail | None, factors: Array, may_be_rough: bool
    ) -> Cut:
        """A step towards the cut that `factors` ask for, or else the last within reach, noted as rough."""
        cut = truncated.cut
        if tail and (lagging := tail.beyond > tail.beyond.max() / LAGGING).sum() < (factors > 1).sum():
            # Near a limit that is far too low all classes are long, so the others' tails cannot be read yet.
            alone = np.where(lagging, np.minimum(factors, CATCHING_UP), 1)
            if (alone > 1).any() and self._fits(subject, cut.grown(alone * GROWTH[0]), truncated):
                return cut.grown(alone)
        if self._fits(subject, cut.grown(factors), truncated):
            return cut.grown(factors.clip(max=GROWTH[1]))
        steps = (1 + (factors - 1) * share for share in np.linspace(1, 0, 65) ** 2)
        reach = next((one for one in steps if self._fits(subject, cut.grown(one), truncated)), factors**0)
        gain = self._configurations(subject, cut.grown(reach), truncated) / truncated.graph.size
        # With patience or many servers a tail falls ever faster, so its present decay says too little.
        steady = not self.queue.patience and 2 * self.queue.servers < min(cut.limits)
        if gain > CHEAP and not (steady and tail and tail.after(reach) > HOPELESS):
            return cut.grown(np.sqrt(reach).clip(max=GROWTH[1]))
        if not may_be_rough or truncated.spread > WIDEST_SPREAD:
            raise self._too_many(subject, cut.grown(factors), truncated)
        if tail:
            hope, now = tail.after(reach), tail.beyond.max() if truncated.falls.all() else 1
            if now <= min(ROUGH_FLOOR, WORTH_LISTING * hope):
                reach = reach**0
            elif now > ROUGH_FLOOR and hope > ROUGH_FLOOR / 3:
                needed = np.maximum(reach, tail.factors_for(ROUGH_FLOOR))
                raise self._too_many(subject, cut.grown(needed), truncated)
        self._rough.add((subject, cut.grown(reach)))
        return cut.grown(reach)

    def _listed(self, subject: Subject, cut: Cut, smaller: Truncated | None) -> Truncated:
        key = cut, subject.from_starts, subject.drawn_late
        if key not in self._built and smaller is None and not self._fits(subject, cut, None):
            raise self._too_many(subject, cut, None)
        starts = self._starts(subject)
        return self.kept(key, lambda: Truncated(self.queue, cut, starts, subject.drawn_late, self.budget))

    def _starts(self, subject: Subject) -> tuple[Start, ...]:
        return self.starts if subject.from_starts else (Start(name="empty", level=0),)

    def _configurations(self, subject: Subject, cut: Cut, smaller: Truncated | None) -> float:
        """About how many `cut` holds. A `smaller` truncation corrects the estimate."""
        count = configurations_within(cut, self.queue, drawn_late=subject.drawn_late)
        if smaller is None:
            return count
        return count / self._configurations(subject, smaller.cut, None) * smaller.graph.size

    def _most_configurations(self, cut: Cut, smaller: Truncated | None) -> float:
        moves = smaller.graph.moves / smaller.graph.size if smaller else USUAL_MOVES
        if smaller and self.queue.patience and self.queue.patience.phase_count() > 1:
            moves *= sum(cut.limits) / sum(smaller.cut.limits)  # each place in the line has moves of its own
        if is_stretchable(self.queue):
            moves, factorising = moves * self._phases, 0.0
            if smaller:  # the way down grows with the cut
                longer = (1 + sum(cut.limits[:-1])) / (1 + sum(smaller.cut.limits[:-1]))
                factorising = longer * smaller.space.factorisation_cost() / smaller.graph.size
            each = STRETCHED_MOVE * moves + FACTORISATIONS * factorising
            return min(self.budget.left / each, MOST_STRETCHED_MOVES / moves)
        return min(LISTING_SHARE * self.budget.left / OPERATIONS_PER_MOVE, MOST_MOVES) / moves

    def _fits(self, subject: Subject, cut: Cut, smaller: Truncated | None) -> bool:
        return self._configurations(subject, cut, smaller) <= self._most_configurations(cut, smaller)

    def _too_many(self, subject: Subject, cut: Cut, smaller: Truncated | None) -> DeclinedError:
        phases = self._phases
        limits = " by ".join(str(min(limit, self.queue.top or limit)) for limit in cut.limits)
        states = phases * self._configurations(subject, cut, smaller)
        return DeclinedError(
            f"a truncation needs some {limits} customers, which makes about {states:.1e} states, "
            f"and there is time to list {phases * self._most_configurations(cut, smaller):.1e}"
        )
