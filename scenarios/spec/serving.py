"""How a solver or an engine says what it serves."""

from collections.abc import Set
from dataclasses import dataclass

from .features import Feature
from .measures.measure import BaseMeasure
from .models.model import LevelModel
from .questions import Question


@dataclass(frozen=True)
class Serves:
    """The model features that a method handles and the questions that it answers. It declines all else.

    Attributes:
        features: A model is served if it has no other features than these.
        questions: A measure is served if its question is one of these.

    >>> from qbdlab.scenarios import Exponential, MeanLevel, Poisson, Queue
    >>> one_server = Serves({Feature.QUEUE, Feature.CONTINUOUS_TIME}, {MeanLevel.question})
    >>> queue = Queue(arrival=Poisson(rate=1), service=Exponential(rate=1), servers=2)
    >>> one_server.why_not(queue, MeanLevel(name="mean"))
    'does not serve a model with several servers'
    """

    features: Set[Feature] = frozenset()
    questions: Set[Question | None] = frozenset()

    def why_not_model(self, model: LevelModel) -> str | None:
        """Why `model` is declined, or None if it is served."""
        if undeclared := sorted(model.features - self.features):
            return f"does not serve a model with {' and '.join(undeclared)}"
        return None

    def why_not_measure(self, measure: BaseMeasure) -> str | None:
        """Why `measure` is declined, or None if it is served."""
        if measure.question is None:
            return f"does not serve a {type(measure).__name__}, which states no question"
        return None if measure.question in self.questions else f"does not serve {measure.question}"

    def why_not(self, model: LevelModel, measure: BaseMeasure) -> str | None:
        """Why `measure` of `model` is declined, or None if it is served."""
        return self.why_not_model(model) or self.why_not_measure(measure)
