"""Processes outside the Markovian class, from Bean and Nielsen."""

import numpy as np

from qbdlab.scenarios import ME, RAP

FLOW = np.array([[-1, 0, 0], [-2 / 3, -1, 1], [2 / 3, -1, -1]])
JUMP = np.array([[14 / 5, -9 / 10, -9 / 10], [26 / 15, -8 / 15, -8 / 15], [58 / 15, -19 / 15, -19 / 15]])


def bean_me(speed=1.0):
    """Survival exp(-t) (5 - 2 cos t) / 3, which oscillates for ever and so is not phase-type."""
    return ME(alpha=[3, -1, -1], T=speed * FLOW)


def bean_rap(speed=1.0):
    return RAP(D0=speed * FLOW, D1=speed * JUMP)
