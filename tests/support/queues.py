"""Queues with known answers."""

import numpy as np

from qbdlab.scenarios import ME, RAP, Exponential, Poisson, Queue, Renewal


def mm1(load, **options):
    return Queue(arrival=Poisson(rate=load), service=Exponential(rate=1), **options)


def disguised(process):
    """The same process in another basis, with negative entries."""
    D0, D1 = process.matrices()
    basis = np.eye(len(D0))
    basis[0, :2], basis[-1, -2:] = (2, -1), (0.5, 0.5) if len(D0) > 2 else (0, 1)

    def changed(matrix):
        return np.linalg.solve(basis, matrix @ basis)

    if isinstance(process, Renewal):
        return ME(alpha=process.initial() @ basis, T=changed(D0))
    return RAP(D0=changed(D0), D1=changed(D1))
