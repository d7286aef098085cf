"""What all measures share.

A measure's points form a grid of starts × `ats` × `xs`. An axis that does not apply holds just None.
"""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field

from ...fields.arrays import Name, Positive
from ...fields.kinds import KindedRecord
from ...fields.text import plain_key
from ..models.model import LevelModel
from ..questions import Question

X = int | float | str | None
"""An entry of the column `x`: a level, a phase, a time, or a vector level as it prints."""

Among = Annotated[Literal["admitted", "served"], BeforeValidator(lambda word: plain_key(str(word)))]
"""The customers whose times count. By default they are the admitted."""


class BaseMeasure(KindedRecord):
    """A statistic of a quantity, at a grid of points: the base of all measures.

    Probabilities are judged by `atol` and other quantities by `rtol`. A measure that states only the other
    of the two is judged by that one. Solvers and engines go by `question`, and decline a new one.

    Args:
        name: Unique within the scenario.
        atol: The absolute tolerance.
        rtol: The tolerance relative to the measure's largest magnitude.
        customer_class: The key `class`: the name of the one class of a queue's customers that counts.
    """

    name: Name
    atol: Positive | None = None
    rtol: Positive | None = None
    customer_class: Name | None = Field(default=None, validation_alias="class", serialization_alias="class")

    question: ClassVar[Question | None] = None
    """The statistic and the quantity that this kind of measure spells."""
    probability: ClassVar[bool] = False
    """Whether its values are probabilities."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # A new kind must state its own question, or it would get the answer to its parent's.
        if cls._is_new_kind() and "question" not in vars(cls):
            cls.question = None

    @property
    def ats(self) -> tuple[float | None, ...]:
        """The column `at`: times, or the numbers of customers or markings."""
        return (None,)

    @property
    def xs(self) -> tuple[X, ...]:
        """The column `x`."""
        return (None,)

    def xs_in(self, model: LevelModel) -> tuple[X, ...]:
        """The column `x` in a scenario of `model`. For most measures it is `xs`."""
        return self.xs

    @property
    def from_starts(self) -> bool:
        """Whether the measure is reported for every start."""
        return self.ats != (None,)

    @property
    def long_run(self) -> bool:
        """Whether the measure needs the stationary distribution."""
        return not self.from_starts

    def in_model(self, model: LevelModel) -> Self:
        """The measure as a scenario holds it.

        Args:
            model: The scenario's model.

        Returns:
            The measure, checked, and with its levels in the model's form.

        Raises:
            ScenarioError: The measure cannot be asked of this model.
        """
        return self

    def _shared_keys(self) -> dict[str, Any]:
        """The keys that every kind has, for `as_classic` to hand on."""
        return {key: getattr(self, key) for key in BaseMeasure.model_fields}

    def as_classic(self) -> "BaseMeasure":
        """The measure in the spelling that solvers and engines are written for.

        Returns:
            A measure of the same name, tolerances, shape and values: a `MeanLevel` for the `Mean` of the
            level, say. Only its column `x` may differ. Most measures return themselves.
        """
        return self
