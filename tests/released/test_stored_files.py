"""What release 0.1.0 stored opens whole, and means what it meant. Never edit the files in this folder."""

import csv
import gzip
import hashlib
import json
from collections import defaultdict
from pathlib import Path

import pytest
from typer.testing import CliRunner

from qbdlab.analytic import solve
from qbdlab.cli import app
from qbdlab.compare import Run
from qbdlab.reports import write_reports
from qbdlab.scenarios import load_all

HERE = Path(__file__).parent
DIGESTS = json.loads((HERE / "digests.json").read_text())
RESULTS = HERE / "results.json"


@pytest.fixture(scope="module")
def scenarios():
    return {scenario.name: scenario for scenario in load_all(HERE / "catalogue")}


@pytest.fixture(scope="module")
def stored_values():
    by_scenario = defaultdict(list)
    with gzip.open(HERE / "values.csv.gz", "rt") as file:
        for row in csv.DictReader(file):
            by_scenario[row["scenario"]].append(row)
    return by_scenario


def cells(row):
    return [("" if row[column] is None else str(row[column])) for column in ("measure", "start", "at", "x")]


def test_scenarios_keep_their_hashes_and_definitions(scenarios):
    def digests(scenario):
        definition = json.dumps(scenario.to_dict(), sort_keys=True).encode()
        return {"content_hash": scenario.content_hash(), "to_dict": hashlib.sha256(definition).hexdigest()}

    assert {name: digests(scenario) for name, scenario in scenarios.items()} == DIGESTS


@pytest.mark.parametrize("name", DIGESTS)
def test_a_scenario_gives_its_values(scenarios, stored_values, name):
    for old, new in zip(stored_values[name], solve(scenarios[name]).rows, strict=True):
        assert cells(new) == cells(old)
        value, errors = float(old["value"]), float(old["error"]) + new["error"]
        assert new["value"] == pytest.approx(value, rel=0, abs=errors + 1e-9 * max(1, abs(value))), old


def test_results_lose_nothing_on_their_way_through_a_report(tmp_path):
    write_reports(Run.load(RESULTS), tmp_path)
    old, new = (json.loads(path.read_text()) for path in (RESULTS, tmp_path / "results.json"))
    for key in ("scenarios", "rows"):
        for before, after in zip(old.pop(key), new[key], strict=True):
            for solver, again in zip(before.pop("solvers", ()), after.get("solvers", ()), strict=True):
                assert solver.items() <= again.items()
            assert before.items() <= after.items()
    assert old.items() <= new.items()
    assert {(row["resolved"], row["estimator"]) for row in new["rows"]} == {(None, None)}


def test_a_baseline_still_passes_and_its_report_can_be_replaced(tmp_path):
    header = "scenario,measure,start,at,x,solver,value,error,"
    header += "engine,estimate,low,high,low95,high95,tolerance,verdict"
    (tmp_path / "results.csv").write_text(header + "\n")
    files = [HERE / "catalogue" / f"{name}.toml" for name in ("mm1-finite", "m-h2-1")]
    arguments = ["validate", *files, "--baseline", RESULTS, "--out", tmp_path, "--jobs", 1]
    result = CliRunner().invoke(app, list(map(str, arguments)))
    assert result.exit_code == 0, result.output
    assert "No regression" in result.output
    assert (tmp_path / "results.csv").read_text().startswith(header)
