"""Which way a scenario is simulated.

The *tables* are the engines of Markov chains and orbits, with their own observers. They are the fastest, and
can be steered. Whatever they cannot tell is read from a series, of the level or of real customers.
"""

from ...scenarios import BaseMeasure, Model, Question, Queue, Scenario, WaitMeasure, questions
from ..engines.choice import is_steerable

WAIT_TAIL = Question(questions.TAIL, questions.WAITING_TIME)

_EVERY_STATISTIC = questions.every_statistic_of(*questions.QUANTITIES.values())
DERIVED_QUESTIONS = frozenset(
    one for one in _EVERY_STATISTIC if one.statistic in (questions.VARIANCE, questions.QUANTILE)
)
"""No mean of anything. They are worked out from the answers to other questions."""
SERIES_QUESTIONS = (
    (_EVERY_STATISTIC | {questions.THROUGHPUT, questions.ABANDONMENT_PROBABILITY})
    - DERIVED_QUESTIONS
    - {questions.MEAN_LEVEL, questions.MEAN_PASSAGE_TIME}
)


def fits_tables(model: Model, measure: BaseMeasure) -> bool:
    """Whether the tables can tell this measure, in its classic spelling."""
    wait_tail = measure.question == WAIT_TAIL and measure.long_run and measure.probability
    of_wait = wait_tail or isinstance(measure, WaitMeasure)
    return is_steerable(model) and (of_wait or measure.question not in SERIES_QUESTIONS)


def on_tables(scenario: Scenario) -> bool:
    """Whether they can tell all of the scenario's measures."""
    return all(fits_tables(scenario.model, measure) for measure in scenario.measures)


def needs_customers(model: Model, measure: BaseMeasure) -> bool:
    """Whether a series of this measure takes the event engine. Any engine's level gives some."""
    if not isinstance(model, Queue):
        return False
    by_level = {questions.LEVEL, questions.PASSAGE_TIME, *[questions.BUSY_PERIOD] * (model.n_policy == 1)}
    of_level = measure.question is not None and measure.question.quantity in by_level
    return not (of_level and is_steerable(model))


def needs_event_engine(scenario: Scenario) -> bool:
    """Whether the scenario is simulated by the event engine."""
    return not on_tables(scenario) and any(needs_customers(scenario.model, one) for one in scenario.measures)


def reads_series(scenario: Scenario, measure: BaseMeasure) -> bool:
    """Whether this measure of the scenario is read from a series."""
    return measure.question in SERIES_QUESTIONS and not on_tables(scenario)


def watched_class(scenario: Scenario) -> int | None:
    """The class that the scenario's measures are about, or None for all. They must agree on it."""
    (name,) = {measure.customer_class for measure in scenario.measures}
    return scenario.model.class_index(name) if isinstance(scenario.model, Queue) else None
