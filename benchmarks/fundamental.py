"""G against BuTools, and a QBD with RAP components against line-solver."""

import numpy as np

from qbdlab.analytic import chain_of, fundamental_matrices, solve, stationary_distribution
from qbdlab.scenarios import MAP, PH, Array, Levels, MeanLevel, Queue, RapQBD, Scenario

from .harness import Peer, Row, alternate, peak_megabytes, require, timed

LOAD = 0.9
Blocks = dict[str, Array]


def dense_blocks(phases: int) -> Blocks:
    """Random blocks, whose steps up are `LOAD` times as frequent as those down."""
    down, local, up = np.random.default_rng(phases).random((3, phases, phases))
    up *= LOAD * down.sum(axis=1, keepdims=True) / up.sum(axis=1, keepdims=True)
    return {"down": down, "local": local - np.diag((down + local + up).sum(axis=1)), "up": up}


def queue_blocks(phases: int) -> Blocks:
    """The repeating blocks of a MAP/PH/1 queue at `LOAD`, with `phases` on each side."""
    rng = np.random.default_rng(phases)
    D0, D1, T = rng.random((3, phases, phases)) / phases
    alpha = rng.dirichlet(np.ones(phases))
    T -= np.diag(T.sum(axis=1) + rng.random(phases))
    D1 *= LOAD / (alpha @ np.linalg.inv(-T)).sum() / D1.sum(axis=1, keepdims=True)
    queue = Queue(arrival=MAP(D0=D0 - np.diag((D0 + D1).sum(axis=1)), D1=D1), service=PH(alpha=alpha, T=T))
    top = chain_of(queue).regimes[-1]
    return {"down": top.down, "local": top.local, "up": top.up}


def signed_blocks(phases: int) -> Blocks:
    """`dense_blocks` in another basis, with entries of either sign. The level is still that of M/M/1."""
    basis = np.eye(phases) + np.random.default_rng(0).normal(size=(phases, phases)) / phases**0.5 / 2
    basis += (1 - basis.sum(axis=1, keepdims=True)) / phases
    blocks = dense_blocks(phases)
    down, up = (blocks[name] / blocks["down"].sum(axis=1, keepdims=True) for name in ("down", "up"))
    local = blocks["local"] / phases
    local -= np.diag((down + local + up).sum(axis=1))
    return {
        name: np.linalg.solve(basis, block @ basis)
        for name, block in zip(blocks, (down, local, up), strict=True)
    }


def compare_G(peer: Peer, work: str, blocks: Blocks, target: float) -> Row:
    def ours() -> Array:
        return fundamental_matrices(**blocks).G

    own, other = alternate(lambda: timed(ours), lambda: peer.timed("butools_G", **blocks))
    reference = fundamental_matrices(**blocks, method="newton").G
    misses = [np.abs(timing.answer - reference).max() for timing in (own, other)]
    require(misses[1] < 1e-10, "BuTools finds G")
    require(misses[0] <= max(misses[1], 1e-15), "our G is as accurate as that of BuTools")
    ratio = other.seconds / own.seconds
    result = f"{ratio:.1f} times BuTools ({own.seconds * 1e3:.3g} ms)"
    return Row(work, result, f"{target} times", ratio >= target, f"{peak_megabytes(ours):.2f} MB")


def compare_rap(peer: Peer, phases: int, target: float) -> list[Row]:
    blocks = signed_blocks(phases)
    boundary = blocks["local"] + blocks["down"]
    model = RapQBD(levels=(Levels(first=0, local=boundary, up=blocks["up"]), Levels(first=1, **blocks)))
    scenario = Scenario(model=model, measures=(MeanLevel(name="mean"),))
    works = {
        "": lambda: stationary_distribution(model).mean,
        ", by `solve` with its error estimate": lambda: solve(scenario).rows[0]["value"],
    }
    sides = [lambda work=work: timed(work) for work in works.values()]
    *owns, other = alternate(*sides, lambda: peer.timed("rap_mean", boundary=boundary, **blocks), rounds=3)
    for timing in (*owns, other):
        require(abs(timing.answer - LOAD / (1 - LOAD)) < 1e-8, "the mean level is that of M/M/1")
    return [
        Row(
            f"RAP-QBD with {phases} phases{label}",
            f"{other.seconds / own.seconds:.0f} times line-solver ({own.seconds * 1e3:.3g} ms)",
            f"{target} times",
            other.seconds / own.seconds >= target,
            f"{peak_megabytes(work):.2f} MB",
        )
        for (label, work), own in zip(works.items(), owns, strict=True)
    ]


def run(peer_python: str) -> list[Row]:
    with Peer(peer_python, "fundamental") as peer:
        targets = {4: 5, 16: 5, 64: 2, 256: 2}
        rows = [
            compare_G(peer, f"G, dense, {size} phases", dense_blocks(size), targets[size]) for size in targets
        ]
        rows.append(compare_G(peer, "G, MAP/PH/1 with 256 phases", queue_blocks(16), 4))
        return rows + compare_rap(peer, 64, 200)
