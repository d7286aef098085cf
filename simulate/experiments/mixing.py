"""What a long run must respect: the slow clocks of a model, and the places where a path could stay stuck.

Nothing here enters an estimate. It only decides where runs begin and how long they must be.
"""

from collections.abc import Callable
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ...scenarios import (
    Array,
    Banded,
    BlockModel,
    Feature,
    InputError,
    Law,
    Model,
    MultiQBD,
    Queue,
    Scenario,
    Start,
)
from ...scenarios.spec.features import BOTH_TIMES, MATRIX_QUEUES

_MOST_STARTS = 64
_SAMPLED_LEVELS = 64
_ZERO_RATE = 1e-13
"""An eigenvalue this small beside the largest rate is the zero of a generator, moved by rounding."""
_SLOW_TO_FILL = range(500, 10**6 + 1)
"""Capacities that an overloaded queue takes long to reach, but whose line still fits in memory."""
_POISSON = ("poisson", "exponential")

Fields = dict[str, Any]


def slowest_time(model: Model) -> float:
    """The longest time scale of the model's phases: of leaving one, or of forgetting where they began."""
    matrices = [np.atleast_2d(matrix) for matrix in _kind_of(model).phase_matrices(model)]
    generators = [matrix - model.discrete * np.eye(len(matrix)) for matrix in matrices]
    rates = -np.concatenate([np.linalg.eigvals(generator).real for generator in generators])
    rates = rates[rates > _ZERO_RATE * max(np.abs(generator).max() for generator in generators)]
    return max(float(model.discrete), float(1 / rates.min())) if len(rates) else 1.0


def long_run_starts(scenario: Scenario) -> list[Start]:
    """States to begin long runs from, spread out so that a chain that does not mix gives itself away."""
    fields = _kind_of(scenario.model).starts(scenario.model, scenario.starts)
    chosen = np.unique(np.linspace(0, len(fields) - 1, _MOST_STARTS).round().astype(int))
    return [Start.model_validate({"name": f"long run {index}"} | fields[index]) for index in chosen]


def rule_changes(model: Model) -> list[int]:
    """The levels, from 0 on, at which the model begins to behave in another way."""
    return sorted(_kind_of(model).rule_changes(model))


def wells(model: Model | BlockModel | Banded) -> list[int]:
    """Level 0, and each level at which a drift upward ends. A path can stay near one for very long."""
    return _block_wells(model) if isinstance(model, BlockModel | Banded) else [0]


