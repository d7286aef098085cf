"""The equation A₀ + A₁ X + A₂ X² + ... = 0, and Newton's method for it.

A *series* is the array of its blocks, with shape (terms, m, m).
"""

import numpy as np
from scipy.linalg import schur
from scipy.sparse.linalg import LinearOperator, gmres

from ...scenarios import Array
from ..fundamental.equation import EPS, inverse

MOST_ITERATIONS = 30
"""Of GMRES for one step. Beyond them the direct solution is quicker."""
MOST_FOR_SCHUR = 4
"""Up to so many phases it always is."""
MOST_SQUARINGS = 30
MOST_NEWTON_STEPS = 100
"""At a double root each step only halves the error."""
NEAR_ROOT = 1e-6
"""A step this small that is no smaller than the last one is rounding."""


def horner(series: Array, X: Array) -> Array:
    """A₀ + A₁ X + A₂ X² + ..."""
    total = series[-1]
    for block in series[-2::-1]:
        total = block + total.dot(X)
    return total


def horner_partials(series: Array, X: Array) -> Array:
    """For each j, the sum of A_k X^(k - j) over k ≥ j."""
    partials = series.copy()
    for j in range(len(series) - 2, -1, -1):
        partials[j] += partials[j + 1].dot(X)
    return partials


def has_powers_that_vanish(X: Array) -> bool:
    """Whether all eigenvalues lie inside the unit circle, and not just by rounding."""
    for _ in range(MOST_SQUARINGS):
        if not 0.5 < np.vdot(X, X) < 1 / EPS:
            return bool(np.vdot(X, X) <= 0.5)
        X = X @ X
    return False


def newton(
    series: Array, X: Array, enough: float = EPS, most_steps: int = MOST_NEWTON_STEPS
) -> tuple[Array, int, bool]:
    """Newton's method from `X`, until a step is below `enough` or rounding stops the steps from shrinking.

    It gives the last X, the number of steps, and whether they converged.
    """
    previous = np.inf
    for count in range(1, most_steps + 1):
        partials = horner_partials(series, X)
        step = _iterated_step(partials, X) if len(X) > MOST_FOR_SCHUR else None
        if step is None:
            step = response(partials[1:], X, partials[:1])[0]
        size = np.abs(step).max()
        if previous <= size < NEAR_ROOT or not np.isfinite(size):
            return X, count, bool(size < NEAR_ROOT**2)
        X, previous = X + step, size
        if size <= enough:
            return X, count, True
    return X, most_steps, False


def _iterated_step(partials: Array, X: Array) -> Array | None:
    """Newton's step by GMRES, or None if that converges slowly.

    After a shift an iteration often gains a digit, and costs a few products where `response` needs m
    factorisations. They end at the square of the first residual, which keeps the convergence quadratic.
    """
    stay, powers = inverse(-partials[1]), _powers(X, len(partials) - 1)[1:]
    weights = stay @ partials[2:].transpose(1, 0, 2).reshape(len(X), -1)

    def linearised(step: Array) -> Array:
        return step - (weights @ (step.reshape(X.shape) @ powers).reshape(-1, len(X))).ravel()

    first = (stay @ partials[0]).ravel()
    step, failed = gmres(
        LinearOperator((X.size, X.size), linearised, dtype=float),  # pyright: ignore[reportCallIssue]
        first,
        rtol=float(np.clip(np.linalg.norm(first), NEAR_ROOT**2, 0.01)),
        atol=float(EPS / 8 * np.linalg.norm(X)),
        restart=MOST_ITERATIONS,
        maxiter=1,
    )
    return None if failed else step.reshape(X.shape)


def _powers(X: Array, count: int) -> Array:
    """I, X, X², ..."""
    powers = np.empty((max(count, 2), *X.shape), X.dtype)
    powers[0], powers[1], known = np.eye(len(X)), X, 2
    while known < count:
        more = min(known - 1, count - known)
        powers[known : known + more] = powers[1 : more + 1] @ powers[known - 1]
        known += more
    return powers[:count]


def response(partials: Array, X: Array, residuals: Array) -> Array:
    """For each residual E, the Δ with Σ partials[j] Δ X^j = -E.

    In the Schur basis of X the equation is triangular, and is solved column by column (Pérez, Telek and Van
    Houdt, 2012).
    """
    T, basis = (np.asarray(part) for part in schur(X, output="complex", check_finite=False)[:2])
    terms, size = len(partials), len(X)
    powers, partials = _powers(T, terms), partials.astype(complex)
    side_by_side = partials.transpose(1, 0, 2).reshape(size, -1)
    columns = -(residuals @ basis)
    for i in range(size):
        earlier = (columns[:, :, :i] @ powers[:, :i, i].T).mT.reshape(len(residuals), -1)
        matrix = (powers[:, i, i] @ partials.reshape(terms, -1)).reshape(size, size)
        columns[:, :, i] = np.linalg.solve(matrix, columns[:, :, i].T - side_by_side @ earlier.T).T
    return np.real(columns @ basis.conj().T)
