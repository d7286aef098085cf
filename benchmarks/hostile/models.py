"""Small models that are hard on floating point, each as a qbdlab model and as a list of transitions.

The drawn rates are the truth. The diagonals that the model is given are their rounded sums, as a user's are.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from qbdlab.scenarios import MAP, PH, QBD, Array, Exponential, Levels, Queue

STYLES = ("stiff", "slow phases", "rare phase", "load near 1", "mild")
OF_SEVERAL_PHASES = ("slow phases", "rare phase")
LARGEST_CHANCE = 0.1
"""Of one transition in a slot, so that no row of up to eight of them sums to more than 1."""


class Move(NamedTuple):
    """A transition between two states (level, phase). Its weight is the exact product of `factors`."""

    source: tuple[int, int]
    target: tuple[int, int]
    factors: tuple[float, ...]
    arrival: bool = False
    ahead: int | None = None
    """For an admitted arrival, the departures that it waits for."""


class Drawn(NamedTuple):
    """A model, and what the reference needs to know of it."""

    model: Queue | QBD
    phases: int
    """On each level. A queue's phase is arrival phase × service phases + service phase."""
    moves: Callable[[int], Iterator[Move]]
    """The transitions of the model when it is cut at a given level."""
    load: float
    service: tuple[Array, Array] | None = None
    """A queue's transitions without and with a departure, when all servers are busy."""


def draw_qbd(rng: np.random.Generator, style: str, discrete: bool, top: int | None) -> Drawn:
    """A QBD with the same blocks on every level, which stays put where it would leave its range."""
    phases = int(rng.integers(1 + (style in OF_SEVERAL_PHASES), 4))
    local, up = _process(rng, style, discrete, phases)
    down = _process(rng, style, discrete, phases)[1]
    phase_process = local + up + down
    up, down = _at_load(_load(rng, style), _rate(up, phase_process) / _rate(down, phase_process), up, down)
    load = _rate(up, local + up + down) / _rate(down, local + up + down)

    def moves(top: int) -> Iterator[Move]:
        for level, (step, block) in product(range(top + 1), {-1: down, 0: local, 1: up}.items()):
            for i, j in np.argwhere(block) if 0 <= level + step <= top else ():
                yield Move((level, i), (level + step, j), (block[i, j],))

    levels = [
        Levels(first=0, local=_with_diagonal(local, up, discrete), up=up),
        Levels(first=1, down=down, local=_with_diagonal(local, up + down, discrete), up=up),
    ]
    if top is not None:
        levels.append(Levels(first=top, down=down, local=_with_diagonal(local, down, discrete)))
    return Drawn(QBD(levels=levels, time=_time(discrete)), phases, moves, load)


def draw_queue(rng: np.random.Generator, style: str, discrete: bool, top: int | None) -> Drawn:
    """MAP arrivals, and MAP service, phase-type service or two exponential servers."""
    kind = rng.choice(["map", "ph"] if discrete or top is None else ["map", "ph", "two servers"])
    servers = 2 if kind == "two servers" else 1
    D0, D1 = _process(rng, style, discrete, int(rng.integers(1 + (style in OF_SEVERAL_PHASES), 3)))
    S0, S1 = _process(rng, style, discrete, 1 if servers > 1 else int(rng.integers(1, 3)))
    if kind == "ph":
        S1 = np.outer(S1.sum(axis=1), np.eye(len(S1))[0])
    D1, S1 = _at_load(_load(rng, style), _rate(D1, D0 + D1) / (servers * _rate(S1, S0 + S1)), D1, S1)
    load = _rate(D1, D0 + D1) / (servers * _rate(S1, S0 + S1))

    # Phase-type exit rates reach the solvers only as row sums, in which they may cancel.
    services = {
        "map": lambda: MAP(D0=_with_diagonal(S0, S1, discrete), D1=S1),
        "ph": lambda: PH(alpha=np.eye(len(S0))[0], T=_with_diagonal(S0, S1, discrete)),
        "two servers": lambda: Exponential(rate=S1[0, 0]),
    }
    queue = Queue(
        arrival=MAP(D0=_with_diagonal(D0, D1, discrete), D1=D1),
        service=services[kind](),
        servers=servers,
        capacity=top,
        time=_time(discrete),
    )
    moves = partial(_queue_moves, (D0, D1), (S0, S1), servers, discrete)
    return Drawn(queue, len(D0) * len(S0), moves, load, (S0, servers * S1))


