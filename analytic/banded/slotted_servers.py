"""The solver `slotted-servers`. In a slot one customer comes at most, but any of the c servers may finish.

So the level is of GI/M/1 type. A phase is the arrival phase, and the sorted phases of the busy servers.
"""

import math
from collections import defaultdict
from functools import cache, cached_property
from itertools import combinations_with_replacement

import numpy as np

from ...scenarios import Array, Feature, Measure, Queue, Renewal, Reward, Serves, StateMeasure, questions
from ..cost import QUICK, Cost
from ..distributions.levels import FiniteLevels, LevelCount, LevelVectors, RecursiveLevels
from ..distributions.spread import Spread, nudged, spread_of
from ..distributions.statistics import statistic
from ..skip_free import skip_free_stationary
from ..skip_free.elimination import stationary_by_elimination
from ..skip_free.ramaswami import boundary_matrix
from ..solver import Answer, Solver
from .skip_free import LOAD_NUDGE, MOST_BOUNDARY_STATES, TRIALS, with_diagonal

MOST_CREWS = 300
"""Of all numbers of busy servers together. Their transitions are listed one by one."""

Crew = tuple[int, ...]
"""The phase of each busy server, sorted."""


class _SlottedQueue:
    """One trial at the long run: the `levels`, and the rates of `admitted` and `lost` arrivals."""

    def __init__(self, queue: Queue, trial: int) -> None:
        assert isinstance(queue.service, Renewal)
        self.queue, (self.alpha, T) = queue, queue.service.representation()
        self.T, self.exits = nudged(T, trial), nudged(queue.service.exit(True), trial)
        quiet, event = queue.arrival.matrices(True)
        self.D0, self.D1 = nudged(quiet, trial), nudged(event, trial, LOAD_NUDGE)
        self.blocks, self._served, self.lost = cache(self._blocks), cache(self._after_service), 0.0
        rates, size = self.D1.sum(axis=1), len(self.D0)
        self.levels: LevelVectors
        if queue.capacity is None:
            recursion = skip_free_stationary(self.blocks, 2 * queue.servers)
            self.levels = RecursiveLevels(recursion, size, hides_inner_phases=True)
        else:
            matrix, places = boundary_matrix(self.blocks, queue.capacity)
            stationary = stationary_by_elimination(matrix)
            vectors = [stationary[place].reshape(size, -1) for place in places]
            self.levels = FiniteLevels(np.array([one.sum(axis=1) for one in vectors]))
            busy = self._busy(queue.capacity)
            self.lost = float(rates @ vectors[-1] @ self._crews_after(busy, busy, busy).sum(axis=1))
        self.admitted = float(self.levels.excess(0, 0, rates).values[0]) - self.lost

    def _busy(self, level: int) -> int:
        return min(level, self.queue.servers)

    def _blocks(self, level: int) -> dict[int, Array]:
        busy, found = self._busy(level), {}
        for staying in range(busy + 1):
            present = level - busy + staying
            for arrivals, after in (
                (self.D0, present),
                (self.D1, min(present + 1, self.queue.capacity or math.inf)),
            ):
                block = np.kron(arrivals, self._crews_after(busy, staying, self._busy(int(after))))
                found[int(after) - level] = found.get(after - level, 0) + block
        return with_diagonal(found)

    def _crews_after(self, busy: int, staying: int, seated: int) -> Array:
        """From the crews of `busy` servers, of whom `staying` go on, to those of `seated` servers."""
        before, after = (list(combinations_with_replacement(range(len(self.T)), n)) for n in (busy, seated))
        matrix, columns = np.zeros((len(before), len(after))), {crew: k for k, crew in enumerate(after)}
        for row, crew in enumerate(before):
            chances = {left: chance for left, chance in self._served(crew).items() if len(left) == staying}
            for _ in range(seated - staying):
                chances = _with_one_more(chances, self.alpha, 0.0)
            for left, chance in chances.items():
                matrix[row, columns[left]] = chance
        return matrix

    def _after_service(self, crew: Crew) -> dict[Crew, float]:
        if not crew:
            return {(): 1.0}
        return _with_one_more(self._served(crew[1:]), self.T[crew[0]], self.exits[crew[0]])


