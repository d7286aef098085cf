"""What the shocks that a run has not seen could add to each measure of a queue."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ....scenarios import Array, Queue, Start, questions, tail_index
from ...engines.engine import Engine
from ...engines.events.traffic import has_overloaded_class, largest_batch
from ...engines.trace import ANY
from ...experiments.mixing import long_run_starts
from ...experiments.ratios import largest_lump_sum, reward_terms
from ...experiments.scope import SERIES_QUESTIONS
from ...experiments.statistics import summands, value_range
from ...observers.series import Series, Summand
from ...observers.state_cells import Terms, measure_terms
from ..experiment import Audit
from .gauges import Gauges
from .shocks import Aftermath, Fluid, Shock, shocks
from .unseen import Effect, unseen_effects

_PEAK = 2
"""A path may be seen at the height of an aftermath, which is so many times its average."""
_FAR = 2.0**30
"""Times a shock's least size: there its effect grows as a pure power."""
_OF_CUSTOMERS = questions.CUSTOMER_TIMES | {questions.LOSS, questions.ABANDONMENT, questions.BUSY_PERIOD}


class _Path(NamedTuple):
    """The time that a path lasts, and that in which the customers of its start would have come."""

    time: float
    before: float

    def draws(self, shock: Shock, within: Any = np.inf) -> Any:
        """How many times the shock is drawn, `within` some time before the path's end."""
        return 1 + shock.rate * (np.minimum(within, self.time) + self.before)


