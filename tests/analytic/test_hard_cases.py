"""Large, stiff and rare: models on which a solver is easily wrong without knowing."""

import numpy as np
import pytest

from qbdlab.analytic import applicable_solvers, solve

from support import cases

NAMES = sorted(f"hard/{path.stem}" for path in (cases.FOLDER / "hard").glob("*.toml"))
ROUNDED_INPUT = "hard/input-rounding"
PRINTED = 5e-12
"""The reference values have twelve digits."""


def compared(name, solver=None):
    rows, reference = solve(cases.case(name), solver).rows, cases.reference(name)
    values, errors = (np.array([row[column] for row in rows]) for column in ("value", "error"))
    exact = np.array([reference[cases.key(row)] for row in rows])
    assert (np.abs(values - exact) <= errors + PRINTED * exact).all()
    return values, errors, exact


@pytest.mark.parametrize("name", [name for name in NAMES if name != ROUNDED_INPUT])
def test_the_default_has_six_digits_and_says_so(name):
    values, errors, exact = compared(name)
    assert len(values) == len(cases.reference(name))
    np.testing.assert_allclose(values, exact, rtol=1e-6, atol=0)
    assert (errors <= 1e-6 * exact + 1e-200).all()


@pytest.mark.parametrize(
    "name",
    [
        "mass-lost",
        "stiff-transient",
        "transient-tail",
        "small-wait-cdf",
        "negative-probability",
        "hospital-beds",
    ],
)
def test_the_truncation_alone_has_them_too(name):
    values, _, exact = compared(f"hard/{name}", "truncation")
    np.testing.assert_allclose(values, exact, rtol=1e-9, atol=0)


@pytest.mark.parametrize("solver", ["matrix-geometric", "truncation"])
def test_the_error_covers_an_exit_rate_that_cancels(solver):
    values, errors, exact = compared(ROUNDED_INPUT, solver)
    assert 1e-7 < abs(values - exact).item() < errors.item() < 1e-3


def test_a_solver_that_would_not_fit_in_memory_declines():
    beds = cases.case("hard/hospital-beds")
    assert applicable_solvers(beds) == ["erlang-loss", "truncation"]
    assert "GB of memory" in solve(beds, "matrix-geometric").declined["loss"]


def test_no_time_goes_to_a_truncation_that_cannot_reach_the_tail():
    assert "too many levels" in solve(cases.case("hard/slow-fallback"), "truncation").declined["mean_level"]
