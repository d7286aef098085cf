"""A scenario's model and starts, laid out for a reader.

This works from the stored definition and not from a `Scenario`, so results from any release can be shown.
"""

from collections.abc import Iterator
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple

from .text import signed

LARGEST_SIDE = 8
"""A matrix with more rows or columns is summarised."""


class Term(NamedTuple):
    """A named value: a matrix of `cells`, or else `text`."""

    name: str
    text: str = ""
    cells: list[list[str]] | None = None


class Part(NamedTuple):
    """Terms that belong together, such as the blocks of one regime."""

    title: str
    terms: list[Term]


def model_parts(model: Any) -> list[Part]:
    """The model's own keys, then each of its processes, regimes or faces."""
    if not isinstance(model, dict):
        return []
    rest = dict(model)
    title = f"{rest.pop('kind', 'model')} in {rest.pop('time', 'continuous')} time"
    parts = []
    laws = {key: rest.pop(key, None) for key in ("arrival", "service", "patience", "vacation")}
    for one in _tables(rest.pop("classes", None)):
        laws |= {f"class {one.get('name')}, {key}": one.get(key) for key in ("arrival", "service")}
    for key, law in laws.items():
        if isinstance(law, dict):
            parts.append(Part(f"{key}: {law.get('kind')}", list(_terms(law, "kind"))))
    entries = _tables(rest.pop("levels", None))
    for entry, following in zip(entries, [*entries[1:], None], strict=False):
        terms = _moves(entry) if "steps" in entry else list(_terms(entry, "from"))
        parts.append(Part(_levels_title(entry, following), terms))
    faces = [{"steps": rest.pop("steps")}] if "steps" in rest else []
    for face in faces + _tables(rest.pop("faces", None)):
        where = (
            f"steps where the empty coordinates are {inline(face['empty'])}" if "empty" in face else "steps"
        )
        parts.append(Part(where, _moves(face)))
    defaults = [key for key in ("servers", "n_policy") if rest.get(key) == 1]
    return [Part(title, list(_terms(rest, *defaults))), *parts]


def start_details(start: dict[str, Any], *omitted: str) -> str:
    """A start's keys, as "level 3, phase (1, 0)"."""
    shown = (key for key, value in start.items() if key not in ("name", *omitted) and value != "on")
    return ", ".join(f"{key.replace('_', ' ')} {inline(start[key])}" for key in shown)


def inline(value: Any) -> str:
    """A number, word or vector within a line of text."""
    if not isinstance(value, list):
        return _entry(value) if isinstance(value, float) else signed(value)
    rest = [f"… {len(value)} in all"] if len(value) > LARGEST_SIDE else []
    return f"({', '.join([*map(inline, value[:LARGEST_SIDE]), *rest])})"


def _tables(value: Any) -> list[dict[str, Any]]:
    return [entry for entry in value if isinstance(entry, dict)] if isinstance(value, list) else []


def _moves(table: dict[str, Any]) -> list[Term]:
    steps = _tables(table.get("steps"))
    return [_term(f"move {inline(step.get('move'))}", step.get("block")) for step in steps]


def _levels_title(entry: dict[str, Any], following: dict[str, Any] | None) -> str:
    first, end = entry.get("from"), (following or {}).get("from")
    if not isinstance(end, int):
        goes_on = "up" in entry or "steps" in entry or "up" in (entry.get("per_level") or {})
        return f"levels {first} and above" if goes_on else f"level {first}, the highest"
    return f"level {first}" if end - 1 == first else f"levels {first} to {end - 1}"


def _terms(table: dict[str, Any], *omitted: str) -> Iterator[Term]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from (term._replace(name=f"{key} {term.name}") for term in _terms(value))
        elif key == "D" and isinstance(value, list):  # a matrix for each batch size or class
            yield from (_term(f"D{number}", block) for number, block in enumerate(value[:LARGEST_SIDE], 1))
            yield from [Term("D", f"{len(value)} matrices in all")] * (len(value) > LARGEST_SIDE)
        elif key not in omitted:
            yield _term(key, value)


def _term(name: str, value: Any) -> Term:
    if not (isinstance(value, list) and value and all(isinstance(row, list) for row in value)):
        return Term(name, inline(value))
    if len(value) == len(value[0]) == 1:
        return Term(name, inline(value[0][0]))
    if max(len(value), len(value[0])) <= LARGEST_SIDE:
        return Term(name, cells=[[inline(entry) for entry in row] for row in value])
    entries = [entry for row in value for entry in row if entry and isinstance(entry, int | float)]
    extent = f" from {signed(min(entries), 4)} to {signed(max(entries), 4)}" if entries else ""
    return Term(name, f"{len(value)} × {len(value[0])} matrix, {len(entries):,} nonzero entries{extent}")


@lru_cache(maxsize=4096)
def _entry(value: float) -> str:
    """The number as it was likely written: 0.25, but 13/30."""
    if float(f"{value:.6g}") != value and abs(value) < 1e6:
        fraction = Fraction(value).limit_denominator(1000)
        if fraction.denominator > 1 and float(fraction) == value:
            return str(fraction).replace("-", "−")
    return signed(value)