class QueueAudit:
    """Audits the measures of one queue, which are all about the `watched` class."""

    def __init__(self, scenario: Any, watched: int | None, engine: Engine, rng: np.random.Generator) -> None:
        self._queue: Queue = scenario.model
        self._fluid = Fluid(self._queue, watched)
        from_starts = any(measure.from_starts for measure in scenario.measures)
        may_be_empty = from_starts or not has_overloaded_class(self._queue)
        self._shocks = list(shocks(self._fluid, takes_vacations=may_be_empty))
        self._gauges = Gauges(engine, long_run_starts(scenario)[0], self._fluid.inflow, rng)

    @property
    def events(self) -> int:
        """Those that the audit has simulated."""
        return self._gauges.events

    def of(self, measure: Any, start: Start | None, at: float | None, column: int) -> Audit:
        """The audit of one point: the measure's `column`-th x, in the long run or from `start`."""
        is_deviation = measure.question == questions.LEVEL_DEVIATION
        if is_deviation and at is None and has_overloaded_class(self._queue):
            part = "how the overloaded class builds up, since it never settles"
            return Audit.unbounded(1, part, remedy="give the deviation a time")
        if start is None or is_deviation:
            effect = self._long_run_effect(measure, column)
            effect = self._on_deviation(effect, at) if is_deviation else effect
            draws = [shock.rate / self._gauges.steps for shock in self._shocks]
        else:
            effect, path = self._path_effect(measure, start, at, column)
            draws = [path.draws(shock) for shock in self._shocks]
        with np.errstate(over="ignore", invalid="ignore"):
            if cause := self._infinite_variance(measure, start, column, effect):
                return Audit.unbounded(
                    1, cause, remedy="ask for a quantile, a tail or a lower moment, if theirs is finite"
                )
            of_customers = measure.question.quantity in _OF_CUSTOMERS and start is None
            found = [
                unseen_effects(shock, effect, count, of_customers)
                for shock, count in zip(self._shocks, draws, strict=True)
            ]
        effects = np.array([one for one, _ in found])
        parts = [found[worst][1][row] for row, worst in enumerate(effects.argmax(axis=0))]
        total = effects.sum(axis=0)[:, None]
        return Audit(total, total, parts)

    def _infinite_variance(
        self, measure: Any, start: Start | None, column: int, effect: Effect
    ) -> str | None:
        """The law whose tail gives the estimate an infinite variance, in words, if there is one."""
        heavy = [shock for shock in self._shocks if shock.tail_index < math.inf]
        order = _order(self._queue, measure, column)
        for shock in sorted(heavy, key=lambda shock: shock.tail_index):
            near, far = effect(shock.aftermath(shock.sizes[0] * _FAR * np.array([1.0, 2.0])), shock)
            power = round(math.log2(far / near)) if near > 0 else 0
            if 2 * power >= shock.tail_index or 2 * order >= tail_index(self._queue, measure, start):
                law = shock.words.partition(" above")[0]
                return f"the longest {law}, whose tail gives every estimate of this an infinite variance"
        return None

    def _long_run_effect(self, measure: Any, column: int) -> Effect:
        queue, gauges, quantity = self._queue, self._gauges, measure.question.quantity
        if quantity in (questions.LOSS, questions.ABANDONMENT):
            return lambda after, shock: shock.rate * after.share * self._arrivals_in(after) / gauges.admitted
        if quantity == questions.DEPARTURES:
            return lambda after, shock: shock.rate * after.share * self._departures_in(after)
        if measure.question not in SERIES_QUESTIONS:
            height = self._state_height(measure, column, gauges.usual[questions.LEVEL])
            return lambda after, shock: shock.rate * after.duration * height(after)
        summand = summands(queue, measure)[column]
        if quantity in questions.COUNTS:
            height = self._count_height(summand, gauges.usual[quantity])
            return lambda after, shock: shock.rate * after.duration * height(after)
        if quantity == questions.BUSY_PERIOD:
            return self._on_busy_periods(summand)

        def of_customers(after: Aftermath, shock: Shock) -> Array:
            if summand.limit is not None:
                return shock.rate * (shock.of_watched + after.share * after.victims) / gauges.admitted
            wait, own = self._times(summand, after, shock)
            return shock.rate * (after.victims * wait + own) / gauges.admitted

        return of_customers

    def _on_deviation(self, on_long_run: Effect, at: float | None) -> Effect:
        """What a shock adds to π(x) is taken off all along. To infinity, that is for each unit of time.

        It is then also taken off for as long as an aftermath lasts, which may be longer than the paths do.
        """

        def effect(after: Aftermath, shock: Shock) -> Array:
            time = 1 + after.duration / self._fluid.slowest if at is None else at
            return time * on_long_run(after, shock)

        return effect

    def _on_busy_periods(self, summand: Summand) -> Effect:
        """A shock makes one long period. It also takes the place of ordinary ones, or brings many."""
        rate, order = self._gauges.busy_periods, summand.order if summand.limit is None else 0
        usual = order * max(self._gauges.busy_period, self._fluid.slowest)

        def effect(after: Aftermath, shock: Shock) -> Array:
            long = (after.duration * (not after.empties)) ** order
            long *= 1 if shock.of_watched else np.minimum(after.victims, 1)
            others = (
                after.victims if after.brings_customers else np.minimum(after.victims, rate * after.duration)
            )
            return shock.rate * (long + after.share * others * usual**order) / rate

        return effect

    def _path_effect(self, measure: Any, start: Start, at: float | None, column: int) -> tuple[Effect, _Path]:
        """The effect of a shock on a path, and how far such a path goes."""
        assert isinstance(start.level, int)
        quantity, rate = measure.question.quantity, self._gauges.admitted
        if quantity == questions.PASSAGE_TIME:
            target = measure.to if measure.question in SERIES_QUESTIONS else measure.levels[column]
            phase = ANY if getattr(measure, "phase", None) is None else measure.phase - 1
            path = _Path(self._gauges.passage_time(start, target, phase), start.level / rate)
            return self._on_passage(path, target > start.level, _order(self._queue, measure, column)), path
        if quantity in questions.CUSTOMER_TIMES:
            path = _Path((at or 0) / rate, start.level / rate)
            return self._on_customer(path, summands(self._queue, measure)[column]), path
        path = _Path(at or 0, start.level / rate)
        return self._on_state(path, start.level, measure, column), path

    def _on_passage(self, path: _Path, rising: bool, order: int) -> Effect:
        queue = self._queue
        one_by_one = not (queue.classes or queue.bulk or queue.population or largest_batch(queue) > 1)
        only_gaps_delay = rising and one_by_one

        def effect(after: Aftermath, shock: Shock) -> Array:
            """A shock may delay a path, which may then have its whole way yet to go."""
            delay = after.duration * (after.empties or not only_gaps_delay)
            return path.draws(shock) * (delay + order * path.time) ** order

        return effect

    def _on_customer(self, path: _Path, summand: Summand) -> Effect:
        def effect(after: Aftermath, shock: Shock) -> Array:
            wait, own = self._times(summand, after, shock)
            ahead = np.minimum(path.draws(shock, after.duration), 1 + after.victims)
            return ahead * (summand.order + 1) * wait + own

        return effect

    def _on_state(self, path: _Path, level: int, measure: Any, column: int) -> Effect:
        arrivals = float(self._fluid.rates.sum()) * path.time
        base = level + min(self._gauges.usual[questions.LEVEL], arrivals)
        if measure.question in SERIES_QUESTIONS:
            height = self._count_height(summands(self._queue, measure)[column], base)
        else:
            height = self._state_height(measure, column, base)

        def effect(after: Aftermath, shock: Shock) -> Array:
            if not after.brings_customers:  # in a limited time only so many can come
                after = after._replace(level=np.minimum(after.level, 1 + arrivals))
            span = np.minimum(after.duration, path.time) if measure.question == questions.MEAN_REWARD else 1.0
            return path.draws(shock, after.duration) * span * _PEAK * height(after)

        return effect

    def _arrivals_in(self, after: Aftermath) -> Array:
        """The customers whose loss or abandonment a shock may decide."""
        return after.victims if after.empties else np.maximum(after.victims, self._departures_in(after))

    def _departures_in(self, after: Aftermath) -> Array:
        return after.victims if after.stands_aside else self._gauges.admitted * after.duration

    def _times(self, summand: Summand, after: Aftermath, shock: Shock) -> tuple[Array, Array]:
        """What a shock adds to the summand of each of its victims, on average, and of its own customer."""
        queue, order = self._queue, summand.order
        longest = value_range(queue, summand.series.quantity)[1]
        if queue.patience and summand.series.quantity == questions.WAITING_TIME:
            longest = min(longest, queue.patience.moment(order) ** (1 / order))
        elif queue.patience:
            longest = min(longest, queue.patience.moment(order) ** (1 / order) + self._fluid.slowest)
        own = after.own_time * (shock.of_watched and summand.series.quantity == questions.SOJOURN_TIME)
        return np.minimum(after.wait**order / (order + 1), longest**order), own**order

    def _count_height(self, summand: Summand, base: float) -> Callable[[Aftermath], Array]:
        """What a shock adds to the summand of a count, on average while it lasts."""
        if summand.limit is not None:
            return lambda after: after.share + 0 * after.level
        quantity, order = summand.series.quantity, summand.order
        most, spread = value_range(self._queue, quantity)[1], abs(base - summand.centre)

        def height(after: Aftermath) -> Array:
            if after.empties:
                return max(spread, summand.centre) ** order + 0 * after.level
            peak = (spread + np.minimum(after.level, most)) ** order - spread**order
            # A line that has room rises to its peak and falls again. One that is full stays there.
            return np.where(after.level < min(most, self._fluid.room), peak / (order + 1), peak)

        return height

    def _state_height(self, measure: Any, column: int, base: float) -> Callable[[Aftermath], Array]:
        """The same for a function of the state, or for the rate of a reward."""
        accrues = measure.question == questions.MEAN_REWARD
        terms: Terms = reward_terms(measure) if accrues else measure_terms(self._queue, measure)[column]
        lump = largest_lump_sum(self._queue, measure) * float(self._fluid.rates.sum()) if accrues else 0.0
        sizes = np.max([np.zeros(3), *(np.abs(term.coefficients).max(axis=1) for term in terms)], axis=0)
        powers = [self._count_height(Summand(Series(questions.LEVEL), order), base) for order in (1, 2)]
        return lambda after: (
            after.share * (sizes[0] + lump)
            + sum(size * power(after) for size, power in zip(sizes[1:], powers, strict=True) if size)
            + 0 * after.level
        )


def _order(queue: Queue, measure: Any, column: int) -> int:
    """The power of the quantity that a point is the mean of, or 0 for a probability or a function."""
    if measure.question in SERIES_QUESTIONS:
        summand = summands(queue, measure)[column]
        return summand.order if summand.limit is None else 0
    return int(measure.question in (questions.MEAN_LEVEL, questions.MEAN_PASSAGE_TIME))
