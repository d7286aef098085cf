"""The immutable, validated record that all parts of a scenario are built on."""

from typing import Any, cast

from pydantic import BaseModel, ConfigDict, ValidationError

from .errors import ScenarioError


def explain(error: ValidationError) -> ScenarioError:
    """Restate pydantic's findings as one line each: the key, then the cause."""
    lines = []
    for finding in error.errors():
        key = ".".join(str(part) for part in finding["loc"])
        cause = finding["msg"].removeprefix("Value error, ")
        lines.append(f"{key}: {cause}" if key else cause)
    return ScenarioError("\n".join(lines))


class _Explaining(type(BaseModel)):
    # Only direct construction passes through here, so nested errors keep their full key.
    def __call__(cls, *args: Any, **fields: Any) -> Any:
        try:
            return super().__call__(*args, **fields)
        except ValidationError as error:
            raise explain(error) from None


class Record(BaseModel, metaclass=cast(type, _Explaining)):
    """A frozen set of fields. Bad values raise `ScenarioError`; equal content compares equal."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        arbitrary_types_allowed=True,
        validate_by_name=True,
        serialize_by_alias=True,
        defer_build=True,
    )

    def to_dict(self) -> dict[str, Any]:
        """The record as plain data, in the shape of a scenario file."""
        return self.model_dump(mode="json", exclude_none=True)

    def replace(self, **changes: Any) -> Any:
        """A validated copy with some fields changed."""
        fields = {name: getattr(self, name) for name in type(self).model_fields}
        return type(self)(**(fields | changes))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash(self.model_dump_json())
