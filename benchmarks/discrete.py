"""Length distributions after 5000 slots from all 302 states up to level 50, against stepping a matrix."""

from functools import partial

import numpy as np
from scipy import sparse

from qbdlab.analytic import chain_of, level_distributions
from qbdlab.scenarios import MAP, PH, Array, Queue

from .harness import Row, alternate, peak_megabytes, require, timed

SLOTS, HIGHEST_START, LEVELS, STAGES, TARGET = 5000, 50, 700, 100, 20
QUEUE = Queue(
    time="discrete",
    arrival=MAP(D0=[[0.8982, 0.0018], [0.00075, 0.74925]], D1=[[0.0998, 0.0002], [0.00025, 0.24975]]),
    service=PH(alpha=[3 / 4, 1 / 8, 1 / 8], T=np.diag([4 / 5, 1 / 2, 1 / 4])),
)


def run(peer_python: str) -> list[Row]:
    distributions = partial(
        level_distributions, QUEUE, at=SLOTS, highest_start=HIGHEST_START, highest_level=LEVELS - 1
    )
    methods = {
        "exact": distributions,
        f"level recursion, k = {STAGES}": partial(distributions, stages=STAGES),
    }
    forward, offsets = _transposed_transitions()
    stepping = timed(lambda: _step(forward, offsets))
    timings = alternate(*(partial(timed, method) for method in methods.values()))

    exact, staged = (timing.answer.probabilities for timing in timings)
    require(np.abs(exact - stepping.answer).max() < 1e-10, "the exact method matches stepping")
    # The random horizon has a standard deviation of 500 slots, by when the queue has almost settled.
    require(np.abs(staged - stepping.answer).max() < 1e-3, "the level recursion is close to stepping")
    return [
        Row(
            work=f"{len(exact)} length distributions at t = {SLOTS}, {name}",
            result=f"{seconds:.2f} s, {stepping.seconds / seconds:.0f}× faster than stepping "
            f"{LEVELS} levels ({stepping.seconds:.0f} s)",
            target=f"{TARGET}×",
            met=stepping.seconds >= TARGET * seconds,
            memory=f"{peak_megabytes(method):.0f} MB",
        )
        for (name, method), (seconds, _) in zip(methods.items(), timings, strict=True)
    ]


def _transposed_transitions() -> tuple[sparse.csr_array, Array]:
    """The transpose of P on `LEVELS` levels, and the first state of each level."""
    regimes = [chain_of(QUEUE).regime(level) for level in range(3)]
    regimes += regimes[-1:] * (LEVELS - 3)
    blocks: list[list[sparse.coo_array | None]] = [[None] * LEVELS for _ in regimes]
    for level, regime in enumerate(regimes):
        for step, block in enumerate((regime.down, regime.local + np.eye(regime.phases), regime.up), -1):
            if 0 <= level + step < LEVELS:
                blocks[level][level + step] = sparse.coo_array(block)
    offsets = np.cumsum([0] + [regime.phases for regime in regimes[:-1]])
    return sparse.csr_array(sparse.block_array(blocks).T), offsets


def _step(forward: sparse.csr_array, offsets: Array) -> Array:
    columns = np.eye(forward.shape[0], offsets[HIGHEST_START + 1])
    for _ in range(SLOTS):
        columns = forward @ columns
    return np.add.reduceat(columns, offsets).T
