"""line-solver's qbd_raprap1 as a qbdlab solver.

line-solver changes sys.path and holds pandas back, so it runs in an environment of its own:

    python -m venv line-env && line-env/bin/pip install line-solver==3.0.8
    LINE_PYTHON=line-env/bin/python qbdlab validate mm1-heavy --solver examples/line/wrapper.py:solve
"""

import json
import os
from pathlib import Path
from subprocess import PIPE, Popen

from qbdlab.compare import Problem
from qbdlab.scenarios import Measure, Queue

# One process serves all scenarios. qbdlab ends it with the solver's own.
command = [os.environ["LINE_PYTHON"], Path(__file__).with_name("server.py")]
server = Popen(command, stdin=PIPE, stdout=PIPE, text=True)
server.stdout.readline()


def solve(problem: Problem, measure: Measure) -> float | None:
    queue = problem.model
    plain = isinstance(queue, Queue) and (queue.servers, queue.capacity, queue.n_policy) == (1, None, 1)
    if not plain or problem.discrete or measure.kind != "mean_level" or measure.from_starts:
        return None
    processes = [[process.D0.tolist(), process.D1.tolist()] for process in (problem.arrival, problem.service)]
    print(json.dumps(processes), file=server.stdin, flush=True)
    return float(server.stdout.readline())
