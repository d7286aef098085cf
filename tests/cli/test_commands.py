import json
import os
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pytest
from typer.testing import CliRunner

from qbdlab.analytic.truncation import TruncationSolver
from qbdlab.cli import app
from qbdlab.compare import Run
from qbdlab.scenarios import ConvergenceError, load, save

from support.running import SOLVER, mm1, started


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save(mm1(), "half.toml")


def qbdlab(*arguments, status=0):
    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def validate(*arguments, status=0):
    return qbdlab("validate", "--jobs", "1", *arguments, status=status)


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "qbdlab.cli", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "pydantic", "rich.console", "joblib"}
    assert "validate" in result.stdout


def test_version():
    assert qbdlab("--version").stdout == f"qbdlab {version('qbdlab')}\n"


def test_solve_prints_json_or_a_table():
    result = json.loads(qbdlab("solve", "half.toml", "--json").stdout)
    assert result["format"] == 1
    assert [row["value"] for row in result["rows"]] == pytest.approx([0.5, 0.25, 1])
    lines = qbdlab("solve", "half.toml", "--solver", "truncation").stdout.splitlines()
    assert lines[0].split() == ["scenario", "measure", "x", "solver", "value", "error"]
    assert lines[2].split()[:4] == ["load-0.5", "length", "1", "truncation"]


def test_a_caveat_stands_wherever_the_numbers_do(monkeypatch):
    monkeypatch.setattr(TruncationSolver, "caveat", lambda _: "Handle with care.")
    for command in (["solve"], ["validate", "--no-cache", "--jobs", "1"]):
        arguments = (*command, "half.toml", "--solver", "truncation")
        assert "Handle with care." in qbdlab(*arguments).stdout
        rows = json.loads(qbdlab(*arguments, "--json").stdout)["rows"]
        assert {row["caveat"] for row in rows} == {"Handle with care."}


def test_a_solver_failure_exits_1(monkeypatch):
    def stall(*_):
        raise ConvergenceError("it stalled")

    monkeypatch.setattr(TruncationSolver, "evaluate", stall)
    assert "it stalled" in qbdlab("solve", "half.toml", "--solver", "truncation", status=1).stderr
    assert "it stalled" in validate("half.toml", "--no-cache", status=1).stdout


def test_simulate_prints_json_or_a_table():
    result = json.loads(qbdlab("simulate", "half.toml", "--json", "--seed", "2", "--jobs", "1").stdout)
    assert all(
        row["low"] < value < row["high"] for row, value in zip(result["rows"], [0.5, 0.25, 1], strict=True)
    )
    assert result["settings"]["seed"] == 2
    assert f"{result['events']:,} events" in qbdlab("simulate", "half.toml", "--seed", "2").stdout


def test_validate_writes_reports_and_a_summary():
    result = validate("half.toml")
    assert result.stdout.splitlines()[1].split()[:2] == ["load-0.5", "agree"]
    assert result.stderr == ""
    written = {path.name for path in Path("qbdlab-report").iterdir()}
    assert {"index.html", "results.json", "results.csv", "junit.xml"} <= written


def test_options_reach_the_run_and_json_stands_alone():
    options = {"seed": 4, "atol": 0.001, "rtol": 0.01, "alpha": 0.001, "budget": 3000}
    flags = [f"--{name}={value}" for name, value in (options | {"budget": "3e3"}).items()]
    result = json.loads(validate("half.toml", "--json", "--out", "there", *flags, status=3).stdout)
    assert options.items() <= result["settings"].items()
    assert result["rows"] == Run.load("there").rows


def test_a_regression_exits_1_even_where_it_is_only_inconclusive():
    validate("half.toml", "--out", "old")
    validate("half.toml", "--baseline", "old/results.json")
    result = validate("half.toml", "--baseline", "old/results.json", "--budget", "2000", "--json", status=1)
    assert json.loads(result.stdout)["status"] == "inconclusive"
    assert "load-0.5" in result.stderr


def test_a_users_solver_with_distance_and_timeout():
    Path("near.py").write_text(SOLVER.replace("load / (1 - load)", "load / (1 - load) + 1e-6"))
    assert "1.0e-06" in validate("half.toml", "--solver", "near.py:solve").stdout
    validate("half.toml", "--solver", "near.py:solve", "--max-distance", "1e-8", status=1)
    Path("slow.py").write_text("import time\ndef solve(problem, measure):\n    time.sleep(100)\n")
    assert (
        "timed out" in validate("half.toml", "--solver", "slow.py:solve", "--timeout", "0.1", status=1).stdout
    )


def test_a_failing_simpy_model_fails_its_scenario_and_leaves_the_json_clean():
    Path("model.py").write_text(
        "def model(*args, **keywords):\n    print('hello')\n    raise KeyError('oops')\n"
    )
    result = json.loads(validate("half.toml", "--engine", "model.py:model", "--json", status=1).stdout)
    assert "oops" in result["scenarios"][0]["problems"][0]


