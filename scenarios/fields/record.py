"""The immutable, validated record that all parts of a scenario are built on."""

from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any, ClassVar, Literal, Self, cast, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

from ..errors import ScenarioError
from .messages import explain, under
from .text import plain_key, quoted, suggestion

_KINDS: set[str] = set()
# TOML puts a key that is added at the end of a file into the last table.
_TOP_KEYS: dict[str, str] = dict.fromkeys(
    ("budget", "description", "expect", "source", "tags"), "; it belongs at the top, before any [table]"
)


class _Explaining(type(BaseModel)):
    # Only direct construction passes through here, so nested errors keep their full key.
    def __call__(cls, /, *args: Any, **fields: Any) -> Any:
        try:
            return super().__call__(*args, **fields)
        except ValidationError as error:
            raise explain(error, _KINDS) from None


class Record(BaseModel, metaclass=cast(type, _Explaining)):
    """A frozen set of fields. Bad values raise `ScenarioError`; equal content compares equal.

    Keys may have any letter case and spacing, and None stands for a key that is left out.
    """

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        arbitrary_types_allowed=True,
        coerce_numbers_to_str=True,
        validate_by_name=True,
        serialize_by_alias=True,
        defer_build=True,
    )

    _shorthands: ClassVar[tuple[str, ...]] = ()
    """Keys that are no fields, which `_expand` takes out."""

    _repairs: tuple[str, ...] = ()

    @property
    def repairs(self) -> tuple[str, ...]:
        """One sentence for each row whose sum was mended for the rounding of its printed digits."""
        found = list(self._repairs)
        for name, field in type(self).model_fields.items():
            value, key = getattr(self, name), field.serialization_alias or name
            if isinstance(value, Record):
                found += [under(key, repair) for repair in value.repairs]
            elif isinstance(value, tuple) and value and isinstance(value[0], Record):
                for number, part in enumerate(value, 1):
                    found += [under(f"{key}[{number}]", repair) for repair in part.repairs]
        return tuple(found)

    def to_dict(self) -> dict[str, Any]:
        """The record as plain data, in the shape of a scenario file."""
        return self.model_dump(mode="json", exclude_none=True)

    def replace(self, **changes: Any) -> Any:
        """A validated copy with some fields changed."""
        fields = {name: getattr(self, name) for name in type(self).model_fields}
        return type(self)(**(_spelled(type(self), fields) | _spelled(type(self), changes)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash(self.model_dump_json())

    @model_validator(mode="before")
    @classmethod
    def _tidy(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        return cls._expand({key: value for key, value in _spelled(cls, data).items() if value is not None})

    @classmethod
    def _expand(cls, fields: dict[str, Any]) -> dict[str, Any]:
        """Rewrite shorthands, before the fields are read."""
        return fields

    def model_post_init(self, context: Any, /) -> None:
        self._check()

    def _check(self) -> None:
        """Refuse fields that do not fit together. Only here may a record `_amend` itself."""

    def _amend(self, repairs: Iterable[str] = (), /, **fields: Any) -> Self:
        self.__dict__.update(fields)  # pyright: ignore[reportAttributeAccessIssue]
        self._repairs += tuple(repairs)
        return self

    def _amended(self, repairs: Iterable[str] = (), /, **fields: Any) -> Self:
        """A copy with changes that the record around it has checked."""
        return self.model_copy()._amend(repairs, **fields)


@cache
def _spellings(record: type[Record]) -> tuple[dict[str, str], dict[str, dict[str, str]]]:
    """A record's keys, and the fixed words that each allows, by their `plain_key`."""
    keys, words = {plain_key(key): key for key in record._shorthands}, {}
    for name, field in record.model_fields.items():
        key = field.serialization_alias or name
        keys |= {plain_key(name): key, plain_key(key): key}
        if get_origin(field.annotation) is Literal:
            words[key] = {plain_key(str(word)): word for word in get_args(field.annotation)}
    return keys, words


def _spelled(record: type[Record], data: Mapping[Any, Any]) -> dict[str, Any]:
    keys, words = _spellings(record)
    fields, faults = {}, []
    for given, value in data.items():
        key = keys.get(given) or keys.get(plain_key(str(given)))
        if key is None:
            known = dict.fromkeys(keys.values())
            hint = _TOP_KEYS.get(plain_key(str(given))) or suggestion(str(given), known)
            faults.append(f"unknown key {quoted(given)}{hint or '; the keys here are ' + ', '.join(known)}")
        elif key in fields:
            faults.append(f"{key}: is given twice")
        elif key in words and isinstance(value, str):
            fields[key] = words[key].get(plain_key(value), value)
        else:
            fields[key] = value
    if faults:
        raise ScenarioError("\n".join(faults))
    return fields


def by_kind(union: Any) -> BeforeValidator:
    """Spell the `kind` that chooses among a union of records, or say what is wrong with it."""
    names = [record.model_fields["kind"].default for record in get_args(union)]
    kinds = {plain_key(name): name for name in names}
    listing = f"; the kinds are {', '.join(names)}"
    _KINDS.update(names)

    def spelled(data: Any) -> Any:
        if isinstance(data, union):
            return data
        if not isinstance(data, Mapping):
            raise ScenarioError(f"must be a table with a kind, not {quoted(data)}{listing}")
        key = next((key for key in data if plain_key(str(key)) == "kind"), None)
        if key is None:
            raise ScenarioError(f"kind: is missing{listing}")
        kind = kinds.get(plain_key(str(data[key])))
        if kind is None:
            hint = suggestion(str(data[key]), names) or listing
            raise ScenarioError(f"kind: {quoted(data[key])} is unknown{hint}")
        return {other: value for other, value in data.items() if other != key} | {"kind": kind}

    return BeforeValidator(spelled)


def require_distinct(items: Iterable[Any], what: str) -> None:
    """Refuse the first item that stands twice."""
    seen = set()
    for item in items:
        if item in seen:
            raise ScenarioError(
                f"{what} {quoted(list(item) if isinstance(item, tuple) else item)} stands twice"
            )
        seen.add(item)


def one_or_more(value: Any) -> Any:
    """Take one table where a list of them goes, as when `[measure]` is written for `[[measure]]`."""
    return (value,) if isinstance(value, Mapping | Record) else value
