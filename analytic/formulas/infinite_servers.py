"""The solver `infinite-servers`: BMAP/G/∞ (Ramaswami and Neuts, 1980).

A customer who arrived a time u ago is still present with the chance P(service > u), whatever the others
do. So the level is the count of the arrival process, thinned by a chance that rises towards the present.
The forward equations of that count are integrated from the distant past up to now.
"""

import math
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.special import comb

from ...scenarios import Array, ConvergenceError, DeclinedError, Feature, Law, Measure, Serves, questions
from ..distributions.observation import Weights
from ..general.panels import has_panels, sides
from ..general.quadrature import integrable, is_integrable
from ..phase_process import markov_classes
from ..queues.arrivals import Arrivals
from ..queues.loads import arrival_rates
from ..queues.states import OF_CUSTOMER_TIMES, STATE_QUESTIONS, QueueSolver, States, state_answer
from ..solver import Answer
from .own_service import ROUNDINGS, own_service_answer

TOLERANCES = (3e-14, 1e-12)
"""Relative, for the value and for the rougher run that gives its error. Absolute ones are far lower."""
ABSOLUTE = 1e-6
FORGOTTEN = 1e-17
"""The mean number of customers present who arrived before the integration begins."""
DEVIATIONS = 10
"""A Poisson number exceeds its mean by so many of them, and their square, with a chance below `FORGOTTEN`."""
MOST_KINKS = 200
MOST_PHASES = 200
CALL, OPERATIONS_PER_ENTRY = 60_000, 10
"""What an evaluation of the equations costs for each kind of batch, and for each product of entries."""

_MEANS = {questions.MEAN_LEVEL, questions.Question(questions.MEAN, questions.BUSY_SERVERS)}