@pytest.mark.parametrize("command", ["validate", "solve", "simulate"])
def test_bad_input_exits_2_and_names_every_bad_file(command):
    Path("one.toml").write_text("model = 3")
    Path("two.toml").write_text("[[")
    for load_ in (1.5, 2.5):
        save(mm1(load_), f"load-{load_}.toml")
    for files in (["one", "two", "absent"], ["load-1.5", "load-2.5"]):
        result = qbdlab(command, "half.toml", *(f"{name}.toml" for name in files), "--json", status=2)
        assert all(name in result.stderr for name in files)
        assert result.stdout == ""


@pytest.mark.parametrize(
    "options",
    [
        ["--baseline", "absent.json"],
        ["--values", "absent.csv"],
        ["--solver", "absent.py:solve"],
        ["--engine", "absent.py:model"],
        ["--out", "half.toml"],
        ["--budget", "inf"],
        ["--alpha", "2"],
        ["--seed", "-1"],
    ],
)
def test_bad_options_exit_2_before_any_work(options, monkeypatch):
    monkeypatch.setenv("QBDLAB_CACHE_DIR", "cache")
    assert validate("half.toml", *options, status=2).stderr
    assert not Path("cache").exists()


def test_names_stay_text():
    save(mm1(name="[red]a[/blue] :smile:", description="one\x1b[2Jtwo"), "odd.toml")
    for command in ("solve", "simulate", "validate", "list"):
        output = CliRunner().invoke(app, [command, "odd.toml"], color=True).stdout
        assert "[red]a[/blue] :smile:" in output
        assert "\x1b[2J" not in output


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_gets_a_progress_bar():
    screen, terminal = os.openpty()
    environment = os.environ | {"TERM": "xterm"}
    with started(
        "qbdlab.cli", "simulate", "half.toml", "--json", stderr=terminal, env=environment
    ) as command:
        os.close(terminal)
        shown = b""
        while b"1/1" not in shown:
            shown += os.read(screen, 4096)
        assert len(json.loads(command.communicate()[0])["rows"]) == 3
    os.close(screen)


def test_list_filters_by_tag():
    everything = json.loads(qbdlab("list", "--json").stdout)["rows"]
    tag = everything[0]["tags"][0]
    listed = [line.split()[0] for line in qbdlab("list", "--tag", tag).stdout.splitlines()[1:-2]]
    assert listed == [row["name"] for row in everything if tag in row["tags"]]
    assert len(listed) < len(everything)


def test_new_writes_a_scenario_and_overwrites_nothing():
    qbdlab("new", "mine")
    assert load("mine.toml").name == "mine"
    qbdlab("new", "half.toml", status=2)
    assert load("half.toml") == mm1()


def test_schema_is_json():
    assert "model" in json.loads(qbdlab("schema").stdout)["properties"]


def test_cache_fills_and_clears(monkeypatch):
    monkeypatch.setenv("QBDLAB_CACHE_DIR", "cache")
    monkeypatch.setattr("qbdlab.scenarios.kernel_cache.clear_kernels", lambda: 0)  # other tests need them
    qbdlab("simulate", "half.toml", "--no-cache")
    assert " 0 entries" in qbdlab("cache").stdout
    qbdlab("simulate", "half.toml")
    assert " 1 entries" in qbdlab("cache", "info").stdout
    assert " 0 entries" in qbdlab("cache", "clear").stdout


def test_a_run_that_checked_nothing_says_why():
    Path("shy.py").write_text(
        "from qbdlab.scenarios import DeclinedError\n"
        "def solve(problem, measure): raise DeclinedError('only finite queues')\n"
    )
    assert (
        "Declined: only finite queues" in validate("half.toml", "--solver", "shy.py:solve", status=1).stdout
    )


def test_answers_given_as_a_scenario_point_to_the_option():
    Path("answers.csv").write_text("measure,value\nmean,1\n")
    assert "--values" in validate("answers.csv", status=2).stderr


def test_only_an_inconclusive_verdict_asks_for_more_budget():
    for value, status in (("1", 3), ("50", 1)):
        Path("answers.csv").write_text(f"measure,value\nmean,{value}\n")
        options = ("--values", "answers.csv", "--budget", "1e6", "--rtol", "1e-4")
        assert ("raise it" in validate("half.toml", *options, status=status).stdout) == (status == 3)


def test_an_error_in_a_simpy_model_names_its_line():
    Path("shop.py").write_text(
        "def shop(env, scenario, start, rng, log):\n"
        "    def visit(): yield env.timeout(scenario.model.service.speed)\n"
        "    yield env.process(visit())\n"
    )
    assert "(shop.py, line 2)" in validate("half.toml", "--engine", "shop.py:shop", status=1).stdout
