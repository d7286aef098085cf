import re
from itertools import product

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from qbdlab.reports import to_html, to_latex, to_markdown
from qbdlab.reports.drawing.figures import scenario_figures, sweep_figures
from qbdlab.reports.drawing.scales import horizontal
from qbdlab.reports.outline import Outline

from support.runs import grid, joined, row, run_of, sweep


def figures(rows, **fields):
    return scenario_figures(Outline(run_of(rows, **fields)).scenarios[0])


def numbers(path):
    return [float(found) for found in re.findall(r"-?[\d.]+", path)]


@pytest.mark.parametrize(
    ("axes", "x_name", "series", "banded"),
    [
        ({"xs": range(9)}, "level", 1, False),
        ({"starts": "ab", "ats": [1, 2, 3]}, "t", 2, True),
        ({"starts": "a", "ats": [1, 2], "xs": range(9)}, "level", 2, False),
        ({"starts": "a", "ats": range(9), "xs": ["0:0", "1:0"]}, "t", 2, True),
        ({"starts": "abcdefgh", "ats": [1, 2, 3]}, "start level", 3, False),
    ],
)
def test_curves_run_along_the_longest_axis(axes, x_name, series, banded):
    starts = [{"name": name, "level": 5 * index} for index, name in enumerate("abcdefgh")]
    (figure,) = figures(grid(**axes), definition={"start": starts})
    assert (figure.chart.x_name, len(figure.chart.traces), figure.chart.banded) == (x_name, series, banded)
    assert not figure.partial


def test_a_mean_is_drawn_against_the_initial_length_as_well_as_over_time():
    starts = [{"name": name, "level": index} for index, name in enumerate("abcdef")]
    drawn = figures(grid(starts="abcdef", ats=range(7)), definition={"start": starts})
    assert [figure.chart.x_name for figure in drawn] == ["start level", "t"]


def test_starts_that_share_a_level_make_separate_curves():
    starts = [
        {"name": f"{level}-{phase}", "level": level, "arrival_phase": phase}
        for level, phase in product(range(6), ([1, 0], [0, 1]))
    ]
    (figure,) = figures(grid(starts=[one["name"] for one in starts], ats=[5]), definition={"start": starts})
    assert [trace.label for trace in figure.chart.traces] == ["arrival phase (1, 0)", "arrival phase (0, 1)"]


def test_marks_land_where_the_numbers_say():
    rows = [row(x=0, value=0.5, off=0.01), row(x=10, value=0.1, high=None, verdict="inconclusive")]
    (figure,) = figures(rows)
    x, y, gap, (trace,) = figure.chart.x, figure.chart.y, figure.chart.difference, figure.chart.traces
    assert numbers(trace.line) == [x(0), y(0.51), x(10), y(0.1)]
    assert numbers(trace.intervals) == [x(0), y(0.498), y(0.502), x(10), y(0.098), y.end]
    assert numbers(trace.difference_intervals) == [x(0), gap(1.6), gap(2.4), x(10), gap.start, gap(0.4)]
    assert numbers(figure.chart.crosses)[:2] == [x(0), gap(2)]
    assert y(0.5) < y(0.1), "larger values stand higher on the page"


def test_solvers_share_a_figure_only_if_they_coincide():
    offs = {"one": 0, "two": 1e-9, "near": 1e-3, "rough": 0}
    rows = [one for solver, off in offs.items() for one in grid(xs=range(4), solver=solver, off=off)]
    drawn = figures(rows + grid(xs=range(2), solver="few"), caveats={"rough": "inexact"})
    assert [(figure.solvers, figure.caveat) for figure in drawn] == [
        (["one", "two", "few (in part)"], None),
        (["near"], None),
        (["rough"], "inexact"),
    ]


def test_a_selection_of_the_points_keeps_the_failing_one():
    rows = grid(starts="abcdefghijk", ats=range(8), xs=range(200), verdict="inconclusive")
    rows[7777] |= {"verdict": "disagree"}
    drawn = figures(rows)
    assert all(figure.partial for figure in drawn)
    assert [bool(figure.chart.crosses) for figure in drawn].count(True) == 1


def test_a_heat_map_has_the_origin_at_the_bottom_left():
    rows = [row(x="0:0", value=0.64), row(x="1:0", value=0.16, off=-0.02), row(x="0:1", value=0.04)]
    (figure,) = figures(rows)
    origin, right, above = figure.chart.values.cells
    assert right.x > origin.x == above.x
    assert above.y < origin.y == right.y
    assert (origin.shade, above.shade) == pytest.approx((1, 0.25))
    assert [cell.shade for cell in figure.chart.differences.cells] == [0, -1, 0]


def test_three_dimensions_show_the_slice_that_fails_or_else_the_heaviest():
    rows = grid(xs=[f"{i}:{j}:{k}" for k, i, j in product(range(3), repeat=3)])
    assert [figure.panel for figure in figures(rows)] == ["coordinate 3 = 0"]
    rows[-1] |= {"verdict": "disagree"}
    assert [(figure.panel, figure.partial) for figure in figures(rows)] == [("coordinate 3 = 2", True)]


def test_a_sweep_is_drawn_over_its_parameter():
    mean, length = sweep_figures(Outline(sweep(8)).scenarios)
    assert (mean.chart.x_name, len(length.chart.traces)) == ("load", 4)
    assert numbers(mean.chart.traces[0].line)[-2:] == [mean.chart.x(0.8), mean.chart.y(4)]


def test_a_swept_time_makes_one_curve():
    swept = [{"swept": {"name": "s", "parameters": {"t": t}}} for t in range(3)]
    run = joined(*(run_of([row(str(t), at=t)], definition=swept[t]) for t in range(3)))
    (figure,) = sweep_figures(Outline(run).scenarios)
    assert len(figure.chart.traces) == 1


def test_times_of_many_magnitudes_get_a_logarithmic_axis():
    assert not horizontal(range(1000), 0, 1).logarithmic
    scale = horizontal([0, 1, 10, 100, 1000], 0, 100)
    assert [label for _, label in scale.ticks] == ["0", "1", "10", "100", "1000"]
    assert scale(0) < scale(1)
    assert scale(10) - scale(1) == pytest.approx(scale(1000) - scale(100), abs=0.2)


FINITE = st.floats(allow_nan=False, allow_infinity=False) | st.sampled_from(
    [0.0, 1.0, 5e-324, -1.7e308, 1.7e308]
)
CELLS = st.fixed_dictionaries(
    {"value": FINITE, "tolerance": FINITE.map(abs)}
    | dict.fromkeys(("estimate", "low", "high"), FINITE | st.none())
)


@settings(phases=[Phase.generate])  # shrinking a failure takes minutes
@given(st.lists(CELLS, min_size=1, max_size=4), st.lists(FINITE.map(abs), min_size=4, max_size=4))
def test_any_finite_numbers_can_be_drawn(cells, times):
    rows = [
        one | numbers
        for index, numbers in enumerate(cells)
        for one in (row(measure="t", at=times[index]), row(measure="joint", x=f"{index}:0"))
    ]
    run = run_of([*rows, row() | cells[0]])
    assert not re.search(r'(?: d|opacity| x| y)="[^"]*(nan|inf)', to_html(run))
    assert not re.search(r"\bnan\b", to_latex(run) + to_markdown(run))
