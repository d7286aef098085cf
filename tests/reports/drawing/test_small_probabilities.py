"""Small probabilities are drawn on a log scale, and every format tells which are unresolved."""

import re
from dataclasses import replace

import pytest
from typer.testing import CliRunner

from qbdlab import compare
from qbdlab.cli import app
from qbdlab.reports import to_csv, to_html, to_junit, to_latex, to_markdown
from qbdlab.reports.drawing.figures import scenario_figures
from qbdlab.reports.drawing.one_side import estimates_plot
from qbdlab.reports.outline import Outline

from support.runs import row, run_of


def rare(value, *, resolved=True, **cells):
    """A probability that is known to 20% of itself, or else only to lie below 1e-6."""
    interval = (value, 0.8 * value, 1.2 * value) if resolved else (0.0, 0.0, 1e-6)
    estimate, low, high = interval
    numbers = {"estimate": estimate, "low": low, "high": high, "low95": low, "high95": high, "error": 0.0}
    estimator = "importance sampling" if resolved else "plain"
    return row(value=value, **numbers | cells, resolved=resolved, estimator=estimator)


TAIL = [rare(1e-1, x=0), rare(1e-4, x=1), rare(1e-7, x=2), rare(1e-10, x=3, resolved=False)]
LOSS = {"measure": [{"name": "mean", "kind": "loss_probability"}]}


def charts(rows, **fields):
    return [figure.chart for figure in scenario_figures(Outline(run_of(rows, **fields)).scenarios[0])]


def numbers(path):
    return [float(found) for found in re.findall(r"-?[\d.]+", path)]


def test_equal_factors_are_equal_steps_and_an_unresolved_interval_has_no_lower_end():
    (chart,) = charts(TAIL)
    y, (trace,) = chart.log.y, chart.log.traces
    first, second, third, fourth = numbers(trace.line)[1::2]
    assert [third - second, fourth - third] == pytest.approx([second - first] * 2, abs=0.2)
    assert second - first > 20
    assert numbers(trace.intervals)[6:] == [chart.x(2), y(0.8e-7), y(1.2e-7), chart.x(3), y.start, y(1e-6)]
    assert (trace.estimates.count("M"), trace.bounds.count("M")) == (3, 1)


def test_a_single_loss_gets_an_axis_of_decades():
    (chart,) = charts([rare(3e-9)], definition=LOSS)
    log = chart.bars[0].log
    assert [label for _, label in log.x.power_ticks] == ["10⁻⁸", "10⁻⁹"]
    assert log.x.start < log.low < log.estimate == log.value < log.high < log.x.end


def test_a_tail_is_on_a_log_scale_however_large_it_is():
    rows = [row(x=x, value=0.5**x) for x in (1, 2, 3)]
    tail = {"measure": [{"name": "mean", "kind": "tail", "of": "waiting_time"}]}
    assert charts(rows)[0].log is None
    assert charts(rows, definition=tail)[0].only_log

    alone = [one | {"solver": None, "value": None, "verdict": "simulated"} for one in rows]
    (measure,) = Outline(run_of(alone, definition=tail, solvers=())).scenarios[0].measures
    first, second, third = numbers(estimates_plot(measure).curves[0].line)[1::2]
    assert third - second == pytest.approx(second - first, abs=0.2)


def test_a_joint_distribution_is_shaded_by_decades():
    (chart,) = charts([rare(10.0 ** -(2 * i + 4 * j + 1), x=f"{i}:{j}") for j in range(2) for i in range(2)])
    shades = sorted(cell.shade for cell in chart.values.cells)
    assert shades[1] - shades[0] == pytest.approx(shades[3] - shades[2], abs=0.01)
    assert shades[1] - shades[0] > 0.2


def test_rounding_around_zero_and_small_means_get_no_log_scale():
    noise = row(x=1, value=0.0, off=1e-17, low=0.0, high=0.0)
    assert charts([row(x=0, value=0.5), noise])[0].log is None
    assert charts([rare(1e-9)])[0].bars[0].log is None


def test_solvers_that_differ_only_on_the_log_scale_get_a_figure_each():
    assert len(charts(TAIL + [one | {"solver": "same"} for one in TAIL])) == 1
    assert (
        len(charts([*TAIL, *(one | {"solver": "other"} for one in [*TAIL[:3], TAIL[3] | {"value": 1e-8}])]))
        == 2
    )


@pytest.mark.parametrize("render", [to_html, to_markdown, to_latex, to_junit])
def test_every_report_marks_what_is_unresolved_and_names_the_estimators(render):
    text = render(run_of(TAIL))
    assert "Unresolved: 1 point of mean." in text
    assert "importance sampling" in text
    assert "Unresolved:" not in render(run_of(TAIL[:3]))


def test_the_tables_mark_the_point_itself():
    run = run_of(TAIL)
    assert to_csv(run).splitlines()[-1].endswith("agree,False,plain")
    assert run.table["resolved"].tolist() == [True, True, True, False]
    for text in to_markdown(run), to_latex(run):
        (line,) = [line for line in text.splitlines() if "agree (unresolved)" in line]
        assert "1e-10" in line or "10^{-10}" in line


def test_the_console_counts_unresolved_points_once(monkeypatch, tmp_path):
    run = run_of(TAIL + [one | {"solver": "other"} for one in TAIL])
    monkeypatch.setattr(compare, "validate", lambda *_, **__: run)
    output = CliRunner().invoke(app, ["validate", "--out", str(tmp_path)]).output
    assert output.split()[:4] == ["scenario", "status", "values", "unresolved"]
    assert "Unresolved: 1 point." in output


def test_a_relative_run_states_its_tolerance_so():
    run = replace(
        run_of([one | {"tolerance": 0.05 * one["value"]} for one in TAIL]),
        settings={"relative": True, "rtol": 0.05},
    )
    assert "widened to ±5% of each value" in to_markdown(run)
