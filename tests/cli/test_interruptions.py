"""Real processes and signals: whatever happens to a run, its results are those of an unbroken one."""

import json
import os
import shutil
import signal
import socket
import sys
from contextlib import ExitStack, suppress
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

from qbdlab.cli import interrupts
from qbdlab.compare import Run, validate
from qbdlab.compare.execution import lifetimes, workers
from qbdlab.compare.execution.cache import Cache
from qbdlab.compare.execution.runner import Job, Runner
from qbdlab.scenarios import InputError, LevelDistribution, QbdlabError, Start, save

from support.running import SOLVER, alive, mm1, started, wait_for

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")

LONG = mm1(
    starts=[Start(name=f"from {level}", level=level) for level in range(24)],
    measures=[*mm1().measures, LevelDistribution(name="later", levels=[0], at=[4])],
    atol=0.008,
)
"""One scenario of many short chunks."""


@pytest.fixture(scope="module")
def unbroken():
    return validate(LONG, solver="truncation", jobs=1, cache=False)


@pytest.fixture
def cache(tmp_path):
    return Cache(tmp_path / "cache")


@pytest.fixture
def start(tmp_path, cache):
    """Starts `qbdlab validate` on the long scenario."""
    save(LONG, tmp_path / "long.toml")
    environment = os.environ | {"QBDLAB_CACHE_DIR": str(cache.folder)}
    with ExitStack() as stack:

        def command(*options, solver="truncation"):
            arguments = ("validate", "long.toml", "--solver", solver, "--json", *options)
            return stack.enter_context(started("qbdlab.cli", *arguments, cwd=tmp_path, env=environment))

        yield command


def midway(cache):
    """Wait until a chunk is stored, after the solution and the pilot."""
    wait_for(lambda: cache.usage()[0] >= 4)


def workers_of(command):
    found = []
    for child in command.children():
        with suppress(psutil.Error):
            found += [child] if "popen_loky" in " ".join(child.cmdline()) else []
    return found


def rows_of(command):
    out, err = command.communicate(timeout=120)
    assert command.returncode == 0, err
    assert "Traceback" not in err
    return json.loads(out)["rows"]


def interrupt(command):
    """Press Ctrl-C, and check that all ends, and in silence."""
    family = [command, *command.children(recursive=True)]
    os.killpg(command.pid, signal.SIGINT)
    wait_for(lambda: not alive(family))
    assert command.communicate() == ("", "")
    assert command.returncode == 130


def assert_continues(cache, unbroken, monkeypatch):
    kept, stored = {path.name for path in cache.folder.glob("*.entry")}, []
    put = Cache.put
    monkeypatch.setattr(Cache, "put", lambda *call: (stored.append(cache._path(call[1]).name), put(*call)))
    run = validate(LONG, solver="truncation", jobs=1, cache=cache.folder)
    assert run.rows == unbroken.rows
    assert not run.scenarios[0].cached
    assert len(kept) >= 3
    assert kept.isdisjoint(stored)


def test_ctrl_c_leaves_no_worker_and_keeps_finished_work(start, cache, unbroken, monkeypatch, tmp_path):
    command = start("--jobs", 2)
    midway(cache)
    assert len(workers_of(command)) == 2
    interrupt(command)
    assert not (tmp_path / "qbdlab-report" / "results.json").exists()
    assert_continues(cache, unbroken, monkeypatch)


def test_ctrl_c_while_workers_start(start):
    command = start("--jobs", 2)
    wait_for(lambda: len(workers_of(command)) == 2)
    interrupt(command)


def test_the_deadline_is_one_short_wait_from_ctrl_c(monkeypatch):
    happened = []
    monkeypatch.setattr(interrupts, "time", SimpleNamespace(sleep=happened.append))
    monkeypatch.setattr(lifetimes, "exit_with_children", happened.append)
    signals = [bytes([signal.SIGINT]), bytes([signal.SIGCHLD])]
    interrupts._watch(SimpleNamespace(recv=lambda _: signals.pop()))
    assert (signals, happened) == ([], [0.5, 130])


def test_ctrl_c_ends_code_that_swallows_it(start, tmp_path):
    # It never returns, so that it ends at all shows that nothing waits for it.
    (tmp_path / "deaf.py").write_text(
        "import pathlib, time\n"
        "def model(*args, **keywords):\n"
        "    while True:\n"
        "        try:\n"
        "            pathlib.Path('inside').touch()\n"
        "            time.sleep(60)\n"
        "        except KeyboardInterrupt:\n"
        "            pass\n"
    )
    command = start("--jobs", 1, "--engine", "deaf.py:model")
    wait_for((tmp_path / "inside").exists)
    interrupt(command)


