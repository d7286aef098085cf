"""A Markov law as lists of its moves, which are quicker to follow one by one than its matrices."""

from typing import NamedTuple

import numpy as np

from ...scenarios import Array, Law, Renewal

Weighted = list[tuple[int, float]]
"""Phases, each with its rate or its chance."""


class Clock(NamedTuple):
    """A law as lists: the phases it `begins` in, and for each phase its `changes` and its `ends`.

    MAP service has no `begins`. It goes on from the phase in which the last service ended.
    """

    begins: Weighted | None
    changes: list[Weighted]
    ends: list[Weighted]

    @classmethod
    def of(cls, law: Law, discrete: bool = False) -> "Clock":
        quiet, event = law.matrices(discrete)
        changes = [weighted(row) for row in (quiet if discrete else quiet.clip(0))]
        if isinstance(law, Renewal):
            return cls(
                weighted(law.initial()), changes, [weighted(row) for row in law.exit(discrete)[:, None]]
            )
        return cls(None, changes, [weighted(row) for row in event])


def weighted(vector: Array) -> Weighted:
    """The entries that are not 0."""
    return [(int(phase), float(vector[phase])) for phase in np.flatnonzero(vector)]
