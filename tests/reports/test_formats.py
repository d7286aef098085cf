import csv
import html
import io
import re
import shutil
import subprocess
from dataclasses import replace
from xml.etree import ElementTree

import pytest
from markdown_it import MarkdownIt

from qbdlab.compare.judging.baseline import diff
from qbdlab.compare.judging.results import Run
from qbdlab.compare.rows import COLUMNS
from qbdlab.reports import to_csv, to_html, to_junit, to_latex, to_markdown

from support.runs import MM1, grid, joined, outcome, row, run_of, sweep


def read_csv(run):
    return list(csv.DictReader(io.StringIO(to_csv(run), newline="")))


@pytest.mark.parametrize("render", [to_html, to_markdown, to_latex, to_csv, to_junit, Run.to_json])
def test_every_format_carries_the_caveat_of_an_inexact_solver(mixed_run, render):
    assert "not exact here" in render(mixed_run)


@pytest.mark.parametrize("render", [to_html, to_markdown, to_latex, to_junit])
def test_failures_come_first(mixed_run, render):
    text = render(mixed_run).split("</style>")[-1]
    assert text.index("wrong") < text.index("unsure") < text.index("good")


@pytest.mark.parametrize("render", [to_html, to_markdown, to_latex, to_junit])
@pytest.mark.parametrize(
    ("kind", "stated", "tolerance", "widened"),
    [
        ("level_distribution", {}, 0.005, None),
        ("level_distribution", {"atol": 0.0125}, 0.0125, "0.0125"),
        ("level_distribution", {"rtol": 0.001}, 0.001, None),
        ("mean_level", {}, 0.02, None),
        ("mean_level", {"rtol": 0.075}, 0.075, "7.5"),
        ("mean_level", {"atol": 0.01}, 0.01, None),
        ("mean_level", {"atol": 0.25}, 0.25, "0.25"),
    ],
)
def test_a_widened_tolerance_is_shown(render, kind, stated, tolerance, widened):
    measure = {"name": "mean", "kind": kind, **stated}
    text = render(run_of([row(tolerance=tolerance)], definition={"measure": [measure]}))
    shown = re.search(r"(?:widened to|wider tolerance) (?:±|\$\\pm\$)(\d+\.\d+)", text)
    assert (shown and shown[1]) == widened


@pytest.mark.parametrize(
    ("statuses", "headline"),
    [
        (["agree"], "The scenario agrees with simulation"),
        (["agree", "agree"], "All 2 scenarios agree with simulation"),
        (["agree", "declined"], "1 of 2 scenarios agrees with simulation"),
        (["agree", "inconclusive", "disagree"], "1 of 3 scenarios disagrees"),
        (["declined"], "Nothing was checked"),
        ([], "Nothing was checked"),
    ],
)
def test_the_headline_and_junit_follow_the_status(statuses, headline):
    scenarios = tuple(outcome(str(index), [], status=status) for index, status in enumerate(statuses))
    run = Run(rows=[row("0")] * ("agree" in statuses), scenarios=scenarios)
    assert f"<h1>{headline}</h1>" in to_html(run)
    assert f"# {headline}\n" in to_markdown(run)
    suite = ElementTree.fromstring(to_junit(run))
    assert (suite.get("failures") == suite.get("errors") == "0") == (run.exit_code == 0)


def test_junit_has_a_case_for_each_scenario(mixed_run):
    root = ElementTree.fromstring(to_junit(mixed_run))
    assert [root[0].get(key) for key in ("tests", "failures", "errors", "skipped")] == ["5", "2", "1", "1"]
    assert {case.get("name"): (case[0].tag, case[0].get("message")) for case in root.iter("testcase")} == {
        "broken": ("error", "It crashed."),
        "wrong": ("failure", "Too high."),
        "unsure": ("failure", "Too wide."),
        "good": ("system-out", None),
        "skipped": ("skipped", "declined"),
    }


def test_a_regression_fails_a_run_that_agrees():
    run = run_of([row(off=1e-4)])
    changes = diff(run_of([row()]), run)
    assert "<h1>Results regressed" in to_html(run, changes)
    assert "1.0001, by 1.0e-04" in to_markdown(run, changes)
    assert ElementTree.fromstring(to_junit(run, changes)).get("failures") == "1"


def test_csv_keeps_every_digit():
    (read,) = read_csv(run_of([row(x="2:3", value=-1 / 3, high=None)]))
    assert tuple(read) == COLUMNS
    assert (read["x"], float(read["value"]), read["high"], read["start"]) == ("2:3", -1 / 3, "", "")


def test_users_text_is_no_formula_in_csv(awkward_run):
    for read in read_csv(awkward_run):
        assert all(
            read[key].startswith("'=1+1") for key in ("scenario", "measure", "start", "solver", "caveat")
        )


def test_users_text_stays_text_in_xml(awkward_run, awkward):
    case = ElementTree.fromstring(to_junit(awkward_run)).find("*/testcase")
    assert case.get("name") == awkward.replace("\x00\x1b", "\ufffd\ufffd")


