"""Which experiments to run next, and how large.

Every point must come within its tolerance, by whichever kind of run is cheaper. What is left of a small
allowance then goes to resolving small probabilities. A point that no run within the budget can decide gets
only a modest run, and a note.
"""

import math
from collections import defaultdict
from functools import cached_property

import numpy as np

from ...scenarios import Array
from ...simulate.kernels import Booleans, Integers
from ..settings import ATOL
from .evidence import Evidence
from .forecasts import BLIND_GROWTH, Forecast, Key, plain_forecast, steered_forecast
from .tasks import LONG_RUN

RESOLUTION = 0.48
"""The width asked of a small probability, relative to itself. Runs aim inside it, at 20% on either side."""
_GOOD_ENOUGH = 1.15
"""An interval that is wider by no more than this is not worth another run."""
SMALLEST_RESOLVED = 1e-12
_RESOLUTION_SECONDS = 8.0

# All seconds are nominal: events over an engine's fixed speed. So no result depends on the machine.
_CHEAP_SECONDS = 0.3
"""A plain run that takes no longer is preferred, whatever steering would take."""
_DEAR_SECONDS = 1.5
"""A plain run that takes longer is worth a survey of the steered one."""
_MODEST_SECONDS = 0.5
_QUANTILES = np.linspace(0, 1, 21)
_SPENDABLE = 0.95
"""Of the events that are left, since the cost of a path is only estimated."""


