"""The time by which a queue has forgotten its start, where it has no state in which to begin afresh.

A deviation gathers nothing more after that time. It must outlast three things: the backlog of the start, the
time that long runs take to mix, and the aftermath of all but the rarest shocks.
"""

import numpy as np

from ....scenarios import Array, Queue, Scenario, Start
from ...engines.engine import LONGEST_PATH
from ...engines.events.engine import EventEngine
from ...engines.events.traffic import has_overloaded_class
from ...engines.trace import BEGUN, STEP, PathTooLongError, Stop
from ...experiments.mixing import long_run_starts
from ...experiments.scope import watched_class
from .shocks import Fluid, Shock, shocks

_MIXING_TIMES = 3
"""Each is a segment of a long run, which is itself several times as long as correlations last."""
_LEFT_OUT = 1e-6
"""What shocks may add to a deviation after the horizon, as a share of the mixing time. No run resolves it."""
_SCOUTS = 16
_GAUGING_STEPS = 2**14


def horizons(
    scenario: Scenario, mixing_steps: int, mixing_time: float, rng: np.random.Generator
) -> tuple[tuple[float, ...], int]:
    """That time for each start, or for none if it is too far to find, and the events that were spent.

    Args:
        scenario: Of a queue that the event engine serves.
        mixing_steps: The steps after which its long runs have mixed.
        mixing_time: The time that those take.
        rng: The source of all draws.
    """
    queue = scenario.model
    assert isinstance(queue, Queue)
    if has_overloaded_class(queue):
        return (), 0
    aftermaths = (_outlasting(one, mixing_time) for one in shocks(Fluid(queue, watched_class(scenario))))
    forgetting = max(_MIXING_TIMES * mixing_time, *aftermaths)

    engine = EventEngine(queue)  # of all classes, since a backlog that is not watched may still hinder
    events = 2 * max(mixing_steps, _GAUGING_STEPS)
    usual = _usual_level(engine, long_run_starts(scenario)[0], events, rng)
    try:
        backlogs = [_time_to_level(engine, start, usual, rng) for start in scenario.starts]
    except PathTooLongError:
        return (), events + LONGEST_PATH
    times = np.add([time for time, _ in backlogs], forgetting)
    times = 2 * np.ceil(times / 2) if queue.discrete else times  # so that the taper's mean is a whole slot
    return tuple(times.tolist()), events + sum(steps for _, steps in backlogs)


def _outlasting(shock: Shock, mixing_time: float) -> float:
    """The least time t such that the shock's aftermaths add all but nothing to a deviation after t.

    An aftermath of length d is under way in the long run, and lasts for more than u, with the chance of the
    shock's rate times d - u. The integral of that from t on is half the square of d - t.
    """
    durations: Array = shock.aftermath(shock.sizes[1:]).duration
    rates = shock.rate * (shock.survival[:-1] - shock.survival[1:])
    times = np.append(0, durations)
    left_out = (durations - times[:, None]).clip(0) ** 2 / 2 @ rates
    return float(times[left_out <= _LEFT_OUT * mixing_time].min())


def _usual_level(engine: EventEngine, start: Start, steps: int, rng: np.random.Generator) -> int:
    """The level that the second half of a run visits most often."""
    levels = [trace.level[0, 1 : trace.steps + 1].copy() for trace in engine.run(start, steps, rng, True)]
    return int(np.bincount(np.concatenate(levels)[steps // 2 :]).argmax())


def _time_to_level(
    engine: EventEngine, start: Start, level: int, rng: np.random.Generator
) -> tuple[float, int]:
    """The longest time that some paths take from `start` to `level`, and their steps."""
    stop = Stop(np.full(_SCOUTS, -1.0), np.ones(_SCOUTS, np.int64), engine.hit(BEGUN | STEP, level))
    longest, steps = 0.0, 0
    for trace in engine.paths(start, stop, rng, True, LONGEST_PATH):
        longest, steps = max(longest, float(trace.clock[trace.bounds[1:] - 1].max())), steps + trace.steps
    return longest, steps
