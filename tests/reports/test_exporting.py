import csv
import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat
from typer.testing import CliRunner

from qbdlab.cli import app
from qbdlab.compare.external.values import read_values
from qbdlab.reports import export
from qbdlab.scenarios import InputError, MeanLevel, Scenario, Start

from support.cases import FOLDER, NAMES, case, key, reference
from support.running import mm1

ODD_NAMES = ["=1+1", "'=1+1", "../up", "# note", "a,b", 'say "x"', "CON", "Name", "name", "λ ≤ 1", "-", "NA"]


def test_json_and_mat_hold_the_same_blocks(tmp_path):
    result = CliRunner().invoke(app, ["export", str(FOLDER), "--out", str(tmp_path)])
    assert result.exit_code == 0, result.output
    for name in NAMES:
        content = json.loads((tmp_path / f"{name}.json").read_text())
        mat = loadmat(tmp_path / f"{name}.mat")
        assert Scenario.model_validate(content["scenario"]) == case(name)
        if content["down"] is None:
            assert (content["kind"], mat["down"].size) == ("multi-qbd", 0)
            continue
        blocks = [np.array(content[block]) for block in ("down", "local", "up")]
        assert sum(blocks).sum(axis=1) == pytest.approx(float(content["discrete"]), abs=1e-12)
        assert all(map(np.array_equal, blocks, (mat["down"], mat["local"], mat["up"])))
        assert mat["repeats_from"].dtype == float


def test_odd_names_stay_text_and_come_back(tmp_path):
    measures = [MeanLevel(name=name, at=["1/3"]) for name in ODD_NAMES]
    starts = [Start(name=name, level=0) for name in ODD_NAMES]
    scenarios = [mm1(name=name, starts=starts, measures=measures) for name in ODD_NAMES]
    paths = export(scenarios, out=tmp_path / "out")
    assert {path.parent for path in paths} == {tmp_path / "out"}
    assert len({path.name.lower() for path in paths}) == 2 * len(scenarios) + 1

    header, *rows = csv.reader(paths[-1].read_text(encoding="utf-8-sig").splitlines())
    assert not any(cell.startswith(("=", "+", "-", "@")) for row in rows for cell in row)
    with paths[-1].open("w", encoding="utf-8-sig", newline="") as file:
        csv.writer(file).writerows([header, *([*row[:5], number] for number, row in enumerate(rows))])
    values = read_values(paths[-1], scenarios)
    assert [row["value"] for one in scenarios for row in values.solve(one).rows] == list(range(len(rows)))


@pytest.mark.parametrize(
    ("name", "text"),
    [("load-0.5.json", "{}"), ("points.csv", "scenario,measure,start,at,x,value,error\na,mean,,,,4,\n")],
)
def test_only_an_untouched_export_is_replaced(tmp_path, name, text):
    assert export(mm1(), out=tmp_path) == export(mm1(), out=tmp_path)
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=name):
        export(mm1(), out=tmp_path)
    assert (tmp_path / name).read_text() == text


@pytest.mark.skipif(not shutil.which("octave"), reason="Octave is not installed")
def test_the_octave_example_gives_the_reference_values(tmp_path):
    scenarios = [case(name) for name in NAMES] + [case("mm1").replace(name='λ, "odd"')]
    export(scenarios, "csma-cd-transient", out=tmp_path / "export")
    examples = Path(__file__).parents[2] / "examples/octave"
    command = ["octave", "--no-gui", "--path", examples, "--eval", "solve_export('export', 'answers.csv')"]
    assert b"singular" not in subprocess.run(command, cwd=tmp_path, check=True, capture_output=True).stderr
    values = read_values(tmp_path / "answers.csv", scenarios)
    assert not values.unknown
    assert {"mm1", "map-ph-3", "rap-shared-orbit", 'λ, "odd"'} <= set(values.answers)
    for name in NAMES:
        for row in values.solve(case(name)).rows:
            assert row["value"] == pytest.approx(reference(name)[key(row)], abs=1e-9)


def test_excel_is_told_of_utf_8_only_where_a_name_needs_it(tmp_path):
    assert export(mm1(), out=tmp_path)[-1].read_bytes().startswith(b"scenario,")
    for _ in range(2):  # the marked file is still known as an untouched export
        assert export(mm1(name="λ"), out=tmp_path)[-1].read_bytes().startswith(b"\xef\xbb\xbfscenario,")


def test_a_bare_export_shows_a_released_program_nothing_new(tmp_path):
    def names(**options):
        return {path.stem for path in export(out=tmp_path / str(len(options)), tags=["textbook"], **options)}

    assert "mm1" in names()
    assert "processor-sharing" in names(everything=True) - names()
