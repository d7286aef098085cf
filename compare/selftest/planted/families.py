"""Misreadings of banded chains, level-dependent QBDs, fluid queues and general laws. See `misreadings.py`."""

from collections.abc import Callable

import numpy as np

from ....scenarios import QBD, Band, Banded, Exponential, Feature, Fluid, Gamma, Jump, Queue, Scenario

_MOST_OWN_LEVELS = 10


def jumps_as_single_steps(scenario: Scenario) -> Scenario | None:
    """A jump up by k is taken for steps of one at k times its rate, which keeps the drift."""
    model = scenario.model
    if not isinstance(model, Banded) or model.discrete:
        return None
    last = model.levels[-1]
    rising = np.sum([step.move * step.block for step in last.steps if step.move > 0], axis=0)
    steps = {step.move: step.block for step in last.steps if step.move <= 0} | {1: rising}
    steps[0] = steps[0] - np.diag(np.sum([block.sum(axis=1) for block in steps.values()], axis=0))
    return (
        _with_model(scenario, levels=[*model.levels[:-1], _band(last.first, steps)])
        if model.top is None
        else None
    )


def blocked_below_zero(scenario: Scenario) -> Scenario | None:
    """A step that would pass level 0 leaves the level as it is, where it should end at 0."""
    model = scenario.model
    if not isinstance(model, Banded) or len({entry.phases for entry in model.levels}) > 1:
        return None
    entries = []
    for level in model.thresholds():
        steps: dict[int, np.ndarray] = {0: np.zeros((model.phases(level),) * 2)}
        for step in model.entry(level).steps:
            move = step.move if level + step.move >= 0 else 0
            steps[move] = steps.get(move, 0) + step.block
        entries.append(_band(level, steps))
    return _with_model(scenario, levels=entries)


def slopes_from_the_entry(scenario: Scenario) -> Scenario | None:
    """The n of `per_level` counts from the entry's first level, and not from level 0."""
    model = scenario.model
    if not isinstance(model, QBD) or not ((last := model.levels[-1]).per_level and last.first):
        return None
    blocks = {key: getattr(last, key) for key in ("down", "local", "up")}
    for key, slope in last.per_level:
        if slope is not None:
            blocks[key] = (0 if blocks[key] is None else blocks[key]) - last.first * slope
    return _with_model(scenario, levels=[*model.levels[:-1], last.replace(**blocks)])


def rates_frozen_early(scenario: Scenario) -> Scenario | None:
    """Rates that grow with the level are held constant from level 10 on, to make a plain QBD."""
    model = scenario.model
    if not isinstance(model, QBD) or not model.levels[-1].per_level or model.top is not None:
        return None
    level = max(_MOST_OWN_LEVELS, model.levels[-1].first + 1)
    down, local, up = (model.blocks(level).get(move) for move in (-1, 0, 1))
    return _with_model(
        scenario, levels=[*model.levels, {"from": level, "down": down, "local": local, "up": up}]
    )


def still_phases_censored(scenario: Scenario) -> Scenario | None:
    """The phases in which a fluid level stands still are censored, and their time is never put back."""
    model = scenario.model
    if not isinstance(model, Fluid) or model.net_rates.all():
        return None
    return _with_model(scenario, generator=model.generator * np.where(model.net_rates, 1, 1e3)[:, None])


def fluid_at_unit_speed(scenario: Scenario) -> Scenario | None:
    """The generator is divided by the net rates, as for Ψ, and the density is never scaled back."""
    model = scenario.model
    if not isinstance(model, Fluid):
        return None
    speeds = np.where(model.net_rates, np.abs(model.net_rates), 1)
    parts = {key: getattr(model, key) / speeds for key in ("inflow", "outflow")}
    return _with_model(scenario, generator=model.generator / speeds[:, None], **parts)


def two_moment_fit(scenario: Scenario) -> Scenario | None:
    """A general service law is replaced by the gamma law with the same mean and variance."""
    model = scenario.model
    if not isinstance(model, Queue) or Feature.GENERAL_LAW not in model.features or model.classes:
        return None
    law = model.service
    if law.has_matrix_form or not 0 < law.squared_cv() < np.inf:
        return None
    return _with_model(scenario, service=Gamma(mean=law.moment(1), scv=law.squared_cv()))


def general_arrivals_as_poisson(scenario: Scenario) -> Scenario | None:
    """A general law of arrivals is replaced by a Poisson stream of the same rate."""
    model = scenario.model
    if not isinstance(model, Queue) or model.classes or model.arrival.has_matrix_form:
        return None
    return _with_model(scenario, arrival=Exponential(rate=1 / model.arrival.moment(1)))


def _band(first: int, steps: dict[int, np.ndarray]) -> Band:
    return Band(first=first, steps=tuple(Jump(move=move, block=block) for move, block in steps.items()))


def _with_model(scenario: Scenario, **changes: object) -> Scenario:
    return scenario.replace(model=scenario.model.replace(**changes))


MISREADINGS: tuple[Callable[[Scenario], Scenario | None], ...] = (
    jumps_as_single_steps,
    blocked_below_zero,
    slopes_from_the_entry,
    rates_frozen_early,
    still_phases_censored,
    fluid_at_unit_speed,
    two_moment_fit,
    general_arrivals_as_poisson,
)
