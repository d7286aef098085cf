"""Give the event engine and its SimPy twin the same draws. They must then make the same path.

The twins draw retrials, a population, a random order and the marks of a process each in its own way, so no
draws can be shared for those. They are left out of the replay, and all of the queue's other keys stay in.
"""

from typing import Any

import numpy as np

from ...scenarios import BMAP, MAP, MMAP, Array, Law, Poisson, Queue, Scenario, Start
from ..engines.draws import Random, Script, draws_of, has_atoms
from ..engines.engine import LONGEST_PATH, Engine
from ..engines.events.engine import EventEngine
from ..engines.events.traffic import batch_rates
from ..engines.trace import ADMITTED, LOST, Stop, Trace
from .scope import watched_class

_STEPS = 8000
"""Of all the paths together. SimPy takes a fraction of a second."""
_MOST_STARTS = 4
_JITTER = 1e-3
"""Of the mean. It is added to draws so that none is too short to move the clock, which would make a tie."""
_ROUNDING = 1e-9
"""Of the length of the path."""

Facts = dict[str, tuple[Array, Array]]
"""By words with a place for a number: those numbers, and the value at each."""


def difference_in_replay(scenario: Scenario, rng: Random, steps: int = _STEPS) -> str | None:
    """The first thing in which the two engines' paths differ, in words, or None."""
    from ..engines.simpy_engine import SimpyEngine  # SimPy is imported only for those who use it
    from ..engines.twin.system import QueueingSystem

    assert isinstance(scenario.model, Queue)
    queue, watched = _stand_in(scenario.model), watched_class(scenario)
    no_phases = {"arrival_phase": None, "service_phase": None}
    starts = [Start(name="empty", level=0), *(one.model_copy(update=no_phases) for one in scenario.starts)]
    starts = starts[:_MOST_STARTS]
    script = _script(queue, steps, rng)

    def twin_model(env: Any, _: Scenario, start: Start, rng: Random, log: Any) -> None:
        QueueingSystem(env, queue, start, rng, log, script)

    compiled = EventEngine(queue, watched, script)
    twin = SimpyEngine(scenario.model_copy(update={"model": queue}), twin_model, watched)
    for start in starts:
        gauge = next(compiled.run(start, steps // len(starts), rng, True))
        clock = gauge.clock[: gauge.steps + 1]
        if len(horizons := _between_events(clock, clock[-1])):
            paths = [_path(engine, start, horizons[-1], rng) for engine in (compiled, twin)]
            if difference := _first_difference(paths, horizons[-1]):
                return f"on the same draws from {start.name!r}, {difference}"
    return None


def _stand_in(queue: Queue) -> Queue:
    """The nearest queue whose every draw is an interval or the size of a batch."""
    rates, changes = batch_rates(queue), {"retrial_rate": None, "population": None, "capacity": queue.top}
    if queue.discipline == "random":
        changes["discipline"] = "lcfs"
    if isinstance(law := queue.arrivals[0], BMAP) and not queue.classes:
        changes |= {"arrival": MAP(D0=law.D0, D1=np.sum(law.D, axis=0)), "batch": rates[0] / rates.sum()}
    elif queue.population or any(isinstance(law, BMAP | MMAP) for law in queue.arrivals):
        streams = [Poisson(rate=rate or rates.sum()) for rate in rates.sum(axis=1)]
        classes = [one.replace(arrival=own) for one, own in zip(queue.classes or (), streams, strict=False)]
        changes |= {"classes": classes, "arrival": None} if classes else {"arrival": streams[0]}
    return queue.replace(**changes)


def _script(queue: Queue, count: int, rng: Random) -> Script:
    def intervals(law: Law) -> Array:
        mean = law.moment(1, queue.discrete)
        draws = draws_of(law, queue.discrete)(rng, count) if law.independent else rng.exponential(mean, count)
        if queue.discrete:
            return np.ceil(draws)
        keeps_ties = has_atoms(law) and queue.discipline != "sharing"  # there the twin has no exact clock
        return draws if keeps_ties else draws + rng.uniform(0, _JITTER * mean, count)

    script = {key: intervals(law) for key, law in queue.laws.items()}
    if queue.batch is not None:
        script["batch"] = 1.0 + rng.choice(len(queue.batch), count, p=queue.batch / queue.batch.sum())
    return script


def _path(engine: Engine, start: Start, horizon: float, rng: Random) -> Trace:
    stop = Stop(np.full(1, horizon), np.zeros(1, np.int64), engine.hit(0))
    return next(engine.paths(start, stop, rng, True, LONGEST_PATH))


def _between_events(clock: Array, length: float) -> Array:
    """A time between each two instants that differ by more than rounding."""
    return ((clock[:-1] + clock[1:]) / 2)[np.diff(clock) > _ROUNDING * length]


def _first_difference(paths: list[Trace], horizon: float) -> str | None:
    instants = np.sort(np.concatenate([path.clock[: path.steps] for path in paths]))
    times = _between_events(np.append(instants, horizon), horizon)
    ours, theirs = (_counts(path, times) | _visits(path) for path in paths)
    for words, (numbers, values) in ours.items():
        other = theirs[words][1]
        if len(other) != len(values):
            return f"{len(other)} customers leave in SimPy and {len(values)} in the compiled engine"
        alike = np.abs(values - other) <= _ROUNDING * horizon * (values.dtype == float)
        if not alike.all():
            place = alike.argmin()
            what = words.format(numbers[place])
            return f"{what} is {other[place]:.9g} in SimPy and {values[place]:.9g} in the compiled engine"
    return None


def _counts(path: Trace, times: Array) -> Facts:
    assert path.detail
    events, records = path.event[: path.steps], np.searchsorted(path.clock[: path.steps], times, "right") - 1
    counts = {
        "the level": path.level[0],
        "the number of busy servers": path.detail.busy,
        "the queue length": path.detail.waiting,
        "the number admitted": np.cumsum(events & ADMITTED > 0),
        "the number lost": np.cumsum(events & LOST > 0),
    }
    return {f"{name} at time {{:.6g}}": (times, count[records]) for name, count in counts.items()}


def _visits(path: Trace) -> Facts:
    """The customers of the start all have the number 0, and are taken in order of the value."""
    assert path.detail
    visits = path.detail.visits[path.detail.visits["record"] < path.steps]
    fields = {
        "the customer who leaves in the place of {}": "number",
        "whether customer {} is served": "served",
        "the wait of customer {}": "wait",
        "the sojourn time of customer {}": "sojourn",
    }
    orders = {words: np.lexsort((visits[field], visits["number"])) for words, field in fields.items()}
    return {words: (visits["number"][order], visits[fields[words]][order]) for words, order in orders.items()}
