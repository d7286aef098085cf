from dataclasses import replace

import pytest

from qbdlab.analytic import solve
from qbdlab.compare import Run, ScenarioOutcome, SolverOutcome
from qbdlab.compare.rows import COLUMNS
from qbdlab.reports import to_html, to_latex, to_markdown
from qbdlab.reports.accuracy import ranking
from qbdlab.reports.drawing.errors import error_figures
from qbdlab.reports.outline import Outline

from support.running import mm1

ERRORS = {"rough": lambda load, scv: -0.1 * load * scv, "fine": lambda load, scv: 0.02 * load}


def swept(loads=(0.2, 0.5, 0.8), scvs=(1,)):
    """A run in which every true value is 1."""
    rows, outcomes = [], []
    for load, scv in ((load, scv) for load in loads for scv in scvs):
        scenario = mm1(name=f"s-{load}-{scv}", swept={"name": "s", "parameters": {"load": load, "scv": scv}})
        common = dict.fromkeys(COLUMNS) | {"scenario": scenario.name, "measure": "mean", "verdict": "agree"}
        common |= {"estimate": 1.0, "low": 0.995, "high": 1.005, "tolerance": 0.02, "error": 0.0}
        rows += [common | {"solver": name, "value": 1 + error(load, scv)} for name, error in ERRORS.items()]
        solvers = tuple(
            SolverOutcome(name=name, status="agree", answered=1, claim="within=0.2") for name in ERRORS
        )
        outcomes.append(
            ScenarioOutcome(
                name=scenario.name, status="agree", hash="", definition=scenario.to_dict(), solvers=solvers
            )
        )
    return Run(rows=rows, scenarios=tuple(outcomes), settings={"solver": "rough, fine"})


def test_solvers_are_ranked_by_error_with_their_worst_case():
    fine, rough = ranking(swept()).table
    assert (fine["solver"], fine["mean error"], rough["mean error"]) == ("fine", "1.00%", "5.00%")
    assert (rough["worst error"], rough["worst case"]) == ("-8.0% [-8.5%, -7.5%]", "s-0.8-1: mean")
    assert "-8.0% [-8.5%, -7.5%]" in to_html(swept())
    assert "## Accuracy" in to_markdown(swept())
    assert "on its claim, within=0.2" in to_latex(swept())
    assert "all in agreement" not in to_latex(swept())
    assert ranking(replace(swept(), settings={})) is None


def test_declining_the_hard_points_earns_no_rank():
    run = swept()
    run.rows[:] = [row for row in run.rows if row["solver"] == "fine" or row["scenario"] == "s-0.2-1"]
    assert [one.mean_error for one in ranking(run).standings] == pytest.approx([0.004, 0.02])


def test_one_parameter_gives_a_curve_and_two_give_a_map():
    (curves,) = error_figures(Outline(swept()).scenarios)
    assert [curve.label for curve in curves.chart.curves] == ["rough", "fine"]
    assert curves.chart.ring == (curves.chart.x(0.8), curves.chart.y(-8))
    run = swept(scvs=(1, 2))
    rough, _ = error_figures(Outline(run).scenarios)
    assert [(tile.text, tile.shade) for tile in rough.chart.tiles if tile.is_worst] == [("-16.0%", -1)]
    assert "is worst at s-0.8-2: mean" in to_html(run)


def test_a_notebook_gets_tables_and_figures_with_names_as_text():
    scenario = mm1(description="<script>")
    assert "&lt;script&gt;" in scenario._repr_html_()
    assert "<td>mean_level</td>" in scenario._repr_html_()
    solution = solve(scenario)._repr_html_()
    assert solution.count("<svg") == 1
    assert "<td>0.25</td>" in solution
    assert "&lt;svg" in swept()._repr_html_()
