"""What a measure asks for: a statistic of a quantity.

Solvers and engines look at a measure's `question`, never at its class. They list the questions that they
answer, so one that is new to them is declined, and cannot be mistaken for another.
"""

from dataclasses import dataclass
from typing import NamedTuple


@dataclass(frozen=True)
class Quantity:
    """A random variable of the model.

    Attributes:
        name: How messages speak of it.
        nonnegative: Whether it is never below 0.
    """

    name: str
    nonnegative: bool = True


@dataclass(frozen=True)
class Statistic:
    """A number that the distribution of a quantity decides.

    Attributes:
        name: How messages speak of it.
        signed: Whether it can be negative though the quantity is not.
    """

    name: str
    signed: bool = False


class Question(NamedTuple):
    """A statistic of a quantity, such as the mean of the waiting time.

    Attributes:
        statistic: What is asked of the quantity's distribution.
        quantity: The random variable.

    >>> print(Question(MEAN, WAITING_TIME))
    the mean of the waiting time
    """

    statistic: Statistic
    quantity: Quantity

    @property
    def nonnegative(self) -> bool:
        """Whether the answer is never below 0."""
        return self.quantity.nonnegative and not self.statistic.signed

    def __str__(self) -> str:
        return f"the {self.statistic.name} of the {self.quantity.name}"


LEVEL = Quantity("level")
PHASE = Quantity("phase")
STATE_FUNCTION = Quantity("function of the state", nonnegative=False)
LOSS = Quantity("loss of an arrival")
"""1 for an arrival that is turned away, and 0 for one that is admitted."""
ABANDONMENT = Quantity("abandonment of a customer")
"""1 for an admitted customer who leaves unserved, and 0 for one who is served."""
WAITING_TIME = Quantity("waiting time")
REWARD = Quantity("reward", nonnegative=False)
PASSAGE_TIME = Quantity("passage time")
QUEUE_LENGTH = Quantity("queue length")
BUSY_SERVERS = Quantity("number of busy servers")
SOJOURN_TIME = Quantity("sojourn time")
BUSY_PERIOD = Quantity("busy period")
DEPARTURES = Quantity("departures in a unit of time")

QUANTITIES = {
    "level": LEVEL,
    "queue_length": QUEUE_LENGTH,
    "busy_servers": BUSY_SERVERS,
    "waiting_time": WAITING_TIME,
    "sojourn_time": SOJOURN_TIME,
    "busy_period": BUSY_PERIOD,
    "passage_time": PASSAGE_TIME,
}
"""Those that a measure's `of` may name."""
COUNTS = frozenset({LEVEL, QUEUE_LENGTH, BUSY_SERVERS})
"""The numbers that the state decides."""
CUSTOMER_TIMES = frozenset({WAITING_TIME, SOJOURN_TIME})

MEAN = Statistic("mean")
MASS = Statistic("probability mass")
"""P(quantity = x)."""
DISTRIBUTION = Statistic("distribution function")
"""P(quantity ≤ x)."""
DEVIATION = Statistic("deviation", signed=True)
"""The integral over time of P(quantity = x), less its stationary value."""
VARIANCE = Statistic("variance")
MOMENT = Statistic("moments")
"""E[quantity ** x]."""
TAIL = Statistic("tail")
"""P(quantity > x)."""
QUANTILE = Statistic("quantiles")
"""The least value v with P(quantity ≤ v) ≥ x."""

STATISTICS = (MEAN, VARIANCE, MOMENT, DISTRIBUTION, TAIL, QUANTILE)
"""Those that may be asked of each of the `QUANTITIES`."""


def every_statistic_of(*quantities: Quantity) -> frozenset[Question]:
    """The questions that the distributions of `quantities` answer."""
    return frozenset(Question(statistic, quantity) for statistic in STATISTICS for quantity in quantities)


LEVEL_MASS = Question(MASS, LEVEL)
PHASE_MASS = Question(MASS, PHASE)
MEAN_LEVEL = Question(MEAN, LEVEL)
MEAN_STATE_FUNCTION = Question(MEAN, STATE_FUNCTION)
LOSS_PROBABILITY = Question(MEAN, LOSS)
ABANDONMENT_PROBABILITY = Question(MEAN, ABANDONMENT)
WAIT_DISTRIBUTION = Question(DISTRIBUTION, WAITING_TIME)
MEAN_WAIT = Question(MEAN, WAITING_TIME)
MEAN_REWARD = Question(MEAN, REWARD)
LEVEL_DEVIATION = Question(DEVIATION, LEVEL)
MEAN_PASSAGE_TIME = Question(MEAN, PASSAGE_TIME)
THROUGHPUT = Question(MEAN, DEPARTURES)

OF_THE_STATE = frozenset({LEVEL_MASS, PHASE_MASS, MEAN_LEVEL, MEAN_STATE_FUNCTION})
"""The questions whose answers are expected values of a measure's `functions()`."""
OF_THE_WAIT = frozenset({WAIT_DISTRIBUTION, MEAN_WAIT})
