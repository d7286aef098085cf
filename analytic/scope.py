"""The sets of model features and of questions that several solvers declare. None of them ever grows: a new
feature or question is added to the declaration of each solver that has been taught it."""

from ..scenarios import Feature, Serves, features, questions

MATRIX_MODELS = features.BOTH_TIMES | features.MATRIX_QUEUES | {Feature.BLOCKS, Feature.MARKS, Feature.SIGNED}
"""Queues whose laws have a matrix form, and block models of one dimension."""
VECTOR_MODELS = features.BOTH_TIMES | {Feature.VECTOR_LEVEL}
"""Block models whose level is a vector."""

STATIONARY_QUESTIONS = (
    questions.OF_THE_STATE | questions.OF_THE_WAIT | {questions.LOSS_PROBABILITY, questions.MEAN_REWARD}
)
"""Those that a stationary distribution answers."""
CLASSIC_QUESTIONS = STATIONARY_QUESTIONS | {questions.LEVEL_DEVIATION, questions.MEAN_PASSAGE_TIME}
"""Those of the first release."""
EVERY_STATISTIC = questions.every_statistic_of(
    *questions.COUNTS, *questions.CUSTOMER_TIMES, questions.BUSY_PERIOD, questions.PASSAGE_TIME
)
"""Those that a measure asks with `of`."""

CLASSIC = Serves(MATRIX_MODELS | VECTOR_MODELS, CLASSIC_QUESTIONS)
"""The models and measures of the first release."""
