"""The solvers `reblocking` and `level-reduction`: Markov queues of one class in the long run."""

import math
from typing import Any

from ...scenarios import Array, Feature, Measure, Renewal, Serves, features, questions
from ..cost import MULTIPLICATIONS_PER_SECOND, Cost
from ..distributions.observation import Weights
from ..level_dependent import level_dependent_distribution
from ..solver import Answer
from .line import followed_by_service, waiting_chain
from .reblocking import Reblocked
from .stages import COLUMNS
from .states import (
    MEAN_SOJOURN,
    OF_CUSTOMER_TIMES,
    STATE_QUESTIONS,
    CutSolver,
    States,
    among_served,
    needs_a_tagged_customer,
    state_answer,
)

SECONDS_PER_SECTOR, SECONDS_PER_BATCH = 3e-4, 1e-5
"""Building the blocks of a sector, and what each batch size adds to that."""
PRODUCTS, COPIES = 25, 8
"""A level that is built on its own costs about so many products of its blocks, and holds so many copies."""
MOST_SERVER_PHASES = 500
"""The phases of service times the sizes of a bulk. One server's matrix is built before the cost is known."""

_HOMOGENEOUS = frozenset({Feature.BATCHES, Feature.BULK, Feature.VACATIONS, Feature.LCFS, Feature.RANDOM})
_LEVEL_DEPENDENT = frozenset(
    {Feature.PATIENCE, Feature.RETRIALS, Feature.POPULATION, Feature.INFINITE_SERVERS}
)
_PLAIN = features.BOTH_TIMES | (features.MATRIX_QUEUES - {Feature.CORRELATED_SERVICE})
_OF_THE_LEVEL = (questions.LEVEL, questions.STATE_FUNCTION, questions.REWARD)
_OVERTAKING = {Feature.BULK, Feature.RETRIALS, Feature.N_POLICY, Feature.LCFS, Feature.RANDOM}
"""With these, later arrivals bear on a customer's wait."""


