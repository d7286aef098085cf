"""The rough sizes of things in a queue, from short runs."""

import numpy as np

from ....scenarios import Start, questions
from ...engines.engine import LONGEST_PATH, Engine
from ...engines.trace import ADMITTED, BEGUN, STEP, Stop

_STEPS = 2**16
_PASSAGES = 16
"""Each is given up after about `_STEPS`."""
_ALMOST_ONE = 0.25
"""In place of a count of 0."""


class Gauges:
    """What a run from `start` shows.

    Attributes:
        usual: The mean of each count, plus its standard deviation.
        steps: The steps in a unit of time.
        admitted: The customers who are admitted in a unit of time.
        busy_periods: Those that end in a unit of time.
        busy_period: The mean length of one.
        events: All that have been simulated.
    """

    def __init__(self, engine: Engine, start: Start, inflow: float, rng: np.random.Generator) -> None:
        self._engine, self._rng, self.events = engine, rng, _STEPS
        self._passage_times: dict[tuple[Start, int, int], float] = {}
        self.usual = dict.fromkeys(questions.COUNTS, 0.0)
        time = busy_time = admitted = busy_periods = 0.0
        for trace in engine.run(start, _STEPS, rng, True):
            records = slice(trace.steps + 1)
            busy, waiting, *_ = trace.detail or (trace.level[0],) * 2  # without it only the level is asked
            time += trace.clock[trace.steps]
            busy_time += np.diff(trace.clock[records]) @ (busy[: trace.steps] > 0)
            admitted += np.count_nonzero(trace.event[records] & ADMITTED)
            busy_periods += np.count_nonzero(np.diff(np.sign(busy[records])) < 0)
            counts = {
                questions.LEVEL: trace.level[0],
                questions.QUEUE_LENGTH: waiting,
                questions.BUSY_SERVERS: busy,
            }
            for quantity, values in counts.items():
                typical = values[records].mean() + values[records].std()
                self.usual[quantity] = max(self.usual[quantity], typical)
        self.steps, self.busy_period = _STEPS / time, busy_time / max(busy_periods, 1)
        # A class may be too rare for so short a run, but its `inflow` is known.
        self.admitted = min(max(admitted, _ALMOST_ONE) / time, inflow)
        self.busy_periods = min(max(busy_periods, _ALMOST_ONE) / time, self.admitted)

    def passage_time(self, start: Start, level: int, phase: int) -> float:
        """The mean time from `start` to a level, in a phase that may be `ANY`."""
        if (start, level, phase) not in self._passage_times:
            hit, deadline = self._engine.hit(BEGUN | STEP, level, phase=phase), _STEPS / self.steps
            stop = Stop(np.full(_PASSAGES, -1.0), np.ones(_PASSAGES, np.int64), hit, deadline=deadline)
            times = []
            for trace in self._engine.paths(start, stop, self._rng, True, LONGEST_PATH):
                times += trace.clock[trace.bounds[1:] - 1].tolist()
                self.events += trace.steps
            passages = sum(time <= deadline for time in times)
            self._passage_times[start, level, phase] = sum(times) / max(passages, _ALMOST_ONE)
        return self._passage_times[start, level, phase]
