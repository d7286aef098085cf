import numpy as np
import pytest

from qbdlab.analytic import solve
from qbdlab.scenarios import InputError, catalogue, load, save

SCENARIOS = catalogue()


def test_scenarios_are_described_and_exact():
    for scenario in SCENARIOS:
        assert scenario.description, scenario.name
        assert scenario.source, scenario.name
        assert scenario.model.time in scenario.tags, scenario.name
        assert not scenario.repairs, scenario.name


def test_scenarios_can_be_saved(tmp_path):
    for scenario in SCENARIOS:
        save(scenario, tmp_path / "saved.toml")
        assert load(tmp_path / "saved.toml") == scenario


def test_tags_select():
    assert [scenario.name for scenario in catalogue("rap", "transient")] == ["rap-transient"]
    with pytest.raises(InputError, match='did you mean "discrete"'):
        catalogue("discreet")


@pytest.mark.parametrize(
    ("name", "measure", "values"),
    [
        ("mm1", "mean-wait", [4]),
        ("erlang-loss", "loss", [27 / 131]),
        ("m-h2-1", "mean-wait", [2.25]),
        ("geo-geo-1", "mean", [1.05]),
        ("priority", "mean", [3 / 7, 26 / 35]),
        ("tandem", "mean", [1, 2 / 3]),
        ("matrix-multiplicative-counterexample", "mean", [1, 4 / 3]),
    ],
)
def test_closed_forms_are_as_stated(name, measure, values):
    scenario = load(name)
    alone = scenario.replace(measures=[one for one in scenario.measures if one.name == measure])
    np.testing.assert_allclose([row["value"] for row in solve(alone).rows], values, rtol=1e-7)
