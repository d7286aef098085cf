"""The models that a solver takes, in Kendall's notation or by feature."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from ...scenarios import Feature, InputError, Law, LevelModel, Queue
from ...scenarios.fields.text import suggestion
from ...scenarios.spec.models.customers import DISCIPLINES

_EXPONENTIAL = frozenset({"poisson", "exponential"})
_PHASE_TYPE = _EXPONENTIAL | {"erlang", "hyperexponential", "geometric", "ph"}

LETTERS: dict[str, frozenset[str] | None] = {
    "M": _EXPONENTIAL,
    "D": frozenset({"deterministic"}),
    "E": frozenset({"erlang"}),
    "H": frozenset({"hyperexponential"}),
    "GEO": frozenset({"geometric"}),
    "PH": _PHASE_TYPE,
    "ME": _PHASE_TYPE | {"me"},
    "MAP": _PHASE_TYPE | {"map"},
    "BMAP": _PHASE_TYPE | {"map", "bmap"},
    "MMAP": _PHASE_TYPE | {"map", "mmap"},
    "RAP": _PHASE_TYPE | {"map", "me", "rap"},
    "G": None,
    "GI": None,
}
"""The kinds of law that each of Kendall's letters stands for. None is any with independent intervals."""

WORDS = {
    feature.name.lower().replace("_", "-"): feature for feature in Feature if feature is not Feature.UNSTATED
}
"""Every feature by its name, so a new one needs no entry here."""

_TIMES = frozenset({Feature.CONTINUOUS_TIME, Feature.SLOTS})
_FAMILIES = frozenset({Feature.QUEUE, Feature.BLOCKS, Feature.VECTOR_LEVEL, Feature.BANDED, Feature.FLUID})
_LEFT_TO_THE_NOTATION = frozenset(
    {
        Feature.SEVERAL_SERVERS,
        Feature.CAPACITY,
        Feature.CORRELATED_ARRIVALS,
        Feature.CORRELATED_SERVICE,
        Feature.SIGNED,
        Feature.GENERAL_LAW,
    }
)
"""The features that a queue's letters and numbers settle. Any other must be named."""
_UNLIMITED = ("inf", "∞")
_FCFS = "fcfs"
"""No feature, but a word: a solver that names other disciplines takes this one only if it names it too."""
_BATCH_MARK = re.compile(r"\^?\[X\]$|\^X$", re.IGNORECASE)
_PATIENCE = re.compile(r"(/[^\s,;+|]+)\+(M|D|GI?|PH|[EH]_?(?:[KNR]|[0-9]+))(?![^\s,;+|])", re.IGNORECASE)
"""The end of M/M/c+G. Any other + parts two words."""


class Letter(NamedTuple):
    """The laws of one place in Kendall's notation: their `kinds` as in `LETTERS`, and their `phases`."""

    kinds: frozenset[str] | None
    phases: int | None = None

    def admits(self, law: Law, discrete: bool) -> bool:
        """Whether it stands for `law`."""
        of_kind = law.independent if self.kinds is None else law.kind in self.kinds
        return of_kind and self.phases in (None, law.phase_count(discrete))


class Kendall(NamedTuple):
    """A/S/c/K+P. A count is a number, or a letter for any; no `capacity` means an unlimited one.

    The `features` are those that the notation itself brings, such as the batches of M[X].
    """

    arrival: Letter
    service: Letter
    servers: int | float | str
    capacity: int | str | None
    patience: Letter | None = None
    features: frozenset[Feature] = frozenset()

    def admits(self, queue: Queue) -> bool:
        """Whether the laws and the counts of `queue` fit."""
        laws = [(self.arrival, law) for law in queue.arrivals] + [
            (self.service, law) for law in queue.services
        ]
        if self.patience and not (queue.patience and self.patience.admits(queue.patience, queue.discrete)):
            return False
        if not all(letter.admits(law, queue.discrete) for letter, law in laws):
            return False
        if not isinstance(self.servers, str) and queue.servers != self.servers:
            return False
        if not isinstance(self.capacity, str):
            return queue.capacity == self.capacity
        if self.capacity == self.servers:  # a loss system, as M/M/c/c
            return queue.capacity == queue.servers
        return queue.capacity is not None and queue.capacity >= queue.servers


class Pattern(NamedTuple):
    """The models that have none but these `features`, and that fit the notation if there is one."""

    features: frozenset[Feature]
    kendall: Kendall | None = None
    fcfs: bool = True
    """Whether a queue may serve in order of arrival."""

    def admits(self, model: LevelModel) -> bool:
        """Whether `model` is one of them."""
        if not model.features <= self.features:
            return False
        if isinstance(model, Queue) and model.discipline == _FCFS and not self.fcfs:
            return False
        return self.kendall is None or (isinstance(model, Queue) and self.kendall.admits(model))