class _ByStages(CutSolver):
    """The order of service does not change the number of customers, so neither does it change a mean wait."""

    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        self._chains: dict[bool, Reblocked] = {}
        self._solved: dict[tuple[float, bool], tuple[Array, Weights]] = {}

    def why_not(self, measure: Measure) -> str | None:
        if measure.from_starts:
            return "the measure is not stationary"
        if needs_a_tagged_customer(self.queue, measure) and self.queue.features & {
            *_OVERTAKING,
            Feature.SLOTS,
        }:
            return (
                "in slots, or where later arrivals bear on a wait, it gives only the mean among the admitted"
            )
        return self._why_no_blocks(measure)

    def _needs_bulk_sizes(self, measure: Measure) -> bool:
        """Whether Little's law does not give all that the measure asks of the customers in service."""
        assert measure.question
        if not self.queue.bulk:
            return True  # all sizes are 1
        if measure.question in (questions.MEAN_LEVEL, MEAN_SOJOURN):
            return self.queue.patience is not None
        return measure.question.quantity in _OF_THE_LEVEL

    def _why_no_blocks(self, measure: Measure) -> str | None:
        queue, (least, most) = self.queue, self.queue.bulk or (1, 1)
        if queue.patience and queue.patience.phase_count() > 1:
            return "patience is not exponential"
        if queue.discrete and queue.servers > 1:
            return "several customers can leave in one slot"
        if queue.bulk and queue.top is not None:
            return "it does not serve bulk service with a capacity or a population"
        phases = queue.service.phase_count(queue.discrete)
        if queue.servers == math.inf and phases > 1 and queue.top is None:
            return "the phases of infinitely many servers grow with the level"
        if phases * (most - least + 1 if self._needs_bulk_sizes(measure) else 1) > MOST_SERVER_PHASES:
            return "a server has too many phases"
        return None

    def cost(self, measure: Measure) -> Cost:
        """That of the levels whose blocks are built one by one. The others are paid for on the way."""
        if self.why_not(measure):
            return Cost()
        chain, queue = self._chain(measure), self.queue
        levels = min(chain.regular + 2, math.inf if chain.top is None else chain.top + 1)
        if chain.top is not None and (queue.population or queue.servers == math.inf):
            levels = chain.top + 1 if queue.population or len(chain.stages.alpha) > 1 else levels
        widest = int(levels - 1 if chain.top is None else max(levels - 2, 0))
        phases = float(min(max(chain.phases(widest), chain.phases(int(levels) - 1)), 1e30))
        sectors = chain.width * len(chain.stages.sectors(widest * chain.width))
        seconds = sectors * (SECONDS_PER_SECTOR + SECONDS_PER_BATCH * len(chain.stages.batches))
        seconds += PRODUCTS * phases**3 / MULTIPLICATIONS_PER_SECOND
        return Cost(levels * seconds, 8.0 * COPIES * (levels + 4) * phases**2)

    def with_floor(self, measure: Measure, floor: float) -> Answer:
        table, weights = self._stationary(measure, floor)
        if not needs_a_tagged_customer(self.queue, measure):
            return state_answer(self.queue, States(*table.T[: len(States._fields)]), weights, measure)
        assert isinstance(self.queue.service, Renewal)
        assert measure.question
        chain = waiting_chain(self._chain(measure).stages, table, self.budget)
        if measure.question.quantity == questions.SOJOURN_TIME:
            chain = followed_by_service(chain, self.queue.service)
        if among_served(self.queue, measure):
            chain = chain.given_served(self.budget)
        return chain.answers(measure, [weights], self.budget, floor)

    def _stationary(self, measure: Measure, floor: float) -> tuple[Array, Weights]:
        chain = self._chain(measure)
        if (key := (floor, chain.stages.bulk_sizes)) not in self._solved:
            is_built = any(sizes == chain.stages.bulk_sizes for _, sizes in self._solved)
            self.budget.spend_seconds(0 if is_built else self.cost(measure).seconds)
            found = level_dependent_distribution(
                chain.blocks, top=chain.top, growth=chain.growth, floor=floor, budget=self.budget
            )
            self._solved[key] = (
                chain.table(found.cut),
                Weights(found.probabilities, found.errors, found.beyond),
            )
        return self._solved[key]

    def remark(self) -> str | None:
        if not self._solved:
            return None
        table, weights = self._solved[max(self._solved)]
        level = table[:, COLUMNS.index("level")].max()
        return (
            f"cut at level {level:.0f}, above which lies at most {weights.neglected:.0e}"
            if weights.neglected
            else None
        )

    def _chain(self, measure: Measure) -> Reblocked:
        if (bulk_sizes := self._needs_bulk_sizes(measure)) not in self._chains:
            self._chains[bulk_sizes] = Reblocked(self.queue, bulk_sizes)
        return self._chains[bulk_sizes]


class ReblockingSolver(_ByStages):
    """BMAP/PH/c, bulk service and vacations: a banded chain, regrouped as a QBD with a geometric tail."""

    name = "reblocking"
    serves = Serves(_PLAIN | _HOMOGENEOUS, STATE_QUESTIONS | OF_CUSTOMER_TIMES)

    def why_not(self, measure: Measure) -> str | None:
        return (
            super().why_not(measure)
            if self.queue.features & _HOMOGENEOUS
            else "does not serve a queue that is a QBD as it stands"
        )


class LevelReductionSolver(_ByStages):
    """Exponential patience, retrials, finite populations and MAP/M/∞: a level-dependent QBD."""

    name = "level-reduction"
    serves = Serves(_PLAIN | _HOMOGENEOUS | _LEVEL_DEPENDENT, STATE_QUESTIONS | OF_CUSTOMER_TIMES)

    def why_not(self, measure: Measure) -> str | None:
        return (
            super().why_not(measure)
            if self.queue.features & _LEVEL_DEPENDENT
            else "does not serve a queue whose rates repeat"
        )
