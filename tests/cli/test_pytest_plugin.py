import subprocess
import sys

from qbdlab.scenarios import save

from support.running import SOLVER, mm1

TESTS = f"""
import pytest
{SOLVER}
pytestmark = pytest.mark.qbdlab("scenarios")

def test_right(qbdlab_check):
    qbdlab_check(solve, max_distance=1e-9)

def test_wrong_when_busy(qbdlab_check, qbdlab_scenario):
    qbdlab_check(lambda problem, measure: 0.25 if measure.kind == "mean_level" else None)

def test_declines(qbdlab_check):
    qbdlab_check(lambda problem, measure: None)
"""


def run_pytest(folder, *arguments):
    command = [sys.executable, "-m", "pytest", "-rA", "-p", "no:hypothesispytest", *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)


def test_one_test_for_each_scenario(tmp_path):
    (tmp_path / "tests/scenarios").mkdir(parents=True)
    (tmp_path / "tests/test_mine.py").write_text(TESTS)
    for name, load in (("calm", 0.2), ("busy", 0.5)):
        save(mm1(load, name=name), tmp_path / f"tests/scenarios/{name}.toml")

    output = run_pytest(tmp_path, "-k", "not declines").stdout
    assert "1 failed, 3 passed" in output
    assert "FAILED tests/test_mine.py::test_wrong_when_busy[busy]" in output
    assert "disagrees with the simulation" in output

    declining = run_pytest(tmp_path, "-k", "declines")
    assert declining.returncode == 1
    assert "2 skipped" in declining.stdout
    assert "checked nothing" in declining.stdout


def test_other_projects_pay_for_no_heavy_import(tmp_path):
    (tmp_path / "test_other.py").write_text(
        "import sys\ndef test_it():\n"
        "    assert 'qbdlab.cli.pytest_plugin' in sys.modules\n"
        "    assert not {'numpy', 'pydantic', 'rich'} & set(sys.modules)"
    )
    result = run_pytest(tmp_path)
    assert result.returncode == 0, result.stdout
