import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from qbdlab.compare import diff
from qbdlab.compare.files import write_atomically
from qbdlab.compare.judging.results import Run, rows_to_json
from qbdlab.compare.rows import COLUMNS
from qbdlab.reports import write_reports
from qbdlab.scenarios import InputError

from support.runs import outcome, row, run_of


def strict(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


@pytest.mark.parametrize(
    ("statuses", "status", "exit_code"),
    [
        (["agree"], "agree", 0),
        (["agree", "declined"], "agree", 0),
        (["agree", "inconclusive", "declined"], "inconclusive", 3),
        (["inconclusive", "disagree"], "disagree", 1),
        (["inconclusive", "error"], "error", 1),
        (["declined", "declined"], "error", 1),
        ([], "error", 1),
    ],
)
def test_the_worst_scenario_decides_and_a_run_that_checked_nothing_fails(statuses, status, exit_code):
    scenarios = tuple(outcome(str(index), [], status=one) for index, one in enumerate(statuses))
    run = Run(rows=[row("0")], scenarios=scenarios)
    assert (run.status, run.exit_code) == (status, exit_code)


def test_a_run_without_rows_cannot_agree():
    assert replace(run_of([row()]), rows=[]).exit_code == 1


def test_column_x_keeps_its_types_in_the_table_and_through_json(tmp_path):
    run_of([row(x=2), row(x=2.0, measure="wait"), row(x="2:3"), row()]).save(tmp_path / "run.json")
    table = Run.load(tmp_path / "run.json").table
    assert tuple(table.columns) == COLUMNS
    assert [repr(x) for x in table.x] == ["2", "2.0", "'2:3'", "None"]
    assert table.value.dtype == table["at"].dtype == float


def test_a_run_comes_back_equal_and_its_caveats_stand_in_the_rows(tmp_path):
    run = run_of(
        [row(value=1 / 3), row(solver="rough", high=None)], caveats={"rough": "inexact"}, notes=("γ",)
    )
    run = replace(run, settings={"seed": 3}, notes=("one point is missing",), seconds=1.5)
    run.save(tmp_path / "results.json")
    assert Run.load(tmp_path) == run
    assert [one.get("caveat") for one in strict(run.to_json())["rows"]] == [None, "inexact"]
    assert list(run.table.caveat) == [None, "inexact"]


def test_results_of_the_first_release_still_open(tmp_path):
    """Never write this file again: it stands for the results that users have stored."""
    run = Run.load(Path(__file__).with_name("results-format-1.json"))
    assert (run.status, len(run.rows), run.settings["seed"]) == ("agree", 8, 1)
    assert run.table.value[0] == pytest.approx(8 / 21)
    assert list(run.scenarios[0].caveats) == ["matrix-multiplicative"]
    page = write_reports(run, tmp_path).read_text("utf-8")
    assert all(part in page for part in ("disagrees, as expected", "mean over t", "move (1, 0)"))
    assert diff(run, tmp_path).compared == 8


def test_json_is_strict():
    rows = [{"low": -math.inf, "value": np.float64("nan"), "x": np.int64(2), "start": "NaN"}]
    data = strict(rows_to_json(rows, seconds=math.inf))
    assert (data["format"], data["seconds"]) == (1, None)
    assert data["rows"] == [{"low": None, "value": None, "x": 2, "start": "NaN"}]


def test_keys_that_a_later_release_adds_are_ignored(tmp_path):
    data = json.loads(run_of([row()]).to_json())
    for table in data, data["scenarios"][0], data["scenarios"][0]["solvers"][0], data["rows"][0]:
        table["novelty"] = 1
    (tmp_path / "results.json").write_text(json.dumps(data), encoding="utf-16")
    assert Run.load(tmp_path).exit_code == 0


GOOD = run_of([row()]).to_json()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (None, "cannot read the results: No such file"),
        ("", "is damaged"),
        (GOOD[:-40], "is damaged"),
        ("[" * 100_000, "is damaged"),
        ("[1]", "is not the results.json"),
        ('{"format": 1, "model": {}}', "is not the results.json"),
        (rows_to_json([row()]), "holds no verdicts"),
        (GOOD.replace('"format": 1', '"format": 2'), "format 2.*upgrade"),
        (GOOD.replace('"value": 1.0', '"value": "one"'), "row 1 has no valid 'value'"),
        (GOOD.replace('"value": 1.0', '"value": NaN'), "row 1 has no valid 'value'"),
        (GOOD.replace('"verdict": "agree"', '"verdict": "fine"'), "row 1 has no valid 'verdict'"),
        (GOOD.replace('"scenario": "a"', '"scenario": "b"'), "no listed scenario"),
        (GOOD.replace('"cached": false', '"cached": []'), "scenarios.0.cached"),
        (GOOD.replace('"name": "mean"', '"nom": "mean"'), "definition of 'a'"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_bad_file_is_refused_with_its_name_and_the_cause(tmp_path, text, cause):
    if text is not None:
        (tmp_path / "old.json").write_text(text)
    with pytest.raises(InputError, match=f"old.json: .*{cause}"):
        Run.load(tmp_path / "old.json")


def test_an_interrupted_write_leaves_the_old_file_and_no_other(tmp_path, monkeypatch):
    target = tmp_path / "new" / "file"
    write_atomically(target, "old γ")

    def interrupted(path, data):
        path.write_text("half")
        raise KeyboardInterrupt

    monkeypatch.setattr(Path, "write_bytes", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write_atomically(target, "new")
    assert [(path.name, path.read_text("utf-8")) for path in target.parent.iterdir()] == [("file", "old γ")]
