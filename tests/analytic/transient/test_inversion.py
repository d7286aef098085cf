import numpy as np
import pytest
from scipy.special import gammainc, ive

from qbdlab.analytic import cme_coefficients, invert, invert_cme
from qbdlab.scenarios import ConvergenceError, InputError

TIMES = np.array([3, 0, 1e-9, 0.01, 0.9, 1, 1, 1.02, 30, 500])
PAIRS = {
    "decay": (lambda s: 1 / (s + 1), lambda t: np.exp(-t)),
    "growth": (lambda s: 6 / s**4, lambda t: t**3),
    "branch point": (lambda s: 1 / np.sqrt(s) / np.sqrt(s + 2), lambda t: ive(0, t)),
    "near step": (lambda s: (1 / (1 + s / 400)) ** 400 / s, lambda t: gammainc(400, 400 * t)),
    "ringing": (lambda s: (s + 0.01) / ((s + 0.01) ** 2 + 49), lambda t: np.exp(-0.01 * t) * np.cos(7 * t)),
}


@pytest.mark.parametrize("name", PAIRS)
def test_the_error_covers_the_miss_and_is_small(name):
    transform, function = PAIRS[name]
    values, errors = invert(transform, TIMES, bandwidth=lambda t: 10)
    assert (np.abs(values - function(TIMES)) <= errors).all()
    assert (errors <= 1e-8 * np.maximum(1, np.abs(values))).all()


@pytest.mark.parametrize("amplitude", [1, 1e-5, 1e-9])
@pytest.mark.parametrize("damping", [0, 8])
def test_no_oscillation_within_the_bandwidth_is_missed(amplitude, damping):
    for frequency in np.geomspace(20, 2000, 25):

        def transform(s, frequency=frequency):
            return 1 / s + amplitude * (s + damping) / ((s + damping) ** 2 + frequency**2)

        value, error = invert(transform, 1, bandwidth=lambda t: 2000)
        assert abs(value - 1 - amplitude * np.exp(-damping) * np.cos(frequency)) <= error < 1e-8


def test_the_work_is_bounded_in_time():
    def nodes(time):
        sizes = []
        invert(
            lambda s: sizes.append(len(s)) or 1 / s + 1 / (s + 1), time, bandwidth=lambda t: (60 / t) ** 0.5
        )
        return sum(sizes)

    assert nodes(1e4) == nodes(1e8) < 2 * nodes(1)


def test_a_jump_is_refused():
    with pytest.raises(ConvergenceError, match="at t = 1 still changes"):
        invert(lambda s: np.exp(-s) / s, 1)


@pytest.mark.parametrize("times", [-1, np.inf, np.nan, [], [[1]]])
def test_bad_times_are_refused(times):
    with pytest.raises(InputError, match="times must be"):
        invert(lambda s: 1 / s, times)


@pytest.mark.parametrize(("order", "most"), [(1, 0.201), (10, 4.7e-3), (50, 1.61e-4)])
def test_a_cme_is_a_concentrated_density(order, most):
    weights, nodes, scv = cme_coefficients(order)
    x, step = np.linspace(0, 15, 30001, retstep=True)
    density = (np.exp(-np.outer(x, nodes)) @ weights).real
    assert density.min() > -1e-8
    moments = [np.trapezoid(density * (x - 1) ** k, dx=step) for k in range(3)]
    assert moments == pytest.approx([1, 0, scv], abs=2e-6)
    assert scv < most


def test_cme_follows_a_smooth_curve_and_never_overshoots_a_jump():
    assert invert_cme(PAIRS["decay"][0], TIMES) == pytest.approx(np.exp(-TIMES), abs=5e-5)
    step = invert_cme(lambda s: np.exp(-s) / s, np.linspace(0.5, 1.5, 101))
    assert -1e-10 < step.min() < 1e-3
    assert 1 - 1e-3 < step.max() < 1 + 1e-10
    with pytest.raises(InputError, match="between 1 and 500"):
        cme_coefficients(0)