def spread_phases(phases: int) -> Array:
    """Unit vectors of all phases, or of evenly spaced ones if there are many."""
    return np.eye(phases)[:: -(-phases // _MOST_STARTS)]


def _queue_matrices(queue: Queue) -> list[Array]:
    """Patience is left out: it may be long and never run out. A general law counts as one phase.

    Poisson streams count as one, since a rare class has no memory for a run to outlast.
    """
    poisson = {
        key: law for key, law in queue.laws.items() if key.endswith("arrival") and law.kind in _POISSON
    }
    laws = [law for key, law in queue.laws.items() if key != "patience" and key not in poisson]
    pairs = (law.matrices(queue.discrete) for law in laws if law.has_matrix_form)
    rates = [1 / _length_biased_mean(law) for law in laws if not law.has_matrix_form]
    rates += [sum(1 / law.moment(1) for law in poisson.values())] if poisson else []
    rates += [queue.retrial_rate] if queue.retrial_rate else []
    matrices = [matrix for quiet, event in pairs for matrix in (quiet, quiet + event)]
    return matrices + [np.array([[-rate]]) for rate in rates]


def _length_biased_mean(law: Law) -> float:
    """The mean of what is left of an interval at a random instant, but no less than that of a whole one."""
    mean, square = law.moment(1), law.moment(2)
    return max(mean, square / (2 * mean)) if np.isfinite(square) else mean


def _queue_starts(queue: Queue, _: Any) -> list[Fields]:
    if queue.signed:  # a unit vector need not lie on the orbit
        return [{"level": 0}]
    spreads = {key: spread_phases(vector.phases) for key, vector in queue.start_vectors(0).items()}
    level = {"level": queue.capacity if _fills_slowly(queue) else 0}
    return [level | dict(zip(spreads, vectors, strict=True)) for vectors in product(*spreads.values())]


def _fills_slowly(queue: Queue) -> bool:
    """Whether the queue stays nearly full in the long run, and a run from empty would be spent on the way."""
    if (queue.capacity or 0) not in _SLOW_TO_FILL or queue.features - BOTH_TIMES - MATRIX_QUEUES:
        return False
    gap, work = (law.moment(1, discrete=queue.discrete) for law in (queue.arrival, queue.service))
    return work > queue.servers * gap


def _queue_changes(queue: Queue) -> set[int]:
    return {0, min(queue.servers, queue.capacity or queue.servers), queue.n_policy, queue.capacity or 0}


def _lattice_matrices(model: MultiQBD) -> list[Any]:
    faces = [model.steps, *(face.steps for face in model.faces)]
    still = [sum(step.block for step in steps if not any(step.move)) for steps in faces]
    return still + [sum(step.block for step in steps) for steps in faces]


def _lattice_starts(model: MultiQBD, _: Any) -> list[Fields]:
    return [{"level": (0,) * model.dimensions, "phase": phase} for phase in spread_phases(model.phases())]


def _sampled_levels(model: BlockModel | Banded) -> list[int]:
    """Where the rules change, and levels spread over each entry whose rates change with the level."""
    levels, ends = set(model.thresholds()), [*(entry.first for entry in model.levels[1:]), model.top]
    for entry, end in zip(model.levels, ends, strict=True):
        if getattr(entry, "per_level", None) and end is not None:
            levels.update(np.linspace(entry.first, end, _SAMPLED_LEVELS).astype(int).tolist())
    return sorted(levels)


def _block_matrices(model: BlockModel | Banded) -> list[Array]:
    levels = (model.blocks(level) for level in _sampled_levels(model))
    return [one for blocks in levels for one in (blocks[0], _phase_process(blocks)) if one is not None]


def _block_starts(model: BlockModel, starts: tuple[Start, ...]) -> list[Fields]:
    if model.signed:
        return [{"level": starts[0].level, "phase": starts[0].phase} if starts else _on_orbit(model)]
    return [
        {"level": level, "phase": phase}
        for level in wells(model)
        for phase in spread_phases(model.phases(level))
    ]


def _block_changes(model: BlockModel) -> set[int]:
    return {*(entry.first for entry in model.levels), *wells(model)}


def _banded_changes(model: Banded) -> set[int]:
    """Also where each entry's longest jumps land, since those may be rare."""
    firsts = [entry.first for entry in model.levels]
    changes = set(firsts)
    for entry, last in zip(model.levels, [*(first - 1 for first in firsts[1:]), firsts[-1]], strict=True):
        moves = [step.move for step in entry.steps]
        changes |= {max(entry.first + min(moves), 0), max(last + max(moves), 0)}
    return changes


def _phase_process(blocks: dict[int, Array]) -> Array | None:
    """The sum of a level's blocks, if they are square."""
    is_square = all(block.shape == blocks[0].shape for block in blocks.values())
    return np.sum(list(blocks.values()), axis=0) if is_square else None


def _settled_phase(model: BlockModel | Banded, level: int) -> Array | None:
    """Where the phases would settle if the blocks stayed those of `level`."""
    if (matrix := _phase_process(model.blocks(level))) is None:
        return None
    size = len(matrix)
    generator = (matrix - model.discrete * np.eye(size)) / (np.abs(matrix).max() or 1)
    balance_and_total = np.hstack([generator, np.ones((size, 1))])
    return np.linalg.lstsq(balance_and_total.T, np.eye(size + 1)[-1])[0]


def _block_wells(model: BlockModel | Banded) -> list[int]:
    levels, rising = [0], False
    for level in _sampled_levels(model)[1:]:
        blocks = model.blocks(level)
        if (phase := _settled_phase(model, level)) is None and max(blocks) > 0:
            continue
        drift = 0 if phase is None else sum(move * (phase @ block).sum() for move, block in blocks.items())
        if rising and drift <= 0:
            levels.append(level)
        rising = drift > 0
    return levels


def _on_orbit(model: BlockModel) -> Fields:
    """A state of a signed model that is sure to be valid. An arbitrary phase vector need not be."""
    for entry in model.levels:
        for change, block in (-1, entry.down), (1, entry.up):
            if block is not None and np.linalg.matrix_rank(block, rtol=1e-12) == 1:
                row = block[np.abs(block.sum(axis=1)).argmax()]  # every such jump lands on this point
                return {"level": entry.first + change, "phase": row / row.sum()}
    for entry in sorted(model.levels, key=lambda entry: entry.down is None or entry.up is None):
        if (phase := _settled_phase(model, entry.first)) is not None:
            return {"level": entry.first, "phase": phase}
    raise InputError("the simulator knows no point on this model's orbit: give the scenario a start")


class _Kind(NamedTuple):
    phase_matrices: Callable[[Any], list[Array]]
    starts: Callable[[Any, tuple[Start, ...]], list[Fields]]
    rule_changes: Callable[[Any], set[int]]


_KINDS = {
    Feature.QUEUE: _Kind(_queue_matrices, _queue_starts, _queue_changes),
    Feature.BLOCKS: _Kind(_block_matrices, _block_starts, _block_changes),
    Feature.BANDED: _Kind(_block_matrices, _block_starts, _banded_changes),
    Feature.VECTOR_LEVEL: _Kind(_lattice_matrices, _lattice_starts, lambda _: {0}),
}


def _kind_of(model: Model) -> _Kind:
    (feature,) = model.features & _KINDS.keys()
    return _KINDS[feature]
