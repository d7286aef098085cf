"""The equation A₀ + A₁ X + A₂ X² + ... = 0, and two ways to improve a guess of X.

A *series* is the array of its blocks, with shape (terms, m, m).
"""

from collections import deque

import numpy as np
from scipy.linalg import schur

from ...scenarios import Array
from ..fundamental.equation import EPS, left_divide

MOST_SUBSTITUTIONS = 80
QUICK_CONTRACTION = 0.2
MEMORY, LEAST_PROGRESS = 6, 20
"""If so many substitutions do not shrink the step by this factor, Newton's method is quicker."""
MOST_SQUARINGS = 30
MOST_NEWTON_STEPS = 100
"""At a double root each step only halves the error."""
NEAR_ROOT = 1e-6
"""A step this small that is no smaller than the last one is rounding."""


def horner(series: Array, X: Array) -> Array:
    """A₀ + A₁ X + A₂ X² + ..."""
    total = series[-1]
    for block in series[-2::-1]:
        total = block + total @ X
    return total


def horner_partials(series: Array, X: Array) -> Array:
    """For each j, the sum of A_k X^(k - j) over k ≥ j."""
    partials = series.copy()
    for j in range(len(series) - 2, -1, -1):
        partials[j] += partials[j + 1] @ X
    return partials


def substitute(series: Array) -> tuple[Array, int, bool]:
    """X ← (-A₁ - A₂ X - ...)⁻¹ A₀ from 0, while it converges quickly: X, the steps, and if X is a root.

    After a shift this often gains a digit a step, and a step costs a few matrix products, where one of
    Newton's costs m factorisations. If it gains less, Anderson's mixing of recent steps takes out slow modes.
    """
    X, sizes = np.zeros_like(series[0]), [np.inf] * MEMORY
    images, steps = deque[Array](maxlen=MEMORY), deque[Array](maxlen=MEMORY)
    for count in range(1, MOST_SUBSTITUTIONS + 1):
        image = left_divide(-horner(series[1:], X), series[0])
        images.append(image)
        steps.append((image - X).ravel())
        sizes.append(float(np.abs(steps[-1]).max()))
        is_rounding = sizes[-1] <= EPS * (1 / len(X) + 4 * np.abs(image).max())
        if is_rounding or not sizes[-1] <= sizes[-1 - MEMORY] / LEAST_PROGRESS:
            return image, count, bool(is_rounding)
        X = image
        if sizes[-1] > QUICK_CONTRACTION * sizes[-2]:
            differences = np.diff(steps, axis=0)
            lengths = np.linalg.norm(differences, axis=1, keepdims=True) + np.finfo(float).tiny
            differences /= lengths
            weights = np.linalg.lstsq(differences @ differences.T, differences @ steps[-1], rcond=1e-12)[0]
            X = image - np.tensordot(weights / lengths[:, 0], np.diff(images, axis=0), axes=1)
    return X, MOST_SUBSTITUTIONS, False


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

    The result is as for `substitute`.
    """
    previous = np.inf
    for count in range(1, most_steps + 1):
        partials = horner_partials(series, X)
        step = response(partials[1:], X, partials[:1])[0]
        size = np.abs(step).max()
        if previous <= size < NEAR_ROOT or not np.isfinite(size):
            return X, count, bool(size < NEAR_ROOT**2)
        X, previous = X + step, size
        if size <= enough:
            return X, count, True
    return X, most_steps, False


def response(partials: Array, X: Array, residuals: Array) -> Array:
    """For each residual E, the Δ with Σ partials[j] Δ X^j = -E.

    In the Schur basis of X the equation is triangular, and is solved column by column (Pérez, Telek and Van
    Houdt, 2012).
    """
    T, basis = (np.asarray(part) for part in schur(X, output="complex", check_finite=False)[:2])
    terms, size = len(partials), len(X)
    powers = np.eye(size, dtype=complex)[None]
    while len(powers) < terms:
        powers = np.concatenate([powers, powers @ (powers[-1] @ T)])
    powers, partials = powers[:terms], partials.astype(complex)
    side_by_side = partials.transpose(1, 0, 2).reshape(size, -1)
    columns = -(residuals @ basis)
    for i in range(size):
        earlier = (columns[:, :, :i] @ powers[:, :i, i].T).mT.reshape(len(residuals), -1)
        matrix = (powers[:, i, i] @ partials.reshape(terms, -1)).reshape(size, size)
        columns[:, :, i] = np.linalg.solve(matrix, columns[:, :, i].T - side_by_side @ earlier.T).T
    return np.real(columns @ basis.conj().T)
