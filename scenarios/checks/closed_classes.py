"""Whether a model has one closed class, so that its long run does not depend on its start."""

import numpy as np

from ..errors import ScenarioError
from ..fields.messages import within
from ..fields.reachability import Band, Pattern, closed_classes, closed_level_classes
from ..spec.models import BlockModel, Model, Queue
from ..spec.processes import Renewal

_MOST_JOINT_PHASES = 256


def require_one_class(model: Model) -> None:
    """Refuse a model with several closed classes. For a vector level only the phases are searched."""
    if isinstance(model, Queue):
        for key in ("arrival", "service"):
            with within(key):
                getattr(model, key).initial(model.discrete)
        several = _may_lock_in_step(model) and _several(_queue_bands(model), model.top)
    elif isinstance(model, BlockModel):
        several = _several(_block_bands(model), model.top)
    else:
        steps = [*model.steps, *(step for face in model.faces for step in face.steps)]
        several = closed_classes(np.any([step.block for step in steps], axis=0)) > 1
    if several:
        raise ScenarioError("has several closed classes, sets of states that never reach one another")


def _may_lock_in_step(queue: Queue) -> bool:
    """Whether to search for classes that arrivals and service form together, as two cycles can."""
    if isinstance(queue.service, Renewal) and not queue.discrete:
        return False  # the queue can always drain, and then forgets its service phase
    phases = queue.phases(0) * len(queue.service.matrices(queue.discrete)[0])
    return not queue.signed and queue.servers == 1 and phases <= _MOST_JOINT_PHASES


def _several(bands: list[Band], top: int | None) -> bool:
    last = bands[-1]
    climbs_away = top is None and np.any(last.up) and not np.any(last.down)  # unstable, which solvers report
    return not climbs_away and closed_level_classes(bands, top) > 1


def _block_bands(model: BlockModel) -> list[Band]:
    return [
        Band(
            entry.first,
            None if entry.down is None else entry.down != 0,
            entry.local != 0,
            None if entry.up is None else entry.up != 0,
        )
        for entry in model.levels
    ]


def _queue_bands(queue: Queue) -> list[Band]:
    """The moves of a queue with one server. A phase is (server off or on, arrival phase, service phase)."""
    D0, D1 = (matrix != 0 for matrix in queue.arrival.matrices(queue.discrete))
    S0, S1 = (matrix != 0 for matrix in queue.service.matrices(queue.discrete))
    waiting, frozen = np.eye(len(D0), dtype=bool), np.eye(len(S0), dtype=bool)

    def moves(level: int, on: bool) -> list[tuple[int, bool, Pattern]]:
        """Each change of level, whether the server stays on, and how the two phases move."""
        admitted = int(level != queue.capacity)
        if not on:
            parts = [(0, False, D0, frozen), (admitted, False, D1, frozen)]
        elif queue.discrete:
            parts = [(0, on, D0, S0), (admitted, on, D1, S0), (-1, on, D0, S1), (0, level > 1, D1, S1)]
        else:
            parts = [
                (0, on, D0, frozen),
                (admitted, on, D1, frozen),
                (0, on, waiting, S0),
                (-1, on, waiting, S1),
            ]
        return [(change, stays_on, np.kron(arrival, service)) for change, stays_on, arrival, service in parts]

    def band(level: int) -> Band:
        # A mode that the level rules out moves as the other does, so it adds no class.
        modes, phases = min(queue.n_policy, 2), len(D0) * len(S0)
        blocks = np.zeros((3, modes, phases, modes, phases), dtype=bool)
        for mode in range(modes):
            for change, on, pattern in moves(level, level >= queue.n_policy or (level > 0 and mode == 1)):
                blocks[change + 1, mode, :, (modes - 1) * on] |= pattern
        return Band(level, *blocks.reshape(3, modes * phases, -1))

    return [
        band(level) for level in sorted({0, 1, min(2, queue.n_policy), queue.n_policy, queue.capacity or 0})
    ]