class Sizing:
    """The choice before one look. `events` are what is left of the budget."""

    def __init__(self, evidence: Evidence, look: int, events: float, speed: float) -> None:
        self.evidence, self._look, self._events, self._speed = evidence, look, events, speed
        self._value, self._error = evidence.rough_values()
        _, low, high, *_ = evidence.intervals()
        self._has_interval = (evidence.plain.estimates()[1] > 0) | (evidence.steered_estimates()[1] > 0)
        self.short = evidence.too_wide() | ~(self._has_interval | evidence.zero)
        """The points that are not yet within their tolerance."""
        small = evidence.probability & ~evidence.zero & ~(self._value + self._error < SMALLEST_RESOLVED)
        resolving = RESOLUTION * np.nan_to_num(self._value)
        coarse = np.where(self.short, self._likely_tolerances, high - low) > _GOOD_ENOUGH * resolving
        self.unresolved = small & coarse & evidence.may_resolve
        """The small probabilities that their tolerance leaves, or would leave, unresolved."""
        self._resolving = np.where(self.short, np.minimum(resolving, self._likely_tolerances), resolving)

    @cached_property
    def _likely_tolerances(self) -> Array:
        size = np.abs(self._value)
        size = np.fmax(size - self._error, size / 2)
        # A relative tolerance will be taken from the interval's near end, half a tolerance closer to 0.
        return self.evidence.tolerances(np.maximum(size - self.evidence.tolerances(size) / 2, size / 2))

    @cached_property
    def _widest_tolerances(self) -> Array:
        """Those that the values would have at the far end of what is known of them."""
        return self.evidence.tolerances(np.abs(self._value) + 3 * self._error)

    @cached_property
    def near_zero(self) -> Booleans:
        """The points whose tolerance is relative to a value that cannot yet be told from 0."""
        return self._likely_tolerances < self._widest_tolerances / 4

    @cached_property
    def _to_tolerance(self) -> tuple[Forecast, Forecast]:
        return self._forecasts(np.where(self.near_zero, self._widest_tolerances, self._likely_tolerances))

    @cached_property
    def _to_resolve(self) -> tuple[Forecast, Forecast]:
        return self._forecasts(self._resolving)

    @cached_property
    def events_needed(self) -> Array:
        """For each point, the events with which the cheaper kind of run would meet its tolerance."""
        return np.minimum(*(forecast.events for forecast in self._to_tolerance))

    def budget_needed(self, point: int) -> float:
        """The events that would give a point what it needs, though the other experiments take their part."""
        plain, own = self._to_tolerance[0], self.events_needed[point]
        if plain.events[point] > own:
            return float(own)
        costs = {("plain", number): one.cost for number, one in self.evidence.plain.experiments.items()}
        wants = (sizes[self.short].max(initial=0) * costs[key] for key, sizes in plain.sizes.items())
        return float(max(own, sum(min(want, own) for want in wants)))

    @cached_property
    def hopeless(self) -> Booleans:
        """The points that could not `agree` even by luck, which takes a width of two tolerances."""
        doubtful = self.short & (self.events_needed > self._events)
        if not doubtful.any():
            return doubtful
        forecasts = self._forecasts(2 * self._widest_tolerances)
        return doubtful & (np.minimum(*(forecast.events for forecast in forecasts)) > self._events)

    def too_dear(self) -> Booleans:
        """The points that plain runs would take too long to bring within their tolerance."""
        if not (self.evidence.may_steer and self.short.any()):
            return np.zeros(self.evidence.count, bool)
        plain = self._to_tolerance[0]
        dear = plain.seconds > _DEAR_SECONDS * self.evidence.steering_handicaps
        return self.short & (self.near_zero | dear | (plain.events > self._events))

    def too_dear_to_resolve(self) -> Booleans:
        """The small probabilities that plain runs would take much longer to resolve than they need anyway."""
        if not (self.evidence.may_steer and self.unresolved.any()):
            return np.zeros(self.evidence.count, bool)
        planned = self._to_tolerance[0].seconds[self.short & ~self.too_dear()].max(initial=0)
        cheap = planned + _CHEAP_SECONDS * self.evidence.steering_handicaps
        return self.unresolved & (self._to_resolve[0].seconds > cheap)

    def resolution_allowance(self) -> float:
        """The seconds that all small probabilities together may take.

        Among k probabilities it shrinks by √k, so that a long table does not hold up a catalogue. It shrinks
        in proportion to a tolerance above the default, which asks for a quick run.
        """
        widest = self._likely_tolerances[self.unresolved].max(initial=ATOL)
        return _RESOLUTION_SECONDS * ATOL / widest / math.sqrt(max(self.evidence.probability.sum(), 1))

    def planned_units(self, points: Integers) -> int:
        """The fewest paths, or events of a long run, that a plain experiment of these points will have."""
        plain, units = self.evidence.plain, []
        for (_, number), sizes in self._to_tolerance[0].sizes.items():
            if sizes[points].any():
                size = max(
                    sizes[np.isfinite(sizes) & self.short].max(initial=0), plain.experiments[number].size
                )
                units.append(size * (plain.experiments[number].cost if number == LONG_RUN else 1))
        return int(min(units, default=0))

    def sizes(self, resolution_seconds: float) -> tuple[dict[Key, int], float]:
        """The size of each experiment to run, and the seconds of it that go to resolving."""
        wanted: dict[Key, float] = defaultdict(float)
        if self.short.any():
            self._want_tolerances(wanted)
        spent = self._want_resolution(wanted, resolution_seconds) if self.unresolved.any() else 0.0
        return self._within_budget(wanted), spent

    def _forecasts(self, widths: Array) -> tuple[Forecast, Forecast]:
        plain = plain_forecast(self.evidence, widths, self._look, self._speed)
        return plain, steered_forecast(self.evidence, widths, self._look)

    def _want_tolerances(self, wanted: dict[Key, float]) -> None:
        """An experiment costs what its dearest point needs. So plain runs take the points up to some cost,
        steered runs take the rest, and that cost is chosen to make the total least."""
        plain, steered = self._to_tolerance
        can_steer = np.isfinite(steered.seconds) & (
            (steered.events <= self._events) | (plain.events > self._events)
        )
        must_steer = can_steer & (plain.events > self._events)
        must_steer |= self.hopeless & ~self.evidence.unsteered
        can_steer &= must_steer | self._worth_the_handicap(plain, steered)
        costs = plain.seconds[self.short & can_steer & ~must_steer]
        limits = np.unique(
            [_CHEAP_SECONDS, *np.quantile(costs, _QUANTILES, method="higher")] if len(costs) else [0]
        )
        offers = [
            self._sizes_for(must_steer | (can_steer & (plain.seconds > max(limit, _CHEAP_SECONDS))))
            for limit in limits
        ]
        wanted.update(
            min(offers, key=lambda sizes: sum(size * self._state(key)[2] for key, size in sizes.items()))
        )

    def _worth_the_handicap(self, plain: Forecast, steered: Forecast) -> Booleans:
        handicaps = self.evidence.steering_handicaps
        return (handicaps == 1) | (plain.seconds > handicaps * steered.seconds)

    def _sizes_for(self, steers: Booleans) -> dict[Key, float]:
        """The sizes that bring each short point within its tolerance, if these points are steered."""
        tried, wanted = self.short & ~(self.hopeless & self._has_interval), {}
        for forecast, served in zip(self._to_tolerance, (~steers, steers), strict=True):
            for key, sizes in forecast.sizes.items():
                latest, least, seconds = self._state(key)
                # Near 0 the need is known only from below, and may prove to be past all hope.
                sizes = np.where(self.near_zero & (sizes > 0), max(BLIND_GROWTH * latest, least), sizes)
                sizes = np.where(
                    self.hopeless, np.minimum(sizes, max(_MODEST_SECONDS / seconds, least)), sizes
                )
                if size := sizes[served & tried].max(initial=0):
                    wanted[key] = size
        return wanted

    def _want_resolution(self, wanted: dict[Key, float], allowance: float) -> float:
        """Add the small probabilities, cheapest first, for as long as the allowance lasts."""
        (plain, steered), spent = self._to_resolve, 0.0
        worth = self._worth_the_handicap(plain, steered) | (plain.seconds > allowance)
        forecasts = plain, steered._replace(seconds=np.where(worth, steered.seconds, np.inf))
        costs = np.array([forecast.seconds for forecast in forecasts])
        for point in sorted(np.flatnonzero(self.unresolved), key=lambda point: costs[:, point].min()):
            offers = []
            for forecast in forecasts:
                needs = {key: sizes[point] for key, sizes in forecast.sizes.items() if sizes[point] > 0}
                extra = sum(
                    max(size - wanted.get(key, 0), 0) * self._state(key)[2] for key, size in needs.items()
                )
                offers += [(extra, needs)] if np.isfinite(forecast.seconds[point]) else []
            extra, needs = min(offers, key=lambda offer: offer[0], default=(math.inf, {}))
            if spent + extra <= allowance:
                spent += extra
                wanted.update({key: max(wanted.get(key, 0), size) for key, size in needs.items()})
        return spent

    def _state(self, key: Key) -> tuple[int, int, float]:
        """An experiment's latest size, its least, and the seconds for each unit of size."""
        kind, number = key
        if kind == "plain":
            experiment = self.evidence.plain.experiments[number]
            return experiment.size, self.evidence.plain.least_size(number), experiment.cost / self._speed
        steered = self.evidence.steered[number]
        assert steered.design is not None
        return steered.size, steered.design["least size"], 1 / steered.speed

    def _within_budget(self, wanted: dict[Key, float]) -> dict[Key, int]:
        """Cheap experiments get all they want of the events that are left, and the rest get equal parts."""
        plain, left, granted = self.evidence.plain, _SPENDABLE * self._events, {}
        costs = {("plain", number): one.cost for number, one in plain.experiments.items()}
        costs |= {("steered", number): one.charge for number, one in enumerate(self.evidence.steered)}
        queue = sorted(wanted, key=lambda key: wanted[key] * costs[key])
        for place, key in enumerate(queue):
            kind, number = key
            latest, least, _ = self._state(key)
            if kind == "plain":
                experiment, overhead = plain.experiments[number], 0
                least, looked = least // 2 if number == LONG_RUN else 1, experiment.look > 0
            else:
                steered = self.evidence.steered[number]
                overhead, looked = (steered.design or {})["overhead"] * steered.charge, steered.look > 0
            size = int(min(wanted[key], (left / (len(queue) - place) - overhead) / costs[key]))
            if size >= least and (size > latest or not looked):
                granted[key] = size
                left -= size * costs[key] + overhead
        return dict(sorted(granted.items()))
