"""Small scenarios and solvers for testing whole runs, and help with real processes."""

import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import psutil

from qbdlab.scenarios import Exponential, LevelDistribution, MeanLevel, Poisson, Queue, Scenario

SOLVER = """
def solve(problem, measure):
    if measure.at:
        return None
    load = problem.arrival.D1[0, 0] / problem.service.D1[0, 0]
    if measure.kind == "mean_level":
        return load / (1 - load)
    return [(1 - load) * load**level for level in measure.levels]
"""


def mm1(load=0.5, **fields):
    """M/M/1 with three points: P(0) = 1 - load, P(1), and the mean."""
    return Scenario(
        **{
            "name": f"load-{load}",
            "model": Queue(arrival=Poisson(rate=load), service=Exponential(rate=1)),
            "measures": [LevelDistribution(name="length", levels=[0, 1]), MeanLevel(name="mean")],
        }
        | fields
    )


def wait_for(condition, seconds=120):
    """The first true value of `condition`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.01)
    return value


def alive(processes):
    found = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                found.append(process)
    return found


@contextmanager
def started(module, *arguments, **options):
    """`python -m module` in a process group of its own, as from a shell. Nothing outlives the block."""
    process = psutil.Popen(
        [sys.executable, "-m", module, *map(str, arguments)],
        **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options,
        text=True,
        start_new_session=True,
    )
    try:
        yield process
    finally:
        for one in [*process.children(recursive=True), process] if alive([process]) else []:
            with suppress(psutil.NoSuchProcess):
                one.kill()
        process.wait()
        for pipe in filter(None, (process.stdout, process.stderr)):
            pipe.close()
