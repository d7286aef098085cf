"""Messages about a scenario: one line for each fault, `key: cause`. Lists count from 1, as rows do."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from pydantic import ValidationError

from ..errors import InputError, ScenarioError
from .text import quoted

# A line that already starts with a key, such as `levels[2].up: ` or `measure["mean"]: `.
_KEYED = re.compile(r'(?:[\w.]|\[\d+\]|\[".*?"?\])+: ')
_MOST_FAULTS = 8
# Our words for the types of error that pydantic reports.
_CAUSES = {
    "missing": "is missing",
    "model_type": "must be a table of keys",
    "model_attributes_type": "must be a table of keys",
    "dict_type": "must be a table of keys",
    "tuple_type": "must be a list",
    "string_type": "must be text",
    "too_short": "must not be empty",
    "string_too_short": "must not be empty",
}


def under(key: str, message: str) -> str:
    """`message`, with `key` put before the key of each of its lines."""

    def line_under(line: str) -> str:
        if not _KEYED.match(line):
            return f"{key}: {line}"
        return key + line if line.startswith("[") else f"{key}.{line}"

    return "\n".join(map(line_under, message.split("\n"))) if key else message


@contextmanager
def within(key: str) -> Iterator[None]:
    """Report any bad input inside the block as a fault of `key`."""
    try:
        yield
    except InputError as error:
        raise ScenarioError(under(key, str(error))) from None


def explain(error: ValidationError, kinds: set[str]) -> ScenarioError:
    """Restate pydantic's findings. It puts a record's kind in the key, where a file has none."""
    lines: list[str] = []
    for finding in error.errors(include_url=False):
        if finding["type"] == "too_short" and len(finding["input"]):
            continue  # the list is short only of the items that were refused
        parts = (part for part in finding["loc"] if part not in kinds)
        key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in parts)
        if finding["type"] == "literal_error":
            cause = f"must be {finding.get('ctx', {})['expected']}, not {quoted(finding['input'])}"
        else:
            cause = _CAUSES.get(finding["type"]) or finding["msg"].removeprefix("Value error, ")
        lines += under(key.removeprefix("."), cause).split("\n")
    if len(lines) > _MOST_FAULTS:
        lines[_MOST_FAULTS:] = [f"and {len(lines) - _MOST_FAULTS} more"]
    return ScenarioError("\n".join(lines))
