"""The text files that Octave's `save` writes by default. No well-kept library reads them.

Each variable starts with the lines `# name:` and `# type:`. Further keywords give its size, and its numbers
follow. The members of a struct or cell follow it as variables of their own.
"""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from .shapes import Wanted
from .variables import Variable, load_chosen, unless_damaged

_START = re.compile(r"^[#%] name: .*\n[#%] type: ", re.MULTILINE)
_KEYWORD = re.compile(r"[#%] (\w+): (.*)")
_RANGE_SLACK = 1e-9
"""The last step of a range may fall short of its limit by this share of a step, as in 0:0.1:0.3."""


@dataclass
class _Saved:
    """One variable as it stands in the file."""

    name: str
    keywords: dict[str, str] = field(default_factory=dict)
    lines: list[str] = field(default_factory=list)

    @property
    def type(self) -> str:
        return self.keywords["type"].removeprefix("global ")

    @property
    def storage(self) -> str:
        """The type without its kind of number: "float complex diagonal matrix" is "diagonal matrix"."""
        return re.sub(r"(?:float|complex|bool|u?int\d+) |double_|null_", "", self.type)

    @property
    def shape(self) -> tuple[int, ...]:
        if "ndims" in self.keywords:
            return tuple(map(int, self.lines[0].split()))
        if self.storage == "range":
            base, limit, step = self.numbers()
            return 1, max(math.floor((limit - base) / step + _RANGE_SLACK) + 1, 0)
        side = self.keywords.get("size", 1)
        return int(self.keywords.get("rows", side)), int(self.keywords.get("columns", side))

    @property
    def members(self) -> int:
        """How many of the variables that follow belong to this one."""
        if self.type == "cell":
            return math.prod(self.shape)
        return 0 if "string" in self.type else int(self.keywords.get("length", 0))

    def numbers(self) -> Any:
        words = (
            " ".join(self.lines[1:] if "ndims" in self.keywords else self.lines).replace("NA", "nan").split()
        )
        if "complex" in self.type:  # written as (real,imaginary)
            return np.array([complex(*map(float, word.strip("()").split(","))) for word in words])
        return np.array(words, dtype=np.float32 if "float" in self.type else float)


def is_octave_text(text: str) -> bool:
    """Whether `text` was written by Octave's `save`."""
    return " type: " in text and _START.search(text) is not None


def read_octave_text(text: str, variable: str | None, wanted: Wanted) -> Any:
    """A matrix of the file. The field of a struct is named as in `ph.T`."""
    with unless_damaged(
        "is a damaged Octave file: a variable has not the numbers that its type and size need"
    ):
        saved, variables = iter(_split(text)), {}
        for one in saved:
            variables.update(_matrices(one.name, one, saved))
        return load_chosen(variables, variable, wanted)


def _split(text: str) -> list[_Saved]:
    saved: list[_Saved] = []
    lines = iter(text.split("\n"))
    for line in lines:
        keyword = _KEYWORD.fullmatch(line.rstrip())
        if keyword and keyword[1] == "name":
            saved.append(_Saved(keyword[2]))
        elif keyword and saved:
            saved[-1].keywords[keyword[1]] = keyword[2]
            if keyword[1] == "length" and "string" in saved[-1].type:
                left = int(keyword[2])  # the bytes of a string, which may look like anything
                while left > 0:
                    left -= len(next(lines).encode()) + 1
        elif saved and line.strip() and not line.startswith(("#", "%")):
            saved[-1].lines.append(line)
    return saved


def _matrices(name: str, one: _Saved, following: Iterator[_Saved]) -> list[tuple[str, Variable]]:
    """The matrices in one variable, whose members are taken out of `following`."""
    if one.storage in _BUILDERS:
        return [(name, Variable(one.shape, partial(_BUILDERS[one.storage], one)))]
    inside = []
    for _ in range(one.members):
        member = next(following)
        inside += _matrices(f"{name}.{member.name}", member, following)
    return inside if one.type == "scalar struct" else []


def _full(saved: _Saved) -> Any:
    return saved.numbers().reshape(saved.shape, order="F" if "ndims" in saved.keywords else "C")


def _range(saved: _Saved) -> Any:
    base, limit, step = saved.numbers()
    return np.clip(base + step * np.arange(saved.shape[1]), min(base, limit), max(base, limit))


def _diagonal(saved: _Saved) -> Any:
    entries = saved.numbers().reshape(min(saved.shape))
    matrix = np.zeros(saved.shape, entries.dtype)
    matrix[np.diag_indices(len(entries))] = entries
    return matrix


def _sparse(saved: _Saved) -> Any:
    rows, columns, entries = saved.numbers().reshape(int(saved.keywords["nnz"]), 3).T
    places = np.ravel_multi_index((rows.real.astype(int) - 1, columns.real.astype(int) - 1), saved.shape)
    matrix = np.zeros(saved.shape, entries.dtype)
    matrix.flat[places] = entries
    return matrix


def _permutation(saved: _Saved) -> Any:
    rows = np.eye(saved.shape[0])[saved.numbers().reshape(saved.shape[0]).astype(int) - 1]
    return rows.T if saved.keywords["orient"] == "c" else rows


_BUILDERS: dict[str, Callable[[_Saved], Any]] = {
    "scalar": _full,
    "matrix": _full,
    "range": _range,
    "diagonal matrix": _diagonal,
    "sparse matrix": _sparse,
    "permutation matrix": _permutation,
}