def test_a_killed_run_leaves_no_worker_and_keeps_finished_work(start, cache, unbroken, monkeypatch):
    command = start("--jobs", 2)
    midway(cache)
    family = command.children(recursive=True)
    command.kill()
    wait_for(lambda: not alive(family))
    assert_continues(cache, unbroken, monkeypatch)


def test_a_killed_worker_is_replaced(start, cache, unbroken):
    command = start("--jobs", 2)
    midway(cache)
    first = workers_of(command)
    first[0].kill()
    wait_for(lambda: set(workers_of(command)) - set(first))
    assert rows_of(command) == unbroken.rows


def test_two_runs_share_a_cache(start, unbroken, tmp_path):
    commands = [start("--jobs", 1), start("--jobs", 1)]
    assert [rows_of(command) for command in commands] == [unbroken.rows] * 2
    assert Run.load(tmp_path / "qbdlab-report").rows == unbroken.rows


def test_a_read_only_install_with_no_writable_cache_folder(tmp_path):
    # A file in the place of each cache folder stops even root, which permissions do not.
    install, home = tmp_path / "site" / "qbdlab", tmp_path / "home"
    for package in ("scenarios", "analytic", "simulate", "compare", "reports", "cli"):
        source = Path(import_module(f"qbdlab.{package}").__file__).parent
        shutil.copytree(source, install / package, ignore=shutil.ignore_patterns("__pycache__"))
    for blocked in [home, *(path.with_name("__pycache__") for path in install.rglob("__init__.py"))]:
        blocked.touch()
    before = set(install.rglob("*"))
    folders = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR", "QBDLAB_CACHE_DIR"), str(home))
    environment = os.environ | folders | {"PYTHONPATH": str(install.parent)}
    save(mm1(), tmp_path / "half.toml")
    arguments = ("validate", "half.toml", "--jobs", 1, "--json")
    with started("qbdlab.cli", *arguments, cwd=tmp_path, env=environment) as command:
        assert rows_of(command) == validate(mm1(), jobs=1).rows
    assert set(install.rglob("*")) == before


@pytest.fixture
def cluster(tmp_path_factory):
    """A scheduler and two workers on loopback, in a folder that holds none of the run's files."""
    pytest.importorskip("distributed")
    folder = tmp_path_factory.mktemp("cluster")
    loopback = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    with ExitStack() as stack:
        log = stack.enter_context((folder / "log").open("w"))

        def dask(*arguments):
            return stack.enter_context(started("dask", *arguments, *loopback, cwd=folder, stderr=log))

        def address():
            try:
                return json.loads((folder / "scheduler.json").read_text())["address"]
            except (OSError, ValueError):
                return None

        scheduler = dask("scheduler", "--port", 0, "--scheduler-file", "scheduler.json")
        options = ("--nthreads", 1, "--no-nanny", "--local-directory", folder)
        members = [dask("worker", wait_for(address), *options) for _ in range(2)]
        wait_for(lambda: (folder / "log").read_text().count("Registered to") == 2)
        yield address(), scheduler, members


def test_a_cluster_gives_the_local_results_though_a_worker_dies(cluster, start, cache, unbroken, tmp_path):
    address, scheduler, members = cluster
    (tmp_path / "mine.py").write_text(SOLVER)
    command = start("--scheduler", address, solver="mine.py:solve")
    midway(cache)
    # A worker that has simulated holds the compiled kernels' library.
    wait_for(lambda: all(any("llvmlite" in part.path for part in one.memory_maps()) for one in members))
    members[0].kill()
    assert alive([command])
    assert not workers_of(command)
    rows = rows_of(command)
    assert {(row["solver"], row["verdict"]) for row in rows} == {("mine.py:solve", "agree")}
    for column in ("estimate", "low", "high"):
        assert [row[column] for row in rows] == [row[column] for row in unbroken.rows[:3]]

    cache.clear()
    command = start("--scheduler", address)
    midway(cache)
    interrupt(command)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(workers, "code_digest", lambda *_: "another release")
        with pytest.raises(InputError, match="another version"):
            validate(mm1(), scheduler=address, cache=False)

    members[1].kill()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(workers, "PATIENCE_SECONDS", 0)
        with pytest.raises(QbdlabError, match="no worker"):
            validate(mm1(), scheduler=address, cache=False)

    def plan():
        scheduler.kill()
        yield [Job(int)]

    with pytest.raises(QbdlabError, match="lost the connection"):
        Runner(scheduler=address).run([plan()])


def test_a_scheduler_that_does_not_answer_is_bad_input(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "CONNECT_SECONDS", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="cannot reach"):
            validate(mm1(), scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}", cache=False)
