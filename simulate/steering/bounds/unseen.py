"""Which sizes of a shock a run is too short to see, and their effect together."""

from collections.abc import Callable

import numpy as np

from ....scenarios import Array
from ..experiment import RARITIES
from .shocks import Aftermath, Shock

_TINY = np.finfo(float).tiny
_NAMED_SHARE = 0.9
"""A note names the size above which the unseen shocks have so much of their effect."""

Effect = Callable[[Aftermath, Shock], Array]
"""What one shock of each size adds to a point: for each shock in a unit of time, or for each on a path."""


def unseen_effects(shock: Shock, effect: Effect, draws: float, of_customers: bool) -> tuple[Array, list[str]]:
    """For each of `RARITIES`, the effect of the largest draws that are seen so rarely, and those in words.

    The shock is drawn `draws` times for each event of a long run, or for each path.
    A measure `of_customers` sees what a shock does to others only if it has a victim. In a rare class it may
    have none, though the run meets it often.
    """
    after = shock.aftermath(np.sqrt(np.maximum(shock.sizes[:-1], shock.sizes[1:] / 2) * shock.sizes[1:]))
    chances = shock.survival[:-1] - shock.survival[1:]

    def missed(effects: Array, noticed: Array | float) -> Array:
        seen = draws * chances * noticed
        larger = np.cumsum(seen[::-1])[::-1] - seen
        unseen = chances * ((RARITIES[:, None] - larger) / np.maximum(seen, _TINY)).clip(0, 1)
        return np.where(unseen > 0, unseen * effects, 0.0)

    on_others = effect(after, shock._replace(of_watched=False))
    on_its_own = np.nan_to_num(effect(after, shock) - on_others, posinf=np.inf)
    noticed = np.minimum(after.victims, 1) if of_customers else 1.0
    running = (missed(on_others, noticed) + missed(on_its_own, 1.0)).cumsum(axis=1)
    firsts = (running >= (1 - _NAMED_SHARE) * running[:, -1:]).argmax(axis=1)
    return running[:, -1], [shock.words.format(shock.sizes[first]) for first in firsts]
