"""Write scenario files.

The layout is our own, because tomli-w puts every entry of a matrix on a line of its own. It quotes the text.
"""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from ..fields.record import Record
from ..scenario import Scenario

_WIDTH = 100
"""A value that is longer is broken into lines."""
_LISTS_OF_TABLES = ("start", "measure", "levels", "faces", "classes")


def template() -> str:
    """The text of a commented scenario file to start from."""
    return (Path(__file__).parents[1] / "template.toml").read_text(encoding="utf-8")


def to_toml(scenario: Scenario) -> str:
    """Write a scenario as TOML.

    Args:
        scenario: Any scenario. One with a kind from outside the package is written, but will not load.

    Returns:
        The text of a file that loads as an equal scenario, with a long matrix's rows on a line each.
    """
    return "\n".join(_table(_stated(scenario), "")).lstrip() + "\n"


def save(scenario: Scenario, path: str | Path) -> None:
    """Write a scenario to a file, which `load` reads as an equal scenario.

    Args:
        scenario: What to write.
        path: Where to. It gets JSON if it ends in .json, and TOML otherwise.

    Raises:
        OSError: The file cannot be written.
    """
    path = Path(path)
    as_json = path.suffix.lower() == ".json"
    path.write_text(
        json.dumps(_stated(scenario), indent=2) + "\n" if as_json else to_toml(scenario), encoding="utf-8"
    )


def _is_default(value: Any, default: Any) -> bool:
    if isinstance(value, str) or isinstance(default, str):  # numpy 2.0 cannot compare text with a number
        return isinstance(value, str) and isinstance(default, str) and value == default
    return default is not None and np.array_equal(value, default)


def _stated(scenario: Scenario) -> dict[str, Any]:
    """The scenario as plain data, without the keys that only repeat a default."""

    def pruned(record: Any, data: Any) -> Any:
        if isinstance(record, tuple):
            return [pruned(*pair) for pair in zip(record, data, strict=True)]
        if not isinstance(record, Record):
            return data
        table = {}
        for name, field in type(record).model_fields.items():
            key, default = field.serialization_alias or name, field.get_default(call_default_factory=True)
            if key in data and (key in ("kind", "name") or not _is_default(data[key], default)):
                table[key] = pruned(getattr(record, name), data[key])
        return {key: table[key] for key in ("name", "kind") if key in table} | table  # these two go first

    return pruned(scenario, scenario.to_dict())


def _table(table: dict[str, Any], path: str) -> list[str]:
    """The lines of a table whose own tables are named from `path` on. These come after the plain keys."""
    lines, sections = [], []
    for key, value in table.items():
        if key in _LISTS_OF_TABLES and isinstance(value, list) and isinstance(value[0], dict):
            for item in value:
                sections += ["", f"[[{path}{key}]]", *_table(item, f"{path}{key}.")]
        elif isinstance(value, dict) and (key == "model" or len(_inline(value)) > _WIDTH):
            sections += ["", f"[{path}{key}]", *_table(value, f"{path}{key}.")]
        elif isinstance(value, list) and isinstance(value[0], list | dict) and len(_inline(value)) > _WIDTH:
            lines += [f"{_key(key)} = [", *(f"  {_inline(item)}," for item in value), "]"]
        else:
            lines.append(f"{_key(key)} = {_inline(value)}")
    return lines + sections


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(key)} = {_inline(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_inline, value)) + "]"
    if isinstance(value, str | bool):
        return tomli_w.dumps({"": value}).removeprefix('"" = ').removesuffix("\n")
    return repr(value).removesuffix(".0")


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _inline(key)
