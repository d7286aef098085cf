"""Whether the arrival and service phases of a queue with one server lock into several closed classes."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...checks.closed_classes import Pattern, Regime, has_several_classes


class _Move(NamedTuple):
    """The change of level, whether the server is left on, and the moves of the two phases."""

    change: int
    on: bool
    arrival: Pattern
    service: Pattern


@dataclass(frozen=True)
class SingleServerMoves:
    """Which moves a queue can make. `D0` and `D1` are those of the arrivals, and `S0` and `S1` of service."""

    D0: Pattern
    D1: Pattern
    S0: Pattern
    S1: Pattern
    discrete: bool
    capacity: int | None
    n_policy: int

    def has_several_classes(self) -> bool:
        """Whether the queue has more than one closed class."""
        rules_change = {0, 1, min(2, self.n_policy), self.n_policy, self.capacity or 0}
        return has_several_classes([self._regime(level) for level in sorted(rules_change)], self.capacity)

    def _regime(self, level: int) -> Regime:
        """The moves out of `level`. A phase is (server off or on, arrival phase, service phase)."""
        modes, phases = min(self.n_policy, 2), len(self.D0) * len(self.S0)
        blocks = np.zeros((3, modes, phases, modes, phases), dtype=bool)
        for mode in range(modes):
            # A mode that the level rules out moves as the other does, so it adds no class.
            on = level >= self.n_policy or (level > 0 and mode == 1)
            for move in self._moves(level, on):
                next_mode = modes - 1 if move.on else 0
                blocks[move.change + 1, mode, :, next_mode] |= np.kron(move.arrival, move.service)
        down, local, up = blocks.reshape(3, modes * phases, -1)
        return Regime(level, down, local, up)

    def _moves(self, level: int, on: bool) -> list[_Move]:
        same_arrival, same_service = np.eye(len(self.D0), dtype=bool), np.eye(len(self.S0), dtype=bool)
        admitted = int(level != self.capacity)
        if on and self.discrete:  # in a slot both phases move
            return [
                _Move(0, True, self.D0, self.S0),
                _Move(admitted, True, self.D1, self.S0),
                _Move(-1, True, self.D0, self.S1),
                _Move(0, level > 1, self.D1, self.S1),  # the departure comes first, and may empty the system
            ]
        moves = [_Move(0, on, self.D0, same_service), _Move(admitted, on, self.D1, same_service)]
        if on:
            moves += [_Move(0, True, same_arrival, self.S0), _Move(-1, True, same_arrival, self.S1)]
        return moves
