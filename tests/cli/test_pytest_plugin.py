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

NEW_IN_THE_CATALOGUE = """
from typing import Literal
import pytest
from qbdlab.compare.execution import selection
from qbdlab.scenarios import BaseMeasure, load

class Novel(BaseMeasure):
    kind: Literal["novel"] = "novel"

selection.load_all = lambda: [load("mm1").replace(measures=[Novel(name="novel")])]

@pytest.mark.qbdlab
def test_old(qbdlab_check):
    qbdlab_check(lambda problem, measure: 1 / 0)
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


def test_the_catalogue_shows_an_undeclared_solver_nothing_new(tmp_path):
    (tmp_path / "test_mine.py").write_text(NEW_IN_THE_CATALOGUE)
    output = run_pytest(tmp_path).stdout
    assert "1 skipped" in output
    assert 'may not know of the measure "novel"; to be shown it, declare' in output


def test_the_plugin_imports_nothing_but_pytest_and_needs_no_recent_one():
    code = """
import sys, pytest
for added_in_7 in ("Config", "Metafunc", "TestReport"):
    vars(pytest).pop(added_in_7, None)
before = set(sys.modules)
import qbdlab.cli.pytest_plugin
print(*sorted(name for name in set(sys.modules) - before if name not in sys.stdlib_module_names))
"""
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert set(loaded.split()) - {"qbdlab"} == {"qbdlab.cli", "qbdlab.cli.pytest_plugin"}