def _queue_moves(
    arrivals: tuple[Array, Array], service: tuple[Array, Array], servers: int, discrete: bool, top: int
) -> Iterator[Move]:
    """In a slot both processes move at once, and a departure makes room for an arrival."""
    size = len(service[0])
    for level, a, s in product(range(top + 1), range(len(arrivals[0])), range(size)):
        coming = list(_steps(arrivals, a, discrete))
        going = [(*step[:2], (*step[2], min(level, servers))) for step in _steps(service, s, discrete)]
        if discrete:
            pairs = product(coming, going if level else [(s, 0, ())])
        else:
            pairs = [*product(coming, [(s, 0, ())]), *product([(a, 0, ())], going if level else [])]
        for (next_a, arrives, first), (next_s, leaves, second) in pairs:
            admitted = arrives and level - leaves < top
            target = level - leaves + admitted, next_a * size + next_s
            ahead = max(level - leaves - servers + 1, 0) if admitted else None
            yield Move((level, a * size + s), target, (*first, *second), bool(arrives), ahead)


def _steps(process: tuple[Array, Array], phase: int, discrete: bool) -> Iterator[tuple[int, int, tuple]]:
    """The next phase, the number of events and the factors. In slots, staying is 1 less each other step."""
    steps = [
        (int(j), events, (process[events][phase, j],))
        for events in (0, 1)
        for j in np.flatnonzero(process[events][phase])
    ]
    yield from steps
    if discrete:
        yield phase, 0, (1.0,)
        yield from ((phase, 0, (-1.0, *factors)) for _, _, factors in steps)


def _process(rng: np.random.Generator, style: str, discrete: bool, phases: int) -> tuple[Array, Array]:
    """The transitions without an event, less the diagonal, and those with one."""
    decades = 12 if style == "stiff" else 1
    quiet, event = 10 ** rng.uniform(-decades, 0, (2, phases, phases))
    quiet *= 1 - np.eye(phases)
    event *= np.eye(phases) if style != "mild" or rng.random() < 0.5 else 1
    if style == "rare phase":
        quiet[:, -1] *= 10 ** rng.uniform(-12, -5)
        quiet[-1] *= 10 ** rng.uniform(-6, 0)
        event[-1] *= 10 ** rng.uniform(-4, 0)
    if style == "slow phases":
        quiet *= 10 ** rng.uniform(-13, -4)
    unit = LARGEST_CHANCE if discrete else 1e6 if style in ("stiff", "slow phases") else 1
    return unit * quiet, unit * event


def _load(rng: np.random.Generator, style: str) -> float | None:
    """None leaves the load as the rates fell."""
    if style == "load near 1":
        return 1 + rng.choice([-1, -1, 0, 1]) * 10 ** rng.uniform(-8, -2)
    return None if style == "stiff" and rng.random() < 0.5 else 10 ** rng.uniform(-2, 0.5)


def _at_load(wanted: float | None, load: float, up: Array, down: Array) -> tuple[Array, Array]:
    """Slow one side down to reach the `wanted` load. That is exact where events keep the phase."""
    factor = 1 if wanted is None else wanted / load
    return up * min(factor, 1), down / max(factor, 1)


def _stationary(rates: Array) -> Array:
    """By the matrix-tree theorem, which for up to three phases is one line and subtracts nothing."""
    if len(rates) < 3:
        weights = rates[::-1].diagonal() if len(rates) == 2 else np.ones(1)
    else:
        orders = (0, 1, 2), (1, 2, 0), (2, 0, 1)
        q = rates
        weights = np.array([q[j, i] * q[k, i] + q[j, k] * q[k, i] + q[k, j] * q[j, i] for i, j, k in orders])
    return weights / weights.sum()


def _rate(events: Array, rates: Array) -> float:
    return float((_stationary(rates) @ events).sum())


def _with_diagonal(quiet: Array, others: Array, discrete: bool) -> Array:
    return quiet + np.diag(discrete - (quiet.sum(axis=1) + others.sum(axis=1)))


def _time(discrete: bool) -> str:
    return "discrete" if discrete else "continuous"
