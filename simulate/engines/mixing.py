"""What a long run must respect: the slow clocks of a model, and the places where a path could stay stuck.

Nothing here enters an estimate. It only decides where replications begin and how long they must be.
"""

from itertools import product

import numpy as np

from ...scenarios import Array, BlockModel, InputError, Levels, Model, MultiQBD, Queue, Scenario, Start

_MOST_ORIGINS = 64


def slowest_time(model: Model) -> float:
    """The longest time scale of the model's phases: of leaving one, or of forgetting where they began."""
    if isinstance(model, Queue):
        pairs = [process.matrices(model.discrete) for process in (model.arrival, model.service)]
        pairs = [(quiet, quiet + event) for quiet, event in pairs]
    elif isinstance(model, MultiQBD):
        groups = [model.steps, *(face.steps for face in model.faces)]
        still = [sum(step.block for step in steps if not any(step.move)) for steps in groups]
        pairs = [
            (local, sum(step.block for step in steps)) for local, steps in zip(still, groups, strict=True)
        ]
    else:
        pairs = [(entry.local, _phase_process(entry)) for entry in model.levels]
    matrices = [np.atleast_2d(matrix) for pair in pairs for matrix in pair if matrix is not None]
    generators = [matrix - model.discrete * np.eye(len(matrix)) for matrix in matrices]
    rates = -np.concatenate([np.linalg.eigvals(generator).real for generator in generators])
    rates = rates[rates > 1e-13 * max(np.abs(generator).max() for generator in generators)]
    return max(float(model.discrete), float(1 / rates.min())) if len(rates) else 1.0


def origins(scenario: Scenario) -> list[Start]:
    """States to begin long runs from, spread out so that a chain that does not mix gives itself away."""
    model = scenario.model
    if isinstance(model, Queue) and model.signed:
        fields = [{"level": 0}]
    elif isinstance(model, Queue):
        arrival, service = (
            _spread(len(one.matrices(model.discrete)[0])) for one in (model.arrival, model.service)
        )
        fields = [{"level": 0, "arrival_phase": a, "service_phase": s} for a, s in product(arrival, service)]
    elif isinstance(model, MultiQBD):
        fields = [{"level": (0,) * model.dimensions, "phase": phase} for phase in _spread(model.phases())]
    elif model.signed:
        fields = [{"level": start.level, "phase": start.phase} for start in scenario.starts[:1]] or [
            _on_orbit(model)
        ]
    else:
        levels = _attractors(model)
        fields = [
            {"level": level, "phase": phase} for level in levels for phase in _spread(model.phases(level))
        ]
    chosen = np.unique(np.linspace(0, len(fields) - 1, _MOST_ORIGINS).round().astype(int))
    return [Start.model_validate({"name": f"origin {index}"} | fields[index]) for index in chosen]


def _spread(phases: int) -> Array:
    return np.eye(phases)[:: -(-phases // _MOST_ORIGINS)]


def _phase_process(entry: Levels) -> Array | None:
    """The sum of an entry's blocks, if they are square."""
    blocks = [block for block in (entry.down, entry.local, entry.up) if block is not None]
    return np.sum(blocks, axis=0) if all(block.shape == entry.local.shape for block in blocks) else None


def _settled_phase(model: BlockModel, entry: Levels) -> Array | None:
    """Where the phases would settle if the level stayed within `entry`."""
    if (matrix := _phase_process(entry)) is None:
        return None
    size = len(matrix)
    balance = np.hstack(
        [(matrix - model.discrete * np.eye(size)) / (np.abs(matrix).max() or 1), np.ones((size, 1))]
    )
    return np.linalg.lstsq(balance.T, np.eye(size + 1)[-1])[0]


def _attractors(model: BlockModel) -> list[int]:
    """Level 0, and each level at which a drift upward ends."""
    levels, rising = [0], False
    for entry in model.levels[1:]:
        if (phase := _settled_phase(model, entry)) is None and entry.up is not None:
            continue
        up, down = (
            0 if block is None or phase is None else (phase @ block).sum() for block in (entry.up, entry.down)
        )
        if rising and up <= down:
            levels.append(entry.first)
        rising = up > down
    return levels


def _on_orbit(model: BlockModel) -> dict[str, object]:
    """A state of a signed model that is sure to be valid. An arbitrary phase vector need not be."""
    for entry in model.levels:
        for change, block in (-1, entry.down), (1, entry.up):
            if block is not None and np.linalg.matrix_rank(block, rtol=1e-12) == 1:
                row = block[np.abs(block.sum(axis=1)).argmax()]
                return {"level": entry.first + change, "phase": row / row.sum()}
    for entry in sorted(model.levels, key=lambda entry: entry.down is None or entry.up is None):
        if (phase := _settled_phase(model, entry)) is not None:
            return {"level": entry.first, "phase": phase}
    raise InputError("the simulator knows no point on this model's orbit: give the scenario a start")