def test_users_text_stays_text_in_markdown(awkward_run, awkward):
    tokens = MarkdownIt("commonmark").enable(["table", "strikethrough"]).parse(to_markdown(awkward_run))
    inline = [child for token in tokens for child in token.children or ()]
    assert {child.type for child in inline} == {"text"}
    assert [token.tag for token in tokens if token.type == "heading_open"] == ["h1", "h2", "h2", "h2"]
    assert awkward.replace("\x00\x1b\n", "\ufffd\ufffd ") in {child.content for child in inline}


@pytest.mark.parametrize(
    "text", ["- a", "+ a", "---", "2007. A year", "1) a", "> a", "    a", "-0.5", "&amp;"]
)
def test_a_description_opens_no_markdown_block(text):
    page = MarkdownIt().render(to_markdown(run_of([row()], definition={"description": text})))
    assert f"<p>{html.escape(text.strip())}</p>" in page


def test_users_text_stays_text_in_latex(awkward_run):
    text = to_latex(awkward_run)
    assert text.isascii()
    assert (
        r"\textbackslash{}input\{x\} 5\% \$\_\textasciicircum{}\#\&\textasciitilde{} $\gamma$ \'{e}" in text
    )
    assert r"\input" not in text


def test_latex_gives_solvers_that_coincide_one_row():
    rows = [row(x=0, value=0.673568, solver=solver) for solver in ("one", "two")]
    text = to_latex(run_of(rows))
    assert text.count(r"mean & 0 & $0.67357$ & $0.67357$ & ($0.67257$, $0.67457$) \\") == 1
    assert "Values from one, two, all in agreement" in text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles(tmp_path, awkward_run, mixed_run):
    extreme = run_of([*grid("long", ats=range(80)), row("tiny", value=3e-12), row("huge", value=-4e15)])
    tables = "".join(map(to_latex, (awkward_run, mixed_run, extreme, sweep(70))))
    (tmp_path / "paper.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs,longtable}}\begin{{document}}{tables}\end{{document}}"
    )
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "-draftmode", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-1500:]


def test_the_model_is_typeset_and_a_large_matrix_summarised():
    large = [[-2.0 * (i == j) for j in range(40)] for i in range(40)]
    service = {"kind": "ph", "alpha": [13 / 30, 17 / 30], "T": [[-1.5, 0.0], [0.25, -2.0]]}
    page = to_html(
        run_of([row()], definition={"model": MM1 | {"arrival": {"D0": large}, "service": service}})
    )
    assert "(13/30, 17/30)" in page
    assert '<tr><td>−1.5<td class="zero">0<tr><td>0.25<td>−2</table>' in page
    assert "40 × 40 matrix, 40 nonzero entries from −2 to −2" in page


def test_a_sweep_of_a_thousand_stays_small_and_shows_its_one_failure():
    good = sweep(1000)
    last = run_of([row("sweep-999", off=0.4321)], definition=good.scenarios[-1].definition)
    page = to_html(joined(replace(good, rows=good.rows[:-5], scenarios=good.scenarios[:-1]), last))
    assert len(page) < 4e6
    assert re.search(r'href="#s1">sweep-999<', page)
    assert page.count('class="card scenario"') == 1000
    sweep_section = page[page.index('class="card sweep"') : page.index('class="card scenario"')]
    assert 'aria-label="mean over load"' in sweep_section
    assert 'class="cross"' in sweep_section


def test_a_huge_table_is_thinned_but_keeps_its_failure(monkeypatch):
    monkeypatch.setattr("qbdlab.reports.html.ROWS", 50)
    monkeypatch.setattr("qbdlab.reports.markdown.ROWS", 50)
    rows = grid(xs=range(2000))
    rows[1234] = row(x=1234, off=0.4321)
    for text in to_html(run_of(rows)), to_markdown(run_of(rows)):
        assert "1.4321" in text
        assert "50 of " in text
        assert text.count(" to ") < 100


# Jenkins' junit-10.xsd, for the elements in use: required attributes, optional ones, and children.
JUNIT_SCHEMA = {
    "testsuites": ("", "name time tests failures errors", "testsuite"),
    "testsuite": ("name tests failures errors", "time skipped", "testcase system-out"),
    "testcase": ("name", "time classname", "skipped error failure system-out"),
    **dict.fromkeys(("skipped", "error", "failure"), ("", "type message", "")),
    "system-out": ("", "", ""),
}


def test_junit_keeps_to_its_schema(mixed_run, awkward_run):
    seen = set()
    for run in mixed_run, awkward_run:
        for element in ElementTree.fromstring(to_junit(run, diff(run, run))).iter():
            required, optional, children = (set(names.split()) for names in JUNIT_SCHEMA[element.tag])
            assert required <= set(element.attrib) <= required | optional
            assert {child.tag for child in element} <= children
            assert re.fullmatch(r"\d+\.\d{3}", element.get("time", "0.000"))
            seen.add(element.tag)
    assert seen == set(JUNIT_SCHEMA)
