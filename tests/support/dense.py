"""Brute force: a chain as one dense matrix."""

import numpy as np


def generator(chain, top=None):
    """The dense generator (P - I in slots) up to level `top`, and the offset of each level in it.

    Steps up from the top level stay where they are.
    """
    top = chain.top if top is None else top
    offsets = np.cumsum([0] + [chain.regime(level).phases for level in range(top + 1)])
    Q = np.zeros((offsets[-1], offsets[-1]))
    for level in range(top + 1):
        regime, rows = chain.regime(level), slice(offsets[level], offsets[level + 1])
        Q[rows, rows] = regime.local
        if level:
            Q[rows, offsets[level - 1] : offsets[level]] = regime.down
        if level < top:
            Q[rows, offsets[level + 1] : offsets[level + 2]] = regime.up
        else:
            Q[rows, rows] += np.diag(regime.up.sum(axis=1))
    return Q, offsets


def stationary(Q):
    system = Q.copy()
    system[:, -1] = 1
    return np.linalg.solve(system.T, np.eye(len(Q))[-1])
