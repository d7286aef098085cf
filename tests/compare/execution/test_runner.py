import os
import time
from functools import partial

import psutil
import pytest

from qbdlab.compare.execution import runner
from qbdlab.compare.execution.cache import Cache
from qbdlab.compare.execution.runner import Job, Runner
from qbdlab.scenarios import InputError, QbdlabError
from qbdlab.scenarios.compiling import marked


def gather(*steps):
    return (yield steps)


def caught(*steps):
    try:
        return (yield steps)
    except QbdlabError as error:
        return str(error)


def powers(base):
    squares = yield [Job(partial(pow, base + shift, 2), seconds=shift) for shift in range(3)]
    assert (yield []) == []
    ((total,),) = yield [gather(Job(partial(sum, squares)))]
    return squares, total


def test_results_keep_the_order_of_plans_and_steps():
    assert Runner(jobs=1).run([powers(1), powers(2)]) == [([1, 4, 9], 14), ([4, 9, 16], 29)]


def test_the_longest_jobs_go_first():
    order = []
    jobs = [Job(partial(order.append, seconds), seconds) for seconds in (1, 30, 2, 20)]
    Runner(jobs=1).run([gather(*jobs[:2]), gather(*jobs[2:])])
    assert order == [30, 20, 2, 1]


def test_only_so_many_plans_are_open_at_once():
    opened, finished, most = [], [], []

    def plan(number):
        opened.append(number)
        most.append(len(opened) - len(finished))
        yield [Job(int)]

    Runner(jobs=1).run(map(plan, range(200)), finished.append)
    assert (len(finished), max(most)) == (200, runner.OPEN_PLANS)


def test_a_failure_drops_the_rest_of_its_round_and_nothing_else():
    ran = []
    failing = caught(Job(partial(divmod, 1, 0), 2), gather(Job(partial(ran.append, "dropped"), 1)))
    failure, fine = Runner(jobs=1).run([failing, gather(Job(int, 0))])
    assert failure.startswith("ZeroDivisionError")
    assert (fine, ran) == ([0], [])


def test_an_uncaught_error_ends_the_run_and_finished_work_is_kept(tmp_path):
    def refuse():
        raise InputError("no")

    cached = Runner(jobs=1, cache=Cache(tmp_path))
    with pytest.raises(InputError, match="no"):
        cached.run([gather(Job(lambda: [7], 2, key="first"), Job(refuse, 1, key="second"))])
    assert cached.run([gather(Job(refuse, key="first"), Job(int, key="second"))]) == [[[7], 0]]


def test_a_small_job_starts_no_worker(monkeypatch):
    monkeypatch.setattr("time.perf_counter", lambda: 0.0)
    assert Runner().run([gather(Job(os.getpid, 0.1), Job(os.getpid))]) == [[os.getpid()] * 2]


def test_a_large_job_starts_workers_and_leaves_none(monkeypatch):
    monkeypatch.setattr("joblib.cpu_count", lambda: 2)
    (workers,) = Runner().run([gather(Job(os.getpid, 10), Job(os.getpid, 10))])
    assert not any(map(psutil.pid_exists, workers))


def test_a_job_that_always_kills_its_worker_fails_alone():
    fatal, fine = Runner(jobs=2).run([caught(Job(partial(os._exit, 1))), powers(1)])
    assert "worker died 3 times" in fatal
    assert fine == ([1, 4, 9], 14)


def test_a_job_gives_way_while_its_kernel_is_compiled_elsewhere_but_never_for_good(tmp_path):
    marker, done = tmp_path / "marker", tmp_path / "done"
    marker.touch()  # and nobody removes it, as after a crash

    def other_work():
        time.sleep(0.3)
        done.touch()

    def compiling():
        with marked(marker):
            return done.exists()

    assert Runner(jobs=2).run([gather(Job(other_work, 2), Job(compiling, 1))]) == [[None, True]]
    assert not marker.exists()
