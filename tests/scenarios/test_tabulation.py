import math

import numpy as np
import pytest

from qbdlab.scenarios import Expectation, Scenario, ScenarioError, function_of, load, piece_at


@pytest.mark.parametrize(
    ("f", "tail"),
    [
        (lambda level, phase: 0.1 * level * phase - 0.3, 0),
        (lambda level, phase: (level - 7.1) ** 2 / 3, 0),
        (lambda level, phase: level > 20 and phase == 2, 21),
        (lambda level, phase: math.sqrt(level) if level < 30 else level * phase, 30),
    ],
)
def test_function_is_reproduced(f, tail):
    model = load("threshold").model
    function = function_of(f, model, tail=tail)
    Scenario(model=model, measures=[Expectation(name="f", function=function)])
    for level in [*range(40), 12345, 10**7]:
        phases = model.phases(level)
        found = level ** np.arange(3.0) @ piece_at(function, level).coefficients(phases)
        np.testing.assert_allclose(
            found, [f(level, phase + 1) for phase in range(phases)], rtol=1e-9, atol=1e-9
        )


@pytest.mark.parametrize(
    "f",
    [
        lambda n, _: n**3,
        lambda n, _: min(n, 10**5),
        lambda n, _: n == 700,
        lambda n, _: n % 2,
        lambda n, _: 1.1**n,
    ],
)
def test_other_tails_are_refused(f):
    with pytest.raises(ScenarioError, match="not quadratic"):
        function_of(f, load("mm1").model)


def test_a_finite_model_takes_any_function():
    function = function_of(lambda level, _: 2**level, load("mm1-finite").model, tail=11)
    assert [piece.constant.item() for piece in function] == [2**level for level in range(11)]
