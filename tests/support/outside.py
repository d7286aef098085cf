"""A law, a model and some measures that the package has never heard of."""

from typing import Literal

from qbdlab.scenarios import (
    Law,
    MeanWaitingTime,
    Question,
    Queue,
    StateMeasure,
    Statistic,
    WaitMeasure,
    proportional,
    questions,
)


class Uniform(Law):
    """Uniform from 0 to `high`."""

    kind: Literal["outside-uniform"] = "outside-uniform"
    high: float

    def moment(self, order, discrete=False):
        return self.high**order / (order + 1)

    def cdf(self, x, discrete=False):
        return min(max(x / self.high, 0.0), 1.0)


class BalkingQueue(Queue):
    """A new key, on a kind that forgets to state a feature for it."""

    kind: Literal["outside-balking"] = "outside-balking"
    balking: float = 0.5


class MeanSojournTime(WaitMeasure):
    """States a question of its own."""

    kind: Literal["outside-sojourn"] = "outside-sojourn"

    question = Question(questions.MEAN, questions.Quantity("time from arrival to the exit door"))


class ForgetfulSojournTime(MeanWaitingTime):
    """States no question, and must not get the answer to its parent's."""

    kind: Literal["outside-forgetful"] = "outside-forgetful"


class LevelSkewness(StateMeasure):
    """Has `functions`, but is not their expected value."""

    kind: Literal["outside-skewness"] = "outside-skewness"

    question = Question(Statistic("skewness", signed=True), questions.LEVEL)

    def functions(self):
        return [proportional()]
