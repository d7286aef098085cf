"""Parameter sweeps: one file, and a scenario for each combination of its parameters' values.

Nothing is evaluated. A number may be a parameter's name, with or without a minus sign, and a number, vector
or matrix may be a linear combination `{ constant = M0, gamma = M1 }`, which stands for M0 + gamma M1.
"""

import math
import re
from collections.abc import Iterator
from itertools import product
from typing import Any

from .. import limits
from ..errors import ScenarioError
from ..fields.arrays import Array, size, to_number, to_rows
from ..fields.lists import read_list
from ..fields.messages import within
from ..fields.numerals import plain_signs
from ..fields.record import require_distinct
from ..fields.text import plain_key, quoted

_TEXT_KEYS = {"name", "description", "source", "tags", "expect", "kind", "time", "server", "file", "variable"}
"""Keys whose values are words, and never a parameter."""
_RESERVED = _TEXT_KEYS | {
    "constant",
    "linear",
    "quadratic",
    "phase",
    "from",
    "to",
    "step",
    "down",
    "local",
    "up",
}
"""No parameter may have these names, or a table of such keys alone would read as a linear combination."""
_CANCELLED = 1e-15
"""A sum below this share of its terms is 0 but for rounding, as in 0.3 - 3 × 0.1."""


def members(name: str, sweep: Any, fields: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """The fields of each scenario of the sweep called `name`. The last parameter changes fastest."""
    with within("sweep"):
        axes = _axes(sweep)
    for values in product(*axes.values()):
        parameters = dict(zip(axes, values, strict=True))
        substitution = _Substitution(parameters)
        member = substitution.apply(fields)
        if unused := [key for key in axes if _folded(key) not in substitution.used]:
            raise ScenarioError(f"sweep.{unused[0]}: is used nowhere")
        labels = (f"{key}={value:.12g}" for key, value in parameters.items())
        yield member | {"name": "-".join([name, *labels]), "swept": {"name": name, "parameters": parameters}}


def _folded(name: str) -> str:
    return name.strip().casefold()


def _axes(sweep: Any) -> dict[str, tuple[float, ...]]:
    """The values of each parameter."""
    if not isinstance(sweep, dict) or not sweep:
        raise ScenarioError("must be a table of parameters, each with its list of values")
    require_distinct(map(_folded, sweep), "the parameter")
    axes = {}
    for key, values in sweep.items():
        name = key.strip()
        if not re.fullmatch(r"[^\W\d]\w*", name) or _folded(name) in _RESERVED:
            raise ScenarioError(f"{quoted(name)} cannot name a parameter: choose another plain word")
        with within(name):
            axes[name] = read_list(values, to_number)
    count = math.prod(map(len, axes.values()))
    if count > limits.SWEEP:
        raise ScenarioError(f"has {count:,} scenarios, above the limit of {limits.SWEEP:,}")
    return axes


class _Substitution:
    """Puts one value of each parameter into a scenario's plain data, and notes which were `used`."""

    def __init__(self, parameters: dict[str, float]) -> None:
        self.values = {_folded(name): value for name, value in parameters.items()}
        self.used: set[str] = set()

    def apply(self, node: Any) -> Any:
        if isinstance(node, str):
            word = _folded(plain_signs(node))
            name = word.removeprefix("-")
            if name not in self.values:
                return node
            return -self._value(name) if word.startswith("-") else self._value(name)
        if isinstance(node, list):
            items = []
            for number, item in enumerate(node, 1):
                with within(f"[{number}]"):
                    items.append(self.apply(item))
            return items
        if not isinstance(node, dict):
            return node
        names = set(map(_folded, node)) - {"constant"}
        if names and names <= self.values.keys():
            return self._combination(node)
        table = {}
        for key, value in node.items():
            with within(key):
                table[key] = value if plain_key(key) in (*_TEXT_KEYS, "sheet") else self.apply(value)
        return table

    def _value(self, name: str) -> float:
        self.used.add(name)
        return self.values[name]

    def _combination(self, node: dict[str, Any]) -> Array | float:
        """The value of `{ constant = M0, gamma = M1 }`."""
        terms: list[Array] = []
        for key, value in node.items():
            with within(key):
                term = to_rows(self.apply(value))
                if terms and term.shape != terms[0].shape:
                    raise ScenarioError(f"is {size(term)}, but the first term is {size(terms[0])}")
            terms.append(term if _folded(key) == "constant" else term * self._value(_folded(key)))
        total = sum(terms[1:], terms[0])
        total[abs(total) <= _CANCELLED * sum(map(abs, terms))] = 0
        return total.item() if total.size == 1 else total
