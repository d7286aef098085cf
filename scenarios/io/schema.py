"""The JSON Schema of scenario files, for editors."""

import re
from typing import Any

from ..fields.readers.files import MatrixFile
from ..scenario import Scenario


def _ref(name: str) -> dict[str, str]:
    return {"$ref": f"#/$defs/{name}"}


def _list(items: dict[str, Any]) -> dict[str, Any]:
    return {"type": "array", "minItems": 1, "items": items}


_TEXT = {"type": "string"}
_END = {"anyOf": [_ref("number"), _list(_ref("whole"))]}
# The written forms of each type of field, by the name that `fields.arrays.form` marks it with.
_FORMS = {
    "number": {
        "description": 'A number, a fraction such as "2/3", or in a sweep a parameter or a combination.',
        "anyOf": [{"type": "number"}, _TEXT, _ref("combination")],
    },
    "whole": {
        "description": "A whole number, or in a sweep a parameter or a combination.",
        "anyOf": [{"type": "integer", "minimum": 0}, _TEXT, _ref("combination")],
    },
    "move": {
        "description": "A change of the level.",
        "anyOf": [{"type": "integer"}, _TEXT, _ref("combination")],
    },
    "matrix": {
        "description": 'A vector or matrix: lists, a MATLAB string such as "[-2 1; 0 -3]", or a file.',
        "anyOf": [_ref("number"), _list(_ref("number")), _list(_list(_ref("number"))), _ref("file")],
    },
    "list": {
        "description": 'A list, a range such as { from = 0, to = 10 } or "0:2:10", or a list with ranges.',
        "anyOf": [_ref("matrix"), _ref("range"), _list({"anyOf": [_END, _ref("range")]})],
    },
    "range": {
        "type": "object",
        "properties": {"from": _END, "to": _END, "step": _ref("number")},
        "required": ["to"],
        "additionalProperties": False,
    },
    "combination": {
        "description": "constant, plus each parameter of the sweep times its term.",
        "type": "object",
        "minProperties": 1,
        "additionalProperties": _ref("matrix"),
    },
}


def json_schema() -> dict[str, Any]:
    """Describe scenario files to an editor.

    Returns:
        A JSON Schema of the keys and forms, in their usual spelling. Only loading checks the mathematics.
    """
    schema = _for_files(Scenario.model_json_schema())
    records = schema["$defs"]
    records |= _FORMS | {"file": _for_files(MatrixFile.model_json_schema())}
    records["Start"]["properties"]["level"] = _END
    records["Start"]["properties"]["levels"] = _ref("list")
    records["Start"] |= {"required": ["name"], "oneOf": [{"required": ["level"]}, {"required": ["levels"]}]}
    records["Levels"]["properties"]["unmarked"] = _ref("Marked")
    records["Levels"]["required"] = ["from"]
    schema["properties"] |= {
        "$schema": _TEXT,
        "sweep": {"type": "object", "additionalProperties": _ref("list")},
    }
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": "qbdlab scenario"} | schema


def _for_files(node: Any) -> Any:
    """Pydantic's schema, with each type's written forms, and with `kind` required wherever it stands."""
    if isinstance(node, list):
        return [_for_files(item) for item in node]
    if not isinstance(node, dict):
        return node
    node = {key: _for_files(value) for key, value in node.items() if key not in ("title", "discriminator")}
    if isinstance(node.get("description"), str):  # a docstring, whose parameters and examples are for Python
        node["description"] = re.split(r"\n\n(?:Args:|Attributes:|Raises:|>>>)", node["description"])[0]
    if "form" in node:
        node |= _ref(node.pop("form"))
    if "kind" in node.get("properties", ()):
        node["required"] = ["kind", *node.get("required", ())]
    return node
