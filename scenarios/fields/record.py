"""The immutable, validated record that all parts of a scenario are built on."""

from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any, ClassVar, Literal, NamedTuple, Self, cast, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from ..errors import ScenarioError
from .messages import explain, under
from .remarks import collecting
from .text import plain_key, quoted, suggestion

KINDS: dict[Any, dict[str, type["Record"]]] = {}
"""For each `kind` that a file may name, all the kinds that may stand in its place, with their records."""

DIGESTS = "digests"
"""As the context of `model_dump`, it makes a long column of samples stand as its digest."""
SUMMARIES = "summaries"
"""Likewise, as a few words. Results hold that, and not the column."""

# TOML puts a key that is added at the end of a file into the last table.
_TOP_KEYS = ("budget", "description", "expect", "source", "tags")


class _Explaining(type(BaseModel)):
    """Turns pydantic's `ValidationError` into a `ScenarioError`, and keeps the remarks of the readers."""

    # Only direct construction passes through here, so nested errors keep their full key.
    def __call__(cls, /, *args: Any, **fields: Any) -> Any:
        with collecting() as remarks:
            try:
                record = super().__call__(*args, **fields)
            except ValidationError as error:
                # How a file was read may be the very cause of the fault.
                raise ScenarioError("\n".join([str(explain(error, set(KINDS))), *remarks])) from None
        return record._amend(remarks) if remarks else record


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
        """A sentence for each row that was mended for rounding, and each input that has a second reading."""
        found = list(self._repairs)
        for name, field in type(self).model_fields.items():
            value, key = getattr(self, name), field.serialization_alias or name
            if isinstance(value, Record):
                found += [under(key, repair) for repair in value.repairs]
            elif isinstance(value, tuple) and value and isinstance(value[0], Record):
                for number, part in enumerate(value, 1):
                    found += [under(f"{key}[{number}]", repair) for repair in part.repairs]
        return tuple(found)

    def to_dict(self, *, brief: bool = False) -> dict[str, Any]:
        """The record as plain data, in the shape of a scenario file. `brief` sums up over 10,000 samples."""
        return self.model_dump(mode="json", exclude_none=True, context=SUMMARIES if brief else None)

    def replace(self, **changes: Any) -> Any:
        """A validated copy with some fields changed.

        Args:
            **changes: New values by field, in any form that the class takes. None restores the default.

        Returns:
            A record of the same class.

        Raises:
            ScenarioError: A key is unknown, or the new fields do not fit.
        """
        fields = {name: getattr(self, name) for name in type(self).model_fields}
        return type(self)(**(_spelled(type(self), fields) | _spelled(type(self), changes)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and self._content() == other._content()

    def __hash__(self) -> int:
        return hash(self.model_dump_json(context=DIGESTS))

    def _content(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude_none=True, context=DIGESTS)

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
        """Change fields in place, and note the `repairs` that the changes amount to."""
        self.__dict__.update(fields)  # pyright: ignore[reportAttributeAccessIssue]
        self._repairs += tuple(repairs)
        return self

    def _amended(self, repairs: Iterable[str] = (), /, **fields: Any) -> Self:
        """A copy with changes that the record around it has checked."""
        return self.model_copy()._amend(repairs, **fields)


class _Spellings(NamedTuple):
    """A record's keys, and the fixed words that each key allows, by their `plain_key`."""

    keys: dict[str, str]
    words: dict[str, dict[str, str]]


@cache
def _spellings(record: type[Record]) -> _Spellings:
    keys, words = {plain_key(key): key for key in record._shorthands}, {}
    for name, field in record.model_fields.items():
        key = field.serialization_alias or name
        keys |= {plain_key(name): key, plain_key(key): key}
        if get_origin(field.annotation) is Literal:
            words[key] = {plain_key(str(word)): word for word in get_args(field.annotation)}
    return _Spellings(keys, words)


def _spelled(record: type[Record], data: Mapping[Any, Any]) -> dict[str, Any]:
    """`data` with its keys and fixed words in their usual spelling. Unknown keys are refused."""
    keys, words = _spellings(record)
    fields, faults = {}, []
    for given, value in data.items():
        key = keys.get(given) or keys.get(plain_key(str(given)))
        if key is None:
            faults.append(f"unknown key {quoted(given)}{_hint_for_key(record, str(given))}")
        elif key in fields:
            faults.append(f"{key}: is given twice")
        elif key in words and isinstance(value, str):
            fields[key] = words[key].get(plain_key(value), value)
        else:
            fields[key] = value
    if faults:
        raise ScenarioError("\n".join(faults))
    return fields


def _hint_for_key(record: type[Record], given: str) -> str:
    """The likely cause of a key that `record` does not know."""
    key, known = plain_key(given), dict.fromkeys(_spellings(record).keys.values())
    if key in _TOP_KEYS:
        return "; it belongs at the top, before any [table]"
    listing = f"; the keys here are {', '.join(known)}"
    kind = record.model_fields["kind"].default if "kind" in record.model_fields else None
    owners = [name for name, other in KINDS.get(kind, {}).items() if key in _spellings(other).keys]
    # A key of another kind is no misspelling, unless only a plural tells it from one of these.
    if owners and not {key + "s", key.removesuffix("s")} & set(_spellings(record).keys):
        return f"; it is for {', '.join(owners)}, not for {kind}{listing}"
    return suggestion(given, known) or listing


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
