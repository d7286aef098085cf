"""The time that a chain spends in a set of states before it leaves, accurate however seldom it leaves."""

import numpy as np

from ...scenarios import SolverError
from ..fundamental.equation import Stack, inverse

MOST_VISITS = 32
"""Elimination cancels about as many units in the last place as a state has visits."""


def occupation_times(rates: Stack, exits: Stack) -> Stack:
    """The inverse of the matrix with off-diagonal entries -`rates` and row sums `exits`.

    The diagonal of `rates` is ignored. As in Grassmann, Taksar and Heyman's elimination, each diagonal is
    rebuilt from a row sum, so small exit rates are never the difference of large numbers.
    """
    size = len(rates)
    identity = np.eye(size)
    matrix = rates * (identity - 1)
    matrix = matrix + identity * (exits - matrix.sum(axis=1))
    scale = np.abs(matrix).max(axis=1)
    if not scale.all():
        raise SolverError(
            "the signed rates out of a state cancel to zero, so rounding decides where it leads"
        )
    if size == 1:
        return 1 / matrix
    try:
        times = inverse(matrix)
        visits = np.abs(times.diagonal()) * scale
        if visits.max() <= MOST_VISITS:
            return times
    except np.linalg.LinAlgError:
        visits = np.full(size, np.inf)
    if not np.isfinite(visits).all():
        # A slight leak, uneven so that it breaks ties, still shows which states are the busiest.
        visits = np.abs(
            inverse(matrix / scale[:, None] + identity * np.linspace(1e-13, 2e-13, size)).diagonal()
        )
    # Any part of an M-matrix can go first. With other signs, only all but the busiest state is sure to.
    signed = (np.real(rates) * (1 - identity) < 0).any()
    return _in_two_parts(rates, exits, np.argsort(visits), size - 1 if signed else size // 2)


def _in_two_parts(rates: Stack, exits: Stack, order: Stack, cut: int) -> Stack:
    """Censor the first `cut` states of `order`, and then the others."""
    rates, exits = rates[order][:, order], exits[order]
    onward, back = rates[:cut, cut:], rates[cut:, :cut]
    first = occupation_times(rates[:cut, :cut], exits[:cut] + onward.sum(axis=1))
    entry, detour = first @ onward, back @ first
    times = np.empty_like(first, shape=rates.shape)
    times[cut:, cut:] = second = occupation_times(
        rates[cut:, cut:] + detour @ onward, exits[cut:] + detour @ exits[:cut]
    )
    times[cut:, :cut] = second @ detour
    times[:cut] = entry @ times[cut:]
    times[:cut, :cut] += first
    undo = np.argsort(order)
    return times[undo][:, undo]
