"""What the platforms need, as far as it can be tried on any of them."""

import ctypes
import os
from functools import partial
from unittest.mock import Mock

import psutil
import pytest

from qbdlab.cli import commands
from qbdlab.compare import outside_solver
from qbdlab.compare.execution.lifetimes import enter_job
from qbdlab.compare.execution.workers import Processes
from qbdlab.scenarios import SolverError

from support.running import alive, mm1, wait_for

FLOODS_AFTER_STARTING_A_CHILD = """
import pathlib, subprocess, sys, time
def solve(problem, measure):
    child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(300)"], start_new_session=True)
    pathlib.Path(__file__).with_name("pid").write_text(str(child.pid))
    print("x" * 51_000_000)
    time.sleep(300)
"""


def test_a_child_outside_the_process_group_is_killed_with_its_solver(tmp_path):
    # On Windows every child is such a one.
    (tmp_path / "parent.py").write_text(FLOODS_AFTER_STARTING_A_CHILD)
    with pytest.raises(SolverError, match="printed without end"):
        outside_solver(f"{tmp_path / 'parent.py'}:solve").solve(mm1())
    pid = int((tmp_path / "pid").read_text())
    wait_for(lambda: not alive(process for process in psutil.process_iter() if process.pid == pid))


def test_the_job_is_set_up_as_windows_lays_it_out():
    kernel32 = Mock(**{"CreateJobObjectW.return_value": 2**40})
    enter_job(kernel32)
    job, information_class, limits, size = kernel32.SetInformationJobObject.call_args.args
    assert (job.value, information_class, size) == (2**40, 9, 144)
    assert ctypes.string_at(limits, size) == bytes(16) + (0x2000).to_bytes(4, "little") + bytes(124)
    assert kernel32.AssignProcessToJobObject.call_args.args[0] is job


def test_accelerate_gets_one_thread_in_workers_and_in_the_command(monkeypatch):
    name = "VECLIB_MAXIMUM_THREADS"
    monkeypatch.setenv(name, "8")
    pool = Processes(1)
    try:
        assert pool.result(pool.submit(partial(os.getenv, name))) == "1"
    finally:
        pool.close()
    for step in ("enforce_interrupts", "app"):
        monkeypatch.setattr(commands, step, Mock())
    commands.main()
    assert os.environ[name] == "1"