def _with_one_more(chances: dict[Crew, float], phases: Array, gone: float) -> dict[Crew, float]:
    """Add a server that is in each phase with these chances, or else is `gone`."""
    found: dict[Crew, float] = defaultdict(float)
    for crew, chance in chances.items():
        for phase in np.flatnonzero(phases).tolist():
            found[tuple(sorted((*crew, phase)))] += chance * phases[phase]
        if gone:
            found[crew] += chance * gone
    return found


class SlottedServersSolver(Solver):
    """The long run of D-MAP/PH/c in slots, by R, or with a capacity by elimination."""

    name = "slotted-servers"
    serves = Serves(
        {
            Feature.QUEUE,
            Feature.SLOTS,
            Feature.SEVERAL_SERVERS,
            Feature.CAPACITY,
            Feature.CORRELATED_ARRIVALS,
        },
        questions.OF_THE_STATE
        | questions.every_statistic_of(*questions.COUNTS)
        | {questions.MEAN_REWARD, questions.LOSS_PROBABILITY, questions.MEAN_WAIT},
    )

    def why_not(self, measure: Measure) -> str | None:
        queue = self._queue
        if queue.servers == 1:
            return "does not serve one server, which makes a QBD"
        if measure.from_starts:
            return "the measure is not stationary"
        phases = queue.service.phase_count(True)
        states = (
            math.comb(queue.servers + phases - 1, phases - 1)
            * queue.phases(0)
            * (1 + (queue.capacity or 2 * queue.servers))
        )
        too_large = math.comb(queue.servers + phases, phases) > MOST_CREWS or states > MOST_BOUNDARY_STATES
        return "the servers have too many phases, or the queue too many levels" if too_large else None

    def cost(self, measure: Measure) -> Cost:
        return Cost(QUICK)

    def evaluate(self, measure: Measure) -> Answer:
        assert measure.question
        if measure.question.quantity in questions.COUNTS and not isinstance(measure, StateMeasure):
            servers = self._queue.servers
            keys = {questions.QUEUE_LENGTH: {"skipped": servers}, questions.BUSY_SERVERS: {"cap": servers}}
            counts = [
                LevelCount(one.levels, **keys.get(measure.question.quantity, {})) for one in self._trials
            ]
            return statistic(Spread(counts), measure)
        return spread_of([self._expected(one, measure) for one in self._trials])

    def _expected(self, run: _SlottedQueue, measure: Measure) -> Answer:
        if isinstance(measure, StateMeasure):
            return Answer(*np.transpose([run.levels.expectation(one) for one in measure.functions()]))
        if isinstance(measure, Reward):
            value, error = np.sum([run.levels.expectation(one) for one in measure.rates()], axis=0)
            events = np.array([measure.per_arrival * run.admitted, measure.per_loss * run.lost])
            return Answer(value + events.sum(), error + 8 * np.spacing(np.abs(events).sum()))
        line = np.array(LevelCount(run.levels, skipped=self._queue.servers).moments(1))[:, 1]
        ratios = {
            questions.MEAN_WAIT: line / run.admitted,  # Little's law
            questions.LOSS_PROBABILITY: np.array([run.lost / (run.lost + run.admitted), 0]),
        }
        assert measure.question
        return Answer(*ratios[measure.question])

    @property
    def _queue(self) -> Queue:
        assert isinstance(self.scenario.model, Queue)
        return self.scenario.model

    @cached_property
    def _trials(self) -> list[_SlottedQueue]:
        return [_SlottedQueue(self._queue, trial) for trial in range(TRIALS)]