@dataclass(frozen=True)
class Accepts:
    """The models that fit any of some patterns.

    >>> from qbdlab.scenarios import load
    >>> [Accepts.parse("M/G/1").admits(load(name).model) for name in ("m-h2-1", "mm3")]
    [True, False]
    """

    text: str
    patterns: tuple[Pattern, ...]

    @classmethod
    def parse(cls, declared: str | Iterable[str]) -> "Accepts":
        """Read notations and features, such as "M/G/1, M/M/c, n-policy". Of several texts, any may fit.

        Raises:
            InputError: If a word is neither.
        """
        texts = [declared] if isinstance(declared, str) else list(declared)
        patterns = tuple(pattern for text in texts or [""] for pattern in _patterns(text))
        return cls(" or ".join(texts), patterns)

    def admits(self, model: LevelModel) -> bool:
        """Whether the solver takes `model`."""
        return any(pattern.admits(model) for pattern in self.patterns)


def _patterns(text: str) -> list[Pattern]:
    words = re.findall(r"[^\s,;+|]+", _PATIENCE.sub(r"\1&\2", re.sub(r"\s*/\s*", "/", text)))
    words = [word for word in words if word.lower() != "or"]
    if not words:
        raise InputError('accepts is empty; give a notation such as "M/G/1", or features')
    named = frozenset(_feature(word) for word in words if "/" not in word and word.lower() != _FCFS)
    fcfs = _FCFS in map(str.lower, words) or not named & set(DISCIPLINES.values())
    patterns = []
    for kendall in (_kendall(word) for word in words if "/" in word):
        slotted = LETTERS["GEO"] in (kendall.arrival.kinds, kendall.service.kinds)
        time = named & _TIMES or {Feature.SLOTS if slotted else Feature.CONTINUOUS_TIME}
        patterns.append(
            Pattern(named | time | kendall.features | _LEFT_TO_THE_NOTATION | {Feature.QUEUE}, kendall, fcfs)
        )
    if Feature.PER_LEVEL in named:
        named |= {Feature.BLOCKS}
    if families := named & _FAMILIES or (set() if patterns else {Feature.QUEUE}):
        patterns.append(Pattern(named | families | (named & _TIMES or {Feature.CONTINUOUS_TIME}), None, fcfs))
    return patterns


def _feature(word: str) -> Feature:
    if feature := WORDS.get(word.lower().replace("_", "-")):
        return feature
    hint = suggestion(word, WORDS) or f"; the features are {', '.join(WORDS)}"
    raise InputError(f'accepts: {word!r} is neither a notation such as "M/G/1" nor a feature{hint}')


def _kendall(word: str) -> Kendall:
    word, _, patience = word.partition("&")
    parts = word.split("/")
    if len(parts) not in (3, 4):
        raise InputError(f"accepts: {word!r} must be arrivals/service/servers, and may add /capacity")
    unlimited = len(parts) == 3 or parts[3].lower() in _UNLIMITED
    capacity = None if unlimited else _count(word, parts[3])
    arrival = _BATCH_MARK.sub("", parts[0])
    servers = math.inf if parts[2].lower() in _UNLIMITED else _count(word, parts[2])
    brought = {
        Feature.BATCHES: arrival != parts[0] or arrival.upper() == "BMAP",
        Feature.CLASSES: arrival.upper() == "MMAP",
        Feature.INFINITE_SERVERS: servers == math.inf,
        Feature.PATIENCE: bool(patience),
    }
    features = frozenset(feature for feature, has in brought.items() if has)
    letters = _letter(word, arrival), _letter(word, parts[1])
    return Kendall(*letters, servers, capacity, _letter(word, patience) if patience else None, features)


def _letter(word: str, part: str) -> Letter:
    if phased := re.fullmatch(r"([EH])_?([KNR]|[1-9][0-9]{0,3})", part.upper()):
        return Letter(LETTERS[phased[1]], int(phased[2]) if phased[2].isdigit() else None)
    if part.upper() not in LETTERS:
        raise InputError(f"accepts: {part!r} in {word!r} is no law; choose from {', '.join(LETTERS)}")
    return Letter(LETTERS[part.upper()])


def _count(word: str, part: str) -> int | str:
    if re.fullmatch("[1-9][0-9]{0,11}", part):
        return int(part)
    if not re.fullmatch("[A-Za-z]", part):
        raise InputError(f"accepts: {part!r} in {word!r} must be a number from 1 on, or a letter for any")
    return part
