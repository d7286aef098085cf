"""The stationary distribution when one coordinate has too long a tail for any box.

That coordinate becomes the level of an ordinary QBD, and is not cut at all. Its phases are the states of a
narrow cross-section of the others: a strip. A coordinate that moves regardless of the others needs none of
them for its own distribution, so any number of those may be long.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ...scenarios import (
    Array,
    DeclinedError,
    LevelDistribution,
    MeanLevel,
    Measure,
    UnstableModelError,
    questions,
)
from ..chain import Blocks, Chain, Polynomial, Regime
from ..fundamental.equation import EPS
from ..load import top_drifts
from ..solver import Answer
from ..stationary.trials import Trials
from .box import Box
from .growth import ACCURACY
from .tails import tails
from .walk import Integers, Walk

FIRST_SIDE = 6
MOST_PHASES = 400
"""Of a strip. Its trials then take some ten seconds."""
PROBE_SIDE = 16
"""The side of the box on which the lengths of the tails are found."""


class Strip:
    """The QBD along `coordinate`. The others have these `sides`, and a step past one ends on its edge."""

    def __init__(self, walk: Walk, coordinate: int, sides: Integers) -> None:
        self.coordinate = coordinate
        self.section = Box(walk, np.where(np.arange(walk.dimensions) == coordinate, 1, sides))
        if self.section.states > MOST_PHASES:
            raise DeclinedError(f"a strip with {self.section.states:,} phases is too wide")
        chain = Chain((self._regime(0), self._regime(1)))
        if not all(drift.stable for drift in top_drifts(chain)):
            raise DeclinedError("the strip is not stable")
        self._trials = Trials(chain)

    def answer(self, measure: Measure) -> Answer:
        """`measure` on the strip, with the error of rounding alone."""
        return self._means(_POLYNOMIALS[measure.question](self, measure))

    def edges(self) -> Array:
        """For each other coordinate that can rise there, the probability of its highest level."""
        section, polynomials = self.section, []
        for m, exits in enumerate(section.exits(1).toarray() + self._at(1).exits(1).toarray()):
            polynomials.append(_everywhere((exits > 0) * (m != self.coordinate), power=0))
        return self._means(polynomials).values

    def _means(self, polynomials: list[Polynomial]) -> Answer:
        try:
            return self._trials.stationary_answer(lambda trial: trial.stationary.integrals(polynomials))
        except UnstableModelError as error:  # the clipped steps, and not the model, may be the cause
            raise DeclinedError(f"on a strip {error}") from None

    def _at(self, level: int) -> Box:
        return Box(self.section.walk, self.section.shape, level * (self._axes == self.coordinate))

    @property
    def _axes(self) -> Integers:
        return np.arange(self.section.walk.dimensions)

    def _regime(self, level: int) -> Regime:
        down, local, up = (block.toarray() for block in self.section.cross_section(self.coordinate, level))
        down = down if level else down[:, :0]
        np.fill_diagonal(local, 0)
        local -= np.diag(down.sum(axis=1) + local.sum(axis=1) + up.sum(axis=1))
        return Regime(
            first=level,
            down=down,
            local=local,
            up=up,
            marked=Blocks(down=0 * down, local=0 * local, up=0 * up),
            admitted=up.sum(axis=1),
            lost=np.zeros(len(up)),
            labels=np.arange(len(up)),
        )

    def _phase_masses(self, measure: Measure) -> list[Polynomial]:
        return [_everywhere(row, power=0) for row in self.section.readout(measure).toarray()]

    def _mean_levels(self, measure: MeanLevel) -> list[Polynomial]:
        rows = self._at(1).readout(measure).toarray()
        return [_everywhere(row, power=int(m == self.coordinate)) for m, row in enumerate(rows)]

    def _level_masses(self, measure: LevelDistribution) -> list[Polynomial]:
        polynomials = []
        for level in measure.levels:
            height = int(np.atleast_1d(level)[self.coordinate])
            row = self._at(height).readout(measure.replace(levels=[level])).toarray()[0]
            cuts = sorted({0, 1, height, height + 1})
            polynomials.append([(cut, np.outer([cut == height, 0.0, 0.0], row)) for cut in cuts])
        return polynomials


_POLYNOMIALS: dict[object, Callable[[Strip, Any], list[Polynomial]]] = {
    questions.PHASE_MASS: Strip._phase_masses,
    questions.MEAN_LEVEL: Strip._mean_levels,
    questions.LEVEL_MASS: Strip._level_masses,
}


class Strips:
    """The strips of one walk, whose box would need about the sides in `forecast`."""

    def __init__(self, walk: Walk, forecast: Integers) -> None:
        self.walk, self.forecast = walk, forecast
        self._kept: dict[tuple[int, ...], Strip] = {}

    def answer(self, measure: Measure) -> Answer:
        """`measure`, or `DeclinedError` if it depends on two long coordinates."""
        alone = [m for m in range(self.walk.dimensions) if _moves_alone(self.walk, m)]
        single = np.ones(self.walk.dimensions, dtype=np.intp)
        if measure.question == questions.PHASE_MASS and alone:
            return self._strip(alone[0], single).answer(measure)
        if measure.question == questions.MEAN_LEVEL and len(alone) == self.walk.dimensions:
            return Answer(
                *np.transpose([np.array(self._strip(m, single).answer(measure))[:, m] for m in alone])
            )
        return self._widened(measure)

    def _widened(self, measure: Measure) -> Answer:
        """Widen the strip along the longest coordinate until the answer stays."""
        longest, sides = int(self.forecast.argmax()), np.full(self.walk.dimensions, FIRST_SIDE)
        if np.prod(self.forecast, dtype=float) / self.forecast.max() * self.walk.phases > 2 * MOST_PHASES:
            raise DeclinedError("more than one coordinate is long")
        before = None
        while True:
            strip = self._strip(longest, sides)
            (values, errors), edges = strip.answer(measure), strip.edges()
            if not edges.any():
                return Answer(values, errors)
            # What the edge holds back could have gone as far as any tail reaches.
            cut = edges * self._reach + (0 if measure.probability else edges * sides)
            allowed = ACCURACY * np.maximum(1, np.abs(values))
            if before is not None:
                change = np.abs(values - before)
                if (change + cut.sum() <= allowed + errors).all():
                    return Answer(values, errors + change + cut.sum())
            before, sides = values, np.where(edges >= edges.max() * EPS**0.5, sides * 3 // 2, sides)

    def _strip(self, coordinate: int, sides: Integers) -> Strip:
        if (key := (coordinate, *sides)) not in self._kept:
            self._kept[key] = Strip(self.walk, coordinate, sides)
        return self._kept[key]

    @cached_property
    def _reach(self) -> float:
        box = Box(self.walk, np.minimum(self.forecast, PROBE_SIDE))
        return max(tail.length for tail in tails(box, np.ones((*box.shape, self.walk.phases))))


def _moves_alone(walk: Walk, coordinate: int) -> bool:
    """Whether `coordinate` and the phase move alike on all faces of the other coordinates."""
    own_face = np.arange(len(walk.blocks)) & (1 << coordinate)
    for change in (-1, 0, 1):
        blocks = walk.blocks[:, walk.moves[:, coordinate] == change].sum(axis=1)
        if change == 0:
            blocks = blocks * (1 - np.eye(walk.phases))
        if not np.allclose(blocks, blocks[own_face], rtol=2 * EPS, atol=0):
            return False
    return True


def _everywhere(row: Array, power: int) -> Polynomial:
    """The function `row` × level^`power`."""
    return [(level, np.outer(np.arange(3) == power, row).astype(float)) for level in (0, 1)]
