"""The regenerative experiment: its survey, which chooses the strata and audits plain runs, and its runs."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ....scenarios import Array, Scenario, questions
from ...engines.tables.engine import TabulatedEngine
from ...experiments.mixing import long_run_starts
from ...experiments.ratios import point_numbers
from ...kernels import Booleans, Integers
from ..experiment import (
    Design,
    Sample,
    SteeredExperiment,
    Survey,
    jackknife,
)
from ..screening import Screening, screen_long_run
from .audit import audit, seldom_seen
from .controls import ControlledMeans
from .embedded_chain import EmbeddedChain
from .error_bounds import max_bias, max_unseen_effect
from .excursions import draw_excursions
from .layout import Layout, candidate_tops, required_levels
from .strata import Strata, first_milestones, first_regeneration_states
from .targets import Target

_SURVEY_BATCHES, _BATCHES = 24, 64
_SURVEY_EXCURSIONS = 64
"""In a batch of the survey, from each state. The least likely common jump then comes dozens of times."""
_SURVEY_STEPS = 4000
"""Where excursions are long, a batch has only so many steps of them, but at least one excursion."""
_TRIAL_BATCHES = 6
_LEAST_SIZE = 200_000
_OVERRUN = 20
"""A run fails that takes so many times the events planned."""
_MOST_ROUNDS = 4
_MOST_SLOTS = 120_000
"""With more, the batches of tallies take over 60 MB, and the jackknife takes seconds."""
_SHARE_OF_HEAVY_TAIL, _LONG_TAIL = 0.5, 500
_GOOD_SURVEY = 0.05
"""With no relative error above this, no other top is tried."""


class _Drawn(NamedTuple):
    strata: Strata
    per_batch: Integers
    steps: Array
    """Of an excursion in each stratum."""
    chain: EmbeddedChain
    partial_chains: Iterator[EmbeddedChain]
    """Each from all batches but one."""


class RegenerativeExperiment(SteeredExperiment):
    """The stationary measures, passage times and deviations of a tabulated model."""

    name = "regenerative"
    nominal_speed = 5e7

    def __init__(self, scenario: Scenario, engine: TabulatedEngine) -> None:
        self._scenario, self._engine, self._spent = scenario, engine, 0
        self._layouts: dict[tuple[int, bool], Layout] = {}
        grids = zip(scenario.measures, point_numbers(scenario), strict=True)
        served = [grid for one, grid in grids if one.long_run or one.question == questions.MEAN_PASSAGE_TIME]
        self.points = np.concatenate([np.zeros(0, np.int64), *(grid.ravel() for grid in served)])

    def screen(self, planned: float, rng: np.random.Generator) -> Screening:
        if required_levels(self._scenario):
            return super().screen(planned, rng)
        return screen_long_run(self._engine, long_run_starts(self._scenario)[0], planned, rng)

    def survey(self, most_events: int, rng: np.random.Generator) -> Survey:
        self._spent, best = 0, None
        tops = candidate_tops(self._scenario, self._engine)
        for tried, (top, heavy_tail) in enumerate(tops):
            limit = self._spent + (most_events - self._spent) // (len(tops) - tried)
            with np.errstate(all="ignore"):  # what cannot be told is NaN
                found = self._survey_one(self._layout(top, heavy_tail), limit, rng)
            if found and (best is None or _merit(found) > _merit(best)):
                best = found
            if best and _relative_error(best.sample) <= _GOOD_SURVEY:
                break
        return (best or Survey(None, None, [], 0))._replace(events=self._spent)

    def run(self, design: Design, size: int, rng: np.random.Generator) -> Sample:
        layout, self._spent = self._layout(design["top"], design["heavy tail"]), 0
        with np.errstate(all="ignore"):
            most_events = _OVERRUN * (size + design["overhead"])
            if drawn := self._draw_by_design(layout, design, size, _BATCHES, most_events, rng):
                return self._sample(layout, drawn, size)
        return Sample.failed(len(self.points), size, self._spent)

    def _survey_one(self, layout: Layout, limit: int, rng: np.random.Generator) -> Survey | None:
        if not layout.sound or (explored := self._explore(layout, limit, rng)) is None:
            return None
        design = _design(layout, explored)
        size = design["least size"]
        if (drawn := self._draw_by_design(layout, design, size, _SURVEY_BATCHES, limit, rng)) is None:
            return None
        audits = [(self._places(target), audit(layout, drawn.chain, target)) for target in layout.targets]
        return Survey(design, self._sample(layout, drawn, size), audits, 0)

    def _draw_by_design(
        self, layout: Layout, design: Design, size: int, batches: int, limit: int, rng: np.random.Generator
    ) -> _Drawn | None:
        regenerating = np.isin(np.arange(layout.graph.size), design["regeneration states"])
        wanted = np.maximum(design["fewest excursions"], size * np.array(design["excursions an event"]))
        per_batch = np.ceil(wanted / batches).astype(np.int64)
        return self._draw(layout, _strata(layout, regenerating), per_batch, batches, limit, rng)

    def _layout(self, top: int, heavy_tail: bool) -> Layout:
        if (top, heavy_tail) not in self._layouts:
            self._layouts[top, heavy_tail] = Layout(self._scenario, self._engine, top, heavy_tail)
        return self._layouts[top, heavy_tail]

    def _places(self, target: Target) -> Integers:
        return np.searchsorted(self.points, target.points)

    def _explore(self, layout: Layout, limit: int, rng: np.random.Generator) -> _Drawn | None:
        """Add regeneration states until every node that matters is well seen. None if that cannot be had."""
        graph = layout.graph
        regenerating = first_regeneration_states(graph, first_milestones(graph, layout.required_levels))
        for rounds in range(1, _MOST_ROUNDS + 1):
            strata = _strata(layout, regenerating)
            if strata.slots > _MOST_SLOTS:
                return None
            needed = np.append(layout.needed[strata.nodes], np.ones(len(layout.delayed), bool))
            if not (trial := self._draw(layout, strata, 1 * needed, _TRIAL_BATCHES, limit, rng)):
                return None
            affordable = np.nan_to_num(_SURVEY_STEPS / trial.steps).clip(1, _SURVEY_EXCURSIONS)
            drawn = self._draw(layout, strata, affordable.astype(int) * needed, _SURVEY_BATCHES, limit, rng)
            if drawn is None:
                return None
            seldom = seldom_seen(layout, drawn.chain, _SURVEY_BATCHES * drawn.per_batch)
            if not seldom.any():
                return drawn
            regenerating = ~graph.in_tail if rounds == _MOST_ROUNDS - 1 else regenerating | seldom
        return None

    def _draw(
        self, layout: Layout, strata: Strata, per_batch: Integers, batches: int, limit: int, rng: Any
    ) -> _Drawn | None:
        """None if the events spent in all would pass `limit`."""
        aged = bool(layout.stationary and layout.stationary.deviations)
        rules = layout.tail_rule, layout.ratios.wait_limits
        tallies, steps = draw_excursions(strata, *rules, per_batch, batches, aged, limit - self._spent, rng)
        self._spent += steps
        if tallies is None:
            return None
        means = ControlledMeans(strata, tallies.counts)
        (counts, partial_counts), (ages, partial_ages) = means.of(tallies.counts), means.of(tallies.aged)
        chain = partial(EmbeddedChain, strata, layout.yields)
        return _Drawn(
            strata, per_batch, tallies.steps, chain(counts, ages), map(chain, partial_counts, partial_ages)
        )

    def _values(self, layout: Layout, chain: EmbeddedChain) -> Array:
        values = np.empty(len(self.points))
        for target in layout.targets:
            values[self._places(target)] = target.values(chain)
        return values

    def _sample(self, layout: Layout, drawn: _Drawn, size: int) -> Sample:
        whole = self._values(layout, drawn.chain)
        values = jackknife(whole, (self._values(layout, chain) for chain in drawn.partial_chains))
        values[:, whole == 0] = np.nan  # only reachability proves a zero

        unseen, bias = np.zeros(len(self.points)), np.zeros(len(self.points))
        for target in layout.targets:
            places = self._places(target)
            bias[places] = max_bias(layout, target, drawn.chain, whole[places])
        if layout.stationary:
            excursions = len(values) * drawn.per_batch
            unseen[self._places(layout.stationary)] = max_unseen_effect(layout, drawn.chain, excursions)
        return Sample(values, unseen, bias, size, self._spent)


def _strata(layout: Layout, regenerating: Booleans) -> Strata:
    milestones = first_milestones(layout.graph, layout.required_levels)
    return Strata(layout.graph, layout.counters, milestones, regenerating, layout.delayed)


def _relative_error(sample: Any) -> float:
    """That of a typical point, or more if some are far worse."""
    with np.errstate(all="ignore"):
        error = sample.values.std(axis=0) / np.sqrt(len(sample.values)) / np.abs(sample.values.mean(axis=0))
    known = error[np.isfinite(error)]
    return float(known.clip(max=1).mean()) if len(known) else np.inf


def _merit(survey: Any) -> float:
    return -(_relative_error(survey.sample) ** 2) * survey.sample.size


def _design(layout: Layout, drawn: _Drawn) -> Design:
    """Share the events out: a third by frequency, a third by level, and a third evenly among the strata."""
    strata, steps, needed = drawn.strata, np.maximum(drawn.steps, 1), drawn.per_batch > 0
    level = np.append(layout.graph.level[strata.nodes], np.zeros(len(layout.delayed), int))
    shares = []
    for target in layout.targets:
        work = np.nan_to_num(target.frequencies(drawn.chain, steps)[0] * steps, posinf=0)
        shares += [work, np.nan_to_num(work / np.bincount(level, work)[level]), 1.0 * (work > 0)]
    share = np.sum([one / one.sum() for one in shares if one.any()] or [1.0 * needed], axis=0)
    at_top = needed & (level == layout.graph.top)
    if layout.tail and layout.heavy_tail and share[at_top].any():
        # They alone show how often the tail is entered, which matters the more the longer it is.
        wanted = _SHARE_OF_HEAVY_TAIL * min(layout.tail.decay_length / _LONG_TAIL, 1)
        share[at_top] *= max(wanted * share.sum() / share[at_top].sum(), 1)
    if layout.delayed:
        share[strata.states :] = share.sum() * steps[strata.states :] / steps[strata.states :].sum()
    fewest = _SURVEY_BATCHES * drawn.per_batch
    short = drawn.per_batch == _SURVEY_EXCURSIONS
    return {
        "top": layout.graph.top,
        "heavy tail": layout.heavy_tail,
        "regeneration states": strata.nodes.tolist(),
        "fewest excursions": fewest.tolist(),
        "excursions an event": (needed * share / share.sum() / steps).tolist(),
        "overhead": int(np.maximum(fewest, _BATCHES * needed) @ steps),
        "least size": int(max(2 * (fewest * short) @ steps, _LEAST_SIZE)),
    }
