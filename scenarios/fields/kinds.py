"""Fields that hold one of several kinds of record: a law, a model or a measure."""

import inspect
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, get_args

from pydantic import Field, GetCoreSchemaHandler
from pydantic_core import core_schema

from ..errors import ScenarioError
from .record import KINDS, Record
from .text import plain_key, quoted, suggestion


class KindedRecord(Record):
    """A record with a `kind`: the word that chooses it in a file, or else the name of its class."""

    @classmethod
    def _is_new_kind(cls) -> bool:
        """Whether the class has a `kind` of its own, and not that of its parent."""
        return "kind" in inspect.get_annotations(cls)

    if TYPE_CHECKING:
        kind: Any = None

    else:

        def __getattr__(self, name: str) -> Any:
            # `kind` is no field here, since that would move it ahead of the other keys in every file.
            return type(self).__name__ if name == "kind" else super().__getattr__(name)


class OneOf:
    """Marks a field that takes any instance of `base`, or a table with the `kind` of a `listed` record.

    So a class from outside the package can be used from Python, while files keep to the listed kinds.
    """

    def __init__(self, base: type[KindedRecord], listed: Any) -> None:
        self.base, self.listed = base, listed
        self.records: dict[str, type[Record]] = {
            record.model_fields["kind"].default: record for record in get_args(listed)
        }
        KINDS.update(dict.fromkeys(self.records, self.records))

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> Any:
        def read(data: Any, read_listed: Any) -> Any:
            return data if isinstance(data, self.base) else read_listed(self._with_plain_kind(data))

        listed = handler.generate_schema(Annotated[self.listed, Field(discriminator="kind")])
        write = core_schema.wrap_serializer_function_ser_schema(self._write, schema=listed, info_arg=True)
        return core_schema.no_info_wrap_validator_function(read, listed, serialization=write)

    def _write(self, record: KindedRecord, write_listed: Any, options: Any) -> Any:
        if type(record) in self.records.values():
            return write_listed(record)
        fields = record.model_dump(
            mode=options.mode, exclude=options.exclude, exclude_none=options.exclude_none
        )
        return fields | {"kind": record.kind}

    def _with_plain_kind(self, data: Any) -> dict[Any, Any]:
        """`data` with its `kind` in the usual spelling. An unknown or missing one is refused."""
        listing = f"; the kinds are {', '.join(self.records)}"
        if not isinstance(data, Mapping):
            raise ScenarioError(f"must be a table with a kind, not {quoted(data)}{listing}")
        key = next((key for key in data if plain_key(str(key)) == "kind"), None)
        if key is None:
            raise ScenarioError(f"kind: is missing{listing}")
        given = str(data[key])
        kind = next((kind for kind in self.records if plain_key(kind) == plain_key(given)), None)
        if kind is None:
            hint = suggestion(given, self.records) or listing
            raise ScenarioError(f"kind: {quoted(data[key])} is unknown{hint}")
        return {other: value for other, value in data.items() if other != key} | {"kind": kind}
