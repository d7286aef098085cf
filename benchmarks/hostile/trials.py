"""A seed decides a hostile model and one measure of it, whose right values the reference then gives."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from flint import arb, arb_mat, ctx

from qbdlab import scenarios as spec
from qbdlab.scenarios import Array, Measure, Scenario

from .finite import BITS, DOUBT, FiniteChain
from .infinite import EULER_DOUBT, InfiniteChain
from .models import STYLES, Drawn, draw_qbd, draw_queue

HIGHEST_STABLE_LOAD = 1 - 1e-9
"""Nearer to 1 the drawn load, which is rounded, does not tell whether there is a long run."""

Asked = tuple[Measure, Callable[[], Iterable[arb]]]
"""A measure, and how to compute its right values."""


@dataclass(frozen=True)
class Trial:
    """A scenario of one measure, and its right values."""

    description: str
    scenario: Scenario
    reference: Callable[[], Iterable[arb]]
    inverted: bool
    """Whether the reference inverts a transform, and so has an absolute error."""

    @cached_property
    def exact(self) -> Array:
        with ctx.workprec(BITS):
            return np.array([float(value) for value in self.reference()])

    @property
    def doubt(self) -> Array:
        """The error of `exact`, its rounding to a float included."""
        size = np.abs(self.exact)
        return np.spacing(size) + (EULER_DOUBT * np.maximum(1, size) if self.inverted else DOUBT)

    def __str__(self) -> str:
        return self.description


def draw(seed: int) -> Trial:
    """The trial of this seed. Three in four have a highest level."""
    rng = np.random.default_rng(seed)
    style, discrete, queue = str(rng.choice(STYLES)), bool(rng.random() < 0.4), bool(rng.random() < 0.6)
    top = int(rng.integers(2, 5)) if rng.random() < 0.75 else None
    if top and not queue and rng.random() < 0.2:
        top = 20  # long enough for the closed forms of a run of levels
    drawn = (draw_queue if queue else draw_qbd)(rng, style, discrete, top)
    start = int(rng.integers(top + 1)) if top else 0
    questions = _of_finite(rng, drawn, top, start) if top else _of_infinite(rng, drawn)
    name = str(rng.choice(list(questions)))
    measure, reference = questions[name]

    def first(size: int) -> Array:
        return np.eye(size)[0]

    if drawn.service is None:
        phases = {"phase": first(drawn.phases)}
    else:
        size = len(drawn.service[0])
        phases = {"arrival_phase": first(drawn.phases // size), "service_phase": first(size)}
    starts = [spec.Start(name="start", level=start, **phases)] if measure.from_starts else []
    model = f"{'queue' if queue else 'QBD'} of {top or 'endless'} levels"
    return Trial(
        f"{style}, {'slotted ' * discrete}{model}, {name}",
        Scenario(model=drawn.model, starts=starts, measures=[measure]),
        reference,
        inverted=top is None and not discrete and name.endswith("at a time"),
    )


def _of_finite(rng: np.random.Generator, drawn: Drawn, top: int, start: int) -> dict[str, Asked]:
    chain = partial(FiniteChain, drawn, top, start)
    time, levels = _time(rng, drawn.model.discrete), [0, 1, top]
    at, each = {"name": "m", "at": [time]}, {"name": "m", "levels": levels}

    def on_levels(row: Callable[[FiniteChain], arb_mat]) -> Callable[[], list[arb]]:
        return lambda: _on_levels(chain(), row, levels)[:-1]

    def mean(row: Callable[[FiniteChain], arb_mat]) -> Callable[[], list[arb]]:
        return lambda: _on_levels(chain(), row, [])

    questions: dict[str, Asked] = {
        "levels": (spec.LevelDistribution(**each), on_levels(lambda one: one.stationary)),
        "reward rate": (spec.Reward(name="m", per_level=1), mean(lambda one: one.stationary)),
        "levels at a time": (spec.LevelDistribution(**each | at), on_levels(lambda one: one.at(time))),
        "mean at a time": (spec.MeanLevel(**at), mean(lambda one: one.at(time))),
        "reward at a time": (spec.Reward(per_level=1, **at), mean(lambda one: one.occupation(time))),
        "deviation": (spec.Deviation(**each), on_levels(lambda one: one.deviation(None))),
        "deviation at a time": (spec.Deviation(**each | at), on_levels(lambda one: one.deviation(time))),
        "passage": (spec.FirstPassage(**each), lambda: map(chain().passage_time, levels)),
    }
    if drawn.service is not None:
        customer = int(10 ** rng.uniform(0, 2 if rng.random() < 0.7 else 7))
        questions["loss"] = spec.LossProbability(name="m"), lambda: [chain().loss_probability()]
        questions |= _waits("", chain, time, None) | _waits(" of a customer", chain, time, customer)
    return questions


def _of_infinite(rng: np.random.Generator, drawn: Drawn) -> dict[str, Asked]:
    levels, few = [0, 1, 5], int(rng.integers(1, 6))
    each, questions = {"name": "m", "levels": levels}, {}
    time = _time(rng, drawn.model.discrete)
    # Within a few slots or arrivals no high level is reached. That many stages make a random epoch certain.
    cut, chain = partial(FiniteChain, drawn, few + 1, 0), partial(InfiniteChain, drawn)
    if drawn.model.discrete:
        measure = spec.LevelDistribution(**each, at=[few], stages=few + 1)
        questions["levels at a slot"] = (
            measure,
            lambda: _on_levels(cut(), lambda one: one.at(few), levels)[:-1],
        )
    else:
        at = {"name": "m", "at": [time]}
        questions |= {
            "levels at a time": (spec.LevelDistribution(**each | at), lambda: chain().at(time, levels)[:-1]),
            "mean at a time": (spec.MeanLevel(**at), lambda: chain().at(time, [])),
            "reward at a time": (spec.Reward(per_level=1, **at), lambda: chain().at(time, [], True)),
        }
    if drawn.load < HIGHEST_STABLE_LOAD:
        questions["levels"] = spec.LevelDistribution(**each), lambda: chain().stationary(levels)[:-1]
        questions["mean"] = spec.MeanLevel(name="m"), lambda: chain().stationary([])
    if drawn.service is not None:
        questions |= _waits(" of a customer", cut, time, few, stages=few)
    return questions


def _waits(
    whose: str, chain: Callable[[], FiniteChain], x: float, customer: int | None, stages: int | None = None
) -> dict[str, Asked]:
    keys = {"name": "m", "customers": customer and [customer], "stages": stages}
    return {
        f"wait{whose}": (
            spec.WaitingTime(x=[0, x], **keys),
            lambda: map(partial(chain().wait, customer), [0, x]),
        ),
        f"mean wait{whose}": (spec.MeanWaitingTime(**keys), lambda: [chain().wait(customer, None)]),
    }


def _on_levels(chain: FiniteChain, row: Callable[[FiniteChain], arb_mat], levels: list[int]) -> list[arb]:
    """The sum of a row over each of `levels`, and last its sum weighted by the level."""
    functions = [*(level.__eq__ for level in levels), float]
    weights = row(chain)
    return [(weights * chain.column(function))[0, 0] for function in functions]


def _time(rng: np.random.Generator, discrete: bool) -> float:
    """As often as not a time that is extremely short or long."""
    if discrete:
        return int(10 ** rng.uniform(0, 3 if rng.random() < 0.5 else 12))
    return 10 ** (rng.uniform(-2, 3) if rng.random() < 0.5 else rng.uniform(-9, 15))
