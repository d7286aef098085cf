import pickle
import queue
import shutil
import sys

import pytest

from qbdlab.compare.execution.user_functions import load_function
from qbdlab.scenarios import InputError


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "meta_path", list(sys.meta_path))


def test_a_file_and_its_neighbours_travel_with_the_function(tmp_path):
    (tmp_path / "code").mkdir()
    (tmp_path / "code/queue.py").write_text("from factor_of import TWO\ndef double(x): return TWO * x")
    (tmp_path / "code/factor_of.py").write_text("TWO = 2")
    sent = pickle.dumps(load_function("code/queue.py:double"))
    shutil.rmtree(tmp_path / "code")
    function = pickle.loads(sent)
    assert (function.name, function(21)) == ("queue.py:double", 42)
    assert sys.modules["queue"] is queue


def test_an_edit_to_a_neighbour_changes_the_digest_and_the_result(tmp_path):
    (tmp_path / "main.py").write_text("import constants\ndef f(): return constants.K")
    seen = []
    for value in (1, 2, 1):
        (tmp_path / "constants.py").write_text(f"K = {value}")
        function = load_function("main.py:f")
        seen.append(function.digest)
        assert function() == value
    assert seen[0] == seen[2] != seen[1]


def test_a_package_in_the_current_folder_and_an_entry_point(tmp_path):
    (tmp_path / "mine_pkg").mkdir()
    (tmp_path / "mine_pkg/__init__.py").touch()
    (tmp_path / "mine_pkg/inner.py").write_text("def f(): return 7")
    assert load_function("mine_pkg.inner:f")() == 7
    (tmp_path / "mine-1.dist-info").mkdir()
    (tmp_path / "mine-1.dist-info/METADATA").write_text("Name: mine\nVersion: 1")
    (tmp_path / "mine-1.dist-info/entry_points.txt").write_text("[qbdlab.solvers]\nseven = mine_pkg.inner:f")
    function = load_function("seven")
    assert (function.name, function()) == ("seven", 7)


def test_a_closure_keeps_its_values():
    first, second = (load_function(lambda k=k: k) for k in (1, 2))
    assert (first(), second()) == (1, 2)
    assert first.digest != second.digest


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("absent.py:f", "No such file"),
        ("broken.py", "name the function"),
        ("broken.py:f", "line 2"),
        ("broken.py:", "not the name of a function"),
        ("no_such_package.module:f", "no module named"),
        ("nameless", "entry point"),
    ],
)
def test_bad_names_say_why(tmp_path, spec, message):
    (tmp_path / "broken.py").write_text("x = 1\ndef f(:")
    with pytest.raises(InputError, match=message):
        load_function(spec)
