"""Multi-dimensional models, and brute force for them."""

from itertools import combinations, product

import numpy as np

from qbdlab.scenarios import Face, MeanLevel, MultiQBD, Scenario, Step


def lattice(rates, faces=None, *, slot=None):
    """A model from a block or rate for each move. The diagonal is filled in; `slot` makes time discrete."""

    def steps(rates):
        blocks = {move: np.atleast_2d(block) * (slot or 1.0) for move, block in rates.items()}
        rest, total = (0,) * len(next(iter(blocks))), sum(block.sum(axis=1) for block in blocks.values())
        blocks[rest] = blocks.get(rest, 0) + np.diag(bool(slot) - total)
        return [Step(move=move, block=block) for move, block in blocks.items()]

    listed = [Face(empty=empty, steps=steps(own)) for empty, own in (faces or {}).items()]
    return MultiQBD(steps=steps(rates), faces=listed, time="discrete" if slot else "continuous")


def _units(dimensions):
    return np.eye(dimensions + 1, dimensions, dtype=int)


def _move(vector):
    return tuple(vector.tolist())


def independent(*loads):
    pairs = list(zip(_units(len(loads)), loads, strict=False))
    return lattice({_move(unit): load for unit, load in pairs} | {_move(-unit): 1 for unit, _ in pairs})


def tandem(*loads):
    units = _units(len(loads))
    services = {_move(units[m + 1] - units[m]): 1 / load for m, load in enumerate(loads)}
    return lattice({_move(units[0]): 1} | services)


def priority(high, low):
    """Preemptive priority for coordinate 1, with service at rate 1."""
    arrivals = {(1, 0): high, (0, 1): low}
    return lattice(arrivals | {(-1, 0): 1}, {(1,): arrivals | {(0, -1): 1}})


def random_lattice(rng, dimensions, phases, *, load=0.15, simple=False, slot=None):
    """Non-commuting blocks, and steps of their own on about half of the faces."""

    def rates(empty):
        moves = product(*([0, 1] if m + 1 in empty else [-1, 0, 1] for m in range(dimensions)))
        return {
            move: rng.uniform(0.2, 1, (phases, phases)) * load ** move.count(1) / phases
            for move in moves
            if not simple or np.count_nonzero(move) <= 1
        }

    faces = (
        empty for size in range(dimensions) for empty in combinations(range(1, dimensions + 1), size + 1)
    )
    return lattice(rates(()), {empty: rates(empty) for empty in faces if rng.random() < 0.5}, slot=slot)


def means_of(model):
    return Scenario(model=model, measures=[MeanLevel(name="mean")])


def dense_generator(model, side):
    """The generator (P - I in slots) on a cube, state by state. Steps out of the cube stay where they are."""
    shape, listed = (side,) * model.dimensions, {face.empty: face.steps for face in model.faces}
    Q = np.zeros((*shape, model.phases()) * 2)
    for level in np.ndindex(shape):
        for step in listed.get(tuple(m + 1 for m, at in enumerate(level) if at == 0), model.steps):
            target = np.add(level, step.move)
            if target.min() >= 0 and target.max() < side:
                Q[(*level, slice(None), *target)] += step.block
    Q = Q.reshape(side**model.dimensions * model.phases(), -1)
    return Q - np.diag(Q.sum(axis=1))


def assert_covered(solution, expected, *, within=1e-7, slack=0.0):
    """Each value is within its own error of `expected`, whose error is `slack`, and that error is small."""
    values, errors = (np.array([row[column] for row in solution.rows]) for column in ("value", "error"))
    assert values.shape == np.shape(expected)
    assert (np.abs(values - expected) <= errors + slack).all(), (values - expected, errors)
    assert (errors <= within * np.maximum(1, values)).all(), errors
