"""What the steered surveys say that a plain run of a given size would miss."""

import numpy as np

from ...scenarios import Array
from ...simulate.kernels import Booleans, Integers
from ...simulate.steering.experiment import RARITIES
from ...simulate.steering.hidden_modes import HiddenMode
from .tasks import Result

_SEEN = 10
"""A part of the model counts as seen if a run is expected to enter it so often."""
_SURVEY_MARGIN = 3
"""A survey is a small run, which may find as little as this fraction of an effect."""
_BOUND_MARGIN = 1.5
"""A bound has no noise, but rests on a fluid picture of the queue."""
_HARMLESS_SHARE = 1e-4
_BURSTS_SEEN = 100


class Audits:
    """For each point, the effect of the parts of the model that are rarer than each of `RARITIES`."""

    def __init__(self, points: int) -> None:
        self._above, self._below = np.full((2, len(RARITIES), points), np.inf)
        self._parts: list[list[str] | None] = [None] * points
        self.done: Booleans = np.zeros(points, bool)
        self._margins = np.ones(points)
        self.remedies: dict[int, str | None] = {}
        """For the points that no longer run would help, what would."""
        self.awaited: Booleans = np.zeros(points, bool)
        """The points whose audit is yet to come."""
        self.hidden_modes: list[HiddenMode] = []

    def clear(self, points: Integers) -> None:
        """Plain runs see all that matters to these points."""
        points = points[~self.done[points]]
        self._above[:, points], self._below[:, points], self.done[points] = 0, 0, True

    def record(self, points: Integers, audit: Result) -> None:
        """Take a survey's audit of these points. One that has no bound does not undo an earlier one."""
        above, below = np.array(audit["above"]), np.array(audit["below"])
        taken = ~self.done[points] | np.isfinite(above + below).any(axis=0)
        points = points[taken]
        self._above[:, points], self._below[:, points], self.done[points] = (
            above[:, taken],
            below[:, taken],
            True,
        )
        self._margins[points] = _BOUND_MARGIN if audit.get("bound") else _SURVEY_MARGIN
        for point in points:
            self._parts[point], self.remedies[point] = audit["parts"], audit.get("remedy")

    def effects(self, points: Integers, units: Array | float, events: Array | float) -> tuple[Array, Array]:
        """How far above and below a run the truth may lie. `units` are its paths, or a long run's events."""
        rarity = self._rarity(units, len(points))
        hidden = np.where(np.asarray(events) < self.events_to_see_bursts, np.inf, 0.0)
        above, below = (
            self._margins[points] * side[rarity, points] + hidden for side in (self._above, self._below)
        )
        return above, below

    @property
    def rare_bursts(self) -> HiddenMode | None:
        """The rarest hidden mode that can move a mean."""
        harmful = [mode for mode in self.hidden_modes if mode.variance_share > _HARMLESS_SHARE]
        return min(harmful, default=None)

    @property
    def events_to_see_bursts(self) -> float:
        """The events that a run needs to meet every hidden mode that can move a mean."""
        return _BURSTS_SEEN / self.rare_bursts.rate if self.rare_bursts else 0.0

    def unseen_part(self, point: int, units: float, events: float) -> str | None:
        """What a run of that size has not seen enough of, in words. None if the point has no audit."""
        if events < self.events_to_see_bursts:
            return str(self.rare_bursts)
        parts = self._parts[point]
        return None if parts is None else parts[self._rarity(units, 1)[0]] or "the rarest states"

    @staticmethod
    def _rarity(units: Array | float, points: int) -> Integers:
        """The last of `RARITIES` at which parts are still seen."""
        least_seen = _SEEN / np.maximum(np.broadcast_to(units, points), 1)
        return np.maximum(np.searchsorted(-RARITIES, -least_seen, "right") - 1, 0)