class InfiniteServersSolver(QueueSolver):
    """Markovian arrivals, with batches or classes, at infinitely many servers with service of any law."""

    name = "infinite-servers"
    serves = Serves(
        {
            *(Feature.QUEUE, Feature.CONTINUOUS_TIME, Feature.GENERAL_LAW, Feature.CORRELATED_ARRIVALS),
            *(Feature.INFINITE_SERVERS, Feature.BATCHES, Feature.CLASSES),
        },
        STATE_QUESTIONS | OF_CUSTOMER_TIMES,
    )

    def why_not(self, measure: Measure) -> str | None:
        queue = self.queue
        if queue.servers < math.inf:
            return "does not serve finitely many servers"
        if measure.from_starts:
            return "the measure is not stationary"
        if not all(law.has_matrix_form for law in queue.arrivals):
            return "the arrivals have no matrix form"
        if math.prod(law.phase_count() for law in queue.arrivals) > MOST_PHASES:
            return "the arrivals have too many phases"
        return None if all(map(has_panels, queue.services)) else "it cannot integrate this service"

    def evaluate(self, measure: Measure) -> Answer:
        self.budget.renew(self.allowance)
        index = self.queue.class_index(measure.customer_class)
        own = tuple(range(len(self.queue.services))) if index is None else (index,)
        if measure.question in OF_CUSTOMER_TIMES:
            return own_service_answer(self.queue, measure)
        if measure.question in _MEANS:  # Little's law
            mean = sum(arrival_rates(self.queue)[k] * self.queue.services[k].moment(1) for k in own)
            return Answer(np.array(mean), np.array(ROUNDINGS * np.finfo(float).eps * mean))
        if own not in self._solved:
            self._solved[own] = self._stationary(own)
        return state_answer(self.queue, *self._solved[own], measure)

    @cached_property
    def _solved(self) -> dict[tuple[int, ...], tuple[States, Weights]]:
        return {}

    def _stationary(self, own: tuple[int, ...]) -> tuple[States, Weights]:
        arrivals = Arrivals(self.queue)
        generator = sum(arrivals.batches.values(), arrivals.quiet).toarray()
        batches = {key: block.toarray() for key, block in arrivals.batches.items() if key[0] in own}
        # Even with each kind of batch always at its highest rate, the level is a compound Poisson number.
        peaks = {
            key: D.sum(axis=1).max() * self.queue.services[key[0]].moment(1) for key, D in batches.items()
        }
        mean, variance = (sum(peak * size**power for (_, size), peak in peaks.items()) for power in (1, 2))
        levels = math.ceil(
            mean + DEVIATIONS * math.sqrt(variance) + DEVIATIONS**2 / 3 * max(size for _, size in batches)
        )
        self.budget.allocate(levels * arrivals.phases)

        fine, coarse = (self._integrated(generator, batches, levels, one).ravel() for one in TOLERANCES)
        errors = 2 * np.abs(fine - coarse) + 100 * TOLERANCES[0] * (np.abs(fine) + ABSOLUTE)
        level, phase = np.divmod(np.arange(len(fine), dtype=float), arrivals.phases)
        rates, nothing = sum(size * D.sum(axis=1) for (_, size), D in batches.items()), 0 * level
        states = States(level, nothing, nothing, level, phase, np.tile(rates, levels), nothing, nothing)
        return states, Weights(fine.clip(0), errors, 4 * FORGOTTEN)

    def _integrated(
        self, generator: Array, batches: dict[tuple[int, int], Array], levels: int, tolerance: float
    ) -> Array:
        """The chance of each level and phase. Time runs as minus the age of the customers who arrive."""
        from scipy.integrate import solve_ivp

        laws = {kind: self.queue.services[kind] for kind, _ in batches}
        work = sum(CALL + OPERATIONS_PER_ENTRY * levels * D.size * size for (_, size), D in batches.items())

        def slope(time: float, flat: Array, youngest: float, oldest: float) -> Array:
            self.budget.spend(work)
            age = np.array([min(max(-time, youngest), np.nextafter(oldest, 0))])  # on this side of each kink
            now, chances = flat.reshape(levels, -1), {kind: sides(law, age) for kind, law in laws.items()}
            change = now @ generator
            for (kind, size), block in batches.items():
                (gone, stays), flow, counts = chances[kind], now @ block, np.arange(1, size + 1)
                staying = comb(size, counts) * stays**counts * gone ** (size - counts)
                for count, chance in enumerate(staying, 1):
                    change -= chance * flow
                    change[count:] += chance * flow[:-count]
            return change.ravel()

        classes = markov_classes(generator)
        if len(classes) > 1:
            raise DeclinedError("the arrival phases have several closed classes")
        found = np.outer(np.arange(levels) == 0, classes[0]).ravel()
        for oldest, youngest in pairwise(self._ages(list(laws.values()))):
            steps = {
                "method": "DOP853",
                "rtol": tolerance,
                "atol": tolerance * ABSOLUTE,
                "t_eval": [-youngest],
            }
            run = solve_ivp(slope, (-oldest, -youngest), found, args=(youngest, oldest), **steps)
            if not run.success:
                raise ConvergenceError(f"the forward equations failed: {run.message}")
            found = run.y[:, -1]
        return found

    def _ages(self, laws: list[Law]) -> Array:
        """From the oldest that matters down to 0: each halving, and each kink of a law."""
        kinks = np.concatenate([[0], *(integrable(law).kinks for law in laws if is_integrable(law))])
        if len(kinks) > MOST_KINKS:
            raise DeclinedError("the service law has too many jumps")
        rate, ages = arrival_rates(self.queue).sum(), [min(law.moment(1) for law in laws) / 2]
        while any(rate * _beyond(law, ages[-1]) > FORGOTTEN for law in laws):
            ages.append(2 * ages[-1])
            if ages[-1] > 1e12 * ages[0]:
                raise DeclinedError("the service law has too long a tail")
        return np.union1d(ages, kinks)[::-1]


def _beyond(law: Law, age: float) -> float:
    """At least E[max(service - age, 0)]."""
    if is_integrable(law):
        return integrable(law).stop_loss(np.array([age])).item()
    quiet = law.matrices()[0]
    return sides(law, np.array([age]))[1].item() * np.linalg.solve(-quiet, np.ones(len(quiet))).max()
