"""The mean time that a chain spends in each state before it exits: the inverse of minus its generator."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy import sparse
from scipy.linalg.lapack import dtbtrs  # pyright: ignore[reportAttributeAccessIssue]
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, bicgstab, splu

from ...scenarios import Array, ConvergenceError, DeclinedError
from .budget import CALL, MOST_ENTRIES, Budget
from .matrices import ROUNDING, Indices, Sparse, diagonal, height, nonzeros, off_diagonal

ACCURACY = 1e-8
"""The relative rounding beyond which elimination without subtraction is worth its time."""
WORST_ROUNDING = 1e-3
"""Beyond this the solution is too wrong for its own error to be estimated from it."""
MOST_FOR_MINIMUM_DEGREE = 1e5
"""That order halves the fill, but on more states it can take minutes to find."""
NARROW_BAND = 256
"""Up to this bandwidth, a chain that never goes back is eliminated in the order of its states."""
SMALL_CLASS = 32
"""With no larger classes of states that communicate, it is eliminated class by class."""
RESIDUAL = 1e-13
"""Where an iteration stops, relative to the terms of its equations."""
MOST_RESTARTS = 10
ITERATIONS = 60
"""Of one run of BiCGSTAB. Its own record of the residual drifts, so it restarts from the true one."""


class SparseLU:
    """SuperLU's factors. Each pivot is a difference, so digits are lost if the chain seldom exits.

    With `top_down`, the states are eliminated from the last to the first. That fills in little if the chain
    can go down only through a few of them, which SuperLU's own orders do not see.
    """

    def __init__(self, moves: Sparse, exits: Array, top_down: bool = False) -> None:
        self._leaving = moves.sum(axis=1) + exits
        self._matrix = Sparse(diagonal(self._leaving) - moves)
        self._order, ordering = (np.arange(len(exits))[::-1], "NATURAL") if top_down else _order_for(moves)
        self._back = np.argsort(self._order)
        ordered = self._matrix[self._order][:, self._order] if ordering == "NATURAL" else self._matrix
        try:
            # The transpose is diagonally dominant by columns, but often by a tie that rounding can break.
            # Pivots off the diagonal would mix signs, and cost small probabilities their digits.
            self._factors = splu(
                sparse.csc_array(ordered.T),
                ordering,
                diag_pivot_thresh=0.5,
                options={"SymmetricMode": True},
            )
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from error
        self.cost = 4 * self._factors.nnz + 20 * height(moves)
        """The operations of one solve."""

    @cached_property
    def rounding(self) -> float:
        """The relative error of a solve for rates of one sign. Each step before the exit adds to it."""
        steps = self.times(np.abs(self._leaving))
        return ROUNDING * (1 + float(np.abs(steps).max(initial=0)))

    def times(self, rates: Array, *, refine: bool = False) -> Array:
        """What accrues at `rates` before the exit, from each state.

        With `refine`, each equation holds to its own rounding. Elimination alone ensures that only for the
        largest, once pivots leave the diagonal (Skeel, 1980).
        """
        first = self._factors.solve(rates[self._order], trans="T")[self._back]
        return first + self.times(rates - self._matrix @ first) if refine else first

    def occupancy(self, entering: Array, *, refine: bool = False) -> Array:
        """The time in each state before the exit, from the distribution `entering`."""
        first = self._factors.solve(entering[self._order])[self._back]
        return first + self.occupancy(entering - self._matrix.T @ first) if refine else first


def _order_for(moves: Sparse) -> tuple[Indices, str]:
    """An order of the states, and SuperLU's name for what it is to do with that.

    The minimum degree order is very slow on a chain that never goes back, such as a place in a line.
    """
    size, width = height(moves), bandwidth(moves)
    members = connected_components(moves, connection="strong")[1]
    largest = np.bincount(members).max(initial=0)
    if 2 * largest < size and width <= NARROW_BAND and size * width <= MOST_ENTRIES / 2:
        return np.arange(size), "NATURAL"
    if 2 * largest < size and largest <= SMALL_CLASS:
        # SciPy numbers a class after all that it leads to, so this order is block triangular.
        return np.argsort(members, kind="stable"), "NATURAL"
    return np.arange(size), "MMD_AT_PLUS_A" if size <= MOST_FOR_MINIMUM_DEGREE else "COLAMD"


class BandedGTH:
    """Grassmann, Taksar and Heyman's elimination, in which each pivot is a sum of positive rates.

    Every entry keeps its digits, however seldom the chain exits. SciPy has no such factorisation.
    """

    def __init__(self, moves: Sparse, exits: Array) -> None:
        size, width = height(moves), bandwidth(moves)
        rows, columns, rates = nonzeros(moves)
        # Row i of `band` holds the columns from i - width to i + width. `square` shows it as a full matrix.
        band = np.zeros((size + width, 2 * width + 1))
        band[rows, columns - rows + width] = rates
        square = as_strided(band[0, width:], (size + width,) * 2, (2 * width * band.itemsize, band.itemsize))
        eliminate = _eliminate_along_a_line if width == 1 else _eliminate
        pivots = eliminate(square, np.append(exits, np.zeros(width)), width)
        if not pivots.all():
            raise np.linalg.LinAlgError("from some state the chain never exits")

        # LAPACK stores a band by columns, so these rows are the transposes of the factors L and U.
        self._lower = np.asfortranarray(-band[:size, : width + 1].T)
        self._upper = np.asfortranarray(-band[:size, width:].T)
        self._upper[0] = pivots
        self.cost = 2 * band.size
        self.rounding = ROUNDING * (4 + size)

    def times(self, rates: Array, *, refine: bool = False) -> Array:
        """As for `SparseLU`. There is nothing to refine."""
        halfway = dtbtrs(self._lower, rates.reshape(len(rates), -1), uplo="U", trans="T", diag="U")[0]
        return dtbtrs(self._upper, halfway, uplo="L", trans="T")[0].reshape(rates.shape)

    def occupancy(self, entering: Array, *, refine: bool = False) -> Array:
        """As for `SparseLU`."""
        halfway = dtbtrs(self._upper, entering.reshape(len(entering), -1), uplo="L")[0]
        return dtbtrs(self._lower, halfway, uplo="U", diag="U")[0].reshape(entering.shape)


def _eliminate(square: Array, exits: Array, width: int) -> Array:
    """Turn `square` into its factors, and give the pivots. They end at the first that is 0."""
    pivots = np.zeros(len(exits) - width)
    for state in range(len(pivots)):
        later = slice(state + 1, state + 1 + width)
        onward, entering = square[state, later], square[later, state]
        pivots[state] = pivot = onward.sum() + exits[state]
        if not pivot:
            break
        entering /= pivot
        square[later, later] += entering[:, None] * onward
        exits[later] += entering * exits[state]
    return pivots


def _eliminate_along_a_line(square: Array, exits: Array, _: int) -> Array:
    """The same for a birth-death chain. On single numbers Python is some twenty times quicker than numpy."""
    states = np.arange(len(exits) - 1)
    ups, downs = square[states, states + 1].tolist(), square[states + 1, states].tolist()
    pivots, carried = np.zeros(len(states)), 0.0
    for state, (up, down, own) in enumerate(zip(ups, downs, exits.tolist(), strict=False)):
        pivots[state] = pivot = up + own + carried
        if not pivot:
            return pivots
        carried = down / pivot * (own + carried)
    square[states + 1, states] /= pivots
    return pivots


class Iterated:
    """BiCGSTAB with symmetric Gauss-Seidel sweeps, for many servers of many phases, whose LU would not fit.

    It has only absolute accuracy, which the caller must read from the residual.
    """

    rounding = np.inf

    def __init__(self, moves: Sparse, exits: Array, budget: Budget) -> None:
        self._leaving, self._budget = moves.sum(axis=1) + exits, budget
        self._matrix = diagonal(self._leaving) - moves
        self._lower, self._upper = (
            splu(part(self._matrix, format="csc"), "NATURAL", diag_pivot_thresh=0, relax=1, panel_size=1)
            for part in (sparse.tril, sparse.triu)
        )
        self.cost = 10 * self._matrix.nnz + 100 * len(exits)
        """The operations of one iteration."""

    def times(self, rates: Array, *, refine: bool = False) -> Array:
        """As for `SparseLU`."""

        def sweeps(x: Array) -> Array:
            return self._upper.solve(self._leaving * self._lower.solve(x))

        return np.apply_along_axis(partial(self._solve, self._matrix, sweeps), 0, rates)

    def occupancy(self, entering: Array, *, refine: bool = False) -> Array:
        """As for `SparseLU`."""

        def sweeps(x: Array) -> Array:
            return self._lower.solve(self._leaving * self._upper.solve(x, trans="T"), trans="T")

        return self._solve(Sparse(self._matrix.T), sweeps, entering)

    def _solve(self, matrix: Sparse, sweeps: Callable[[Array], Array], right: Array) -> Array:
        x, preconditioner = sweeps(right), LinearOperator(matrix.shape, sweeps, dtype=float)  # pyright: ignore[reportCallIssue]
        for _ in range(MOST_RESTARTS):
            residual = right - matrix @ x
            size, accepted = np.linalg.norm(residual), RESIDUAL * np.linalg.norm(self._leaving * x)
            if size <= accepted:
                return x
            step, _ = bicgstab(
                matrix,
                residual / size,  # SciPy's test for a breakdown is absolute
                rtol=float(accepted / size) / 10,
                maxiter=ITERATIONS,
                M=preconditioner,
                callback=lambda _: self._budget.spend(self.cost),
            )
            x = x + size * step
        raise ConvergenceError("the iteration on the truncated system does not converge")


Inverse = SparseLU | BandedGTH


def inverse_of(
    transitions: Sparse, exits: Array, budget: Budget, accuracy: float = ACCURACY, top_down: bool = False
) -> Inverse:
    """The quicker factorisation, unless it misses the relative `accuracy` and the other is within reach.

    Args:
        transitions: Among the states. The diagonal is ignored.
        exits: The rate, or the chance in a slot, of leaving them all from each.
        budget: It pays for the elimination without subtraction.
        accuracy: What is asked of a solve.
        top_down: As for `SparseLU`.
    """
    moves = off_diagonal(transitions)
    try:
        quick = SparseLU(moves, exits, top_down)
    except np.linalg.LinAlgError:
        quick = None
    if quick and quick.rounding <= max(accuracy, ROUNDING * (4 + len(exits))):
        return quick

    width = bandwidth(moves)
    operations = len(exits) * (CALL + 3 * width**2)
    markovian = (moves.data >= 0).all() and (exits >= 0).all()
    usable = quick is not None and quick.rounding <= WORST_ROUNDING
    if markovian and len(exits) * width <= MOST_ENTRIES and (operations < budget.left / 2 or not usable):
        budget.spend(operations)
        return BandedGTH(moves, exits)
    if quick is None or not usable:
        raise DeclinedError("rounding leaves too few digits in the truncated system")
    return quick


def bandwidth(moves: Sparse) -> int:
    """The greatest distance of an entry from the diagonal, and at least 1."""
    rows, columns, _ = nonzeros(moves)
    return int(np.abs(rows - columns).max(initial=1))
