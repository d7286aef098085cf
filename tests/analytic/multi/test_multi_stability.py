import numpy as np
import pytest

from qbdlab.analytic import check_stability, solve
from qbdlab.analytic.multi.growth import stationary_occupancy
from qbdlab.analytic.multi.stability import drifts_of
from qbdlab.scenarios import DeclinedError, InputError, UnstableModelError

from support.lattices import independent, lattice, means_of, priority, tandem


def helped(first, second):
    """Coupled processors. They work at rate 1 each, and at rate 2 alone, so only the total load counts."""
    arrivals = {(1, 0): first, (0, 1): second}
    faces = {(1,): arrivals | {(0, -1): 2}, (2,): arrivals | {(-1, 0): 2}}
    return lattice(arrivals | {(-1, 0): 1, (0, -1): 1}, faces)


def bursty(switch, burst):
    """Two queues. The first gets arrivals at rate `burst` for half of the time."""
    unit = np.eye(2)
    rates = {(1, 0): np.diag([0.2, burst]), (0, 1): 0.01 * unit, (-1, 0): unit, (0, -1): unit}
    return lattice(rates | {(0, 0): switch * (1 - unit)})


def two_speeds(load):
    """The phase changes only at level 0, so the interior has two drifts and does not decide."""
    arrivals = {(1,): np.diag([0.5, load])}
    return lattice(arrivals | {(-1,): np.eye(2)}, {(1,): arrivals | {(0,): 1 - np.eye(2)}})


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (independent(1), "coordinate 1 "),
        (independent(0.5, 1), "coordinate 2 "),
        (independent(1.2, 1.1), "coordinates 1, 2"),
        (independent(0.5, 1.0001, 0.8), "coordinate 2 "),
        (tandem(0.5, 1.001), "coordinate 2 "),
        (tandem(0.3, 0.5, 1), "coordinate 3 "),
        (priority(0.5, 0.5), "coordinate 2 "),
        (helped(1.6, 0.41), r"coordinate 1 .*\(0\.01\)"),
        (bursty(1, 1.81), "coordinate 1 "),
    ],
)
def test_drift_shows_instability(model, cause):
    with pytest.raises(UnstableModelError, match=f"is unstable: while {cause}"):
        check_stability(means_of(model))


@pytest.mark.parametrize(
    "model",
    [
        independent(1 - 1e-9),
        tandem(0.3, 0.5, 0.9999),
        priority(0.5, 0.49999),
        helped(1.6, 0.39),
        bursty(1, 1.79),
    ],
)
def test_drift_shows_stability(model):
    check_stability(means_of(model))
    assert drifts_of(model).prove_stability


def test_a_drift_that_needs_too_large_a_box_decides_nothing():
    model = independent(0.999999, 0.5)
    check_stability(means_of(model))
    assert [drift.large for drift in drifts_of(model).known if drift.too_large] == [[1]]
    assert not drifts_of(model).prove_stability


@pytest.mark.parametrize("solver", ["corrected-multiplicative", "matrix-multiplicative", "truncation"])
@pytest.mark.parametrize("model", [independent(1, 1), two_speeds(1.2)])
def test_the_edge_shows_what_drift_does_not(model, solver):
    check_stability(means_of(model))
    with pytest.raises(UnstableModelError, match="mass stays at the edge"):
        solve(means_of(model), solver)


@pytest.mark.parametrize(
    "model",
    [independent(0.999, 0.999), independent(0.99, 0.99, 0.99), bursty(1e-6, 1.5), two_speeds(0.999999)],
)
def test_heavy_load_is_too_large_and_never_unstable(model):
    drifts = drifts_of(model)
    with pytest.raises(DeclinedError, match=r"too large: .* levels or more, which is .* states and .* GB"):
        stationary_occupancy(drifts.walk, watch=drifts.check_edge, memory=3e7)


def test_truncation_declines_a_large_box():
    assert "too large" in solve(means_of(tandem(0.7, 0.7, 0.7)), "truncation").declined["mean"]


def test_a_long_run_that_depends_on_the_start_is_refused():
    model = lattice({(1, 0): np.diag([0.2, 0.5]), (-1, 0): np.eye(2)})
    with pytest.raises(InputError, match="2 closed classes"):
        drifts_of(model)
