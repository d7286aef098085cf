"""Runs in line-solver's environment: a line of arrival and service matrices in, a mean queue length out."""

import json
import sys

import numpy as np
from line_solver.api.mam.qbd import qbd_raprap1

print("ready", flush=True)
for line in sys.stdin:
    arrival, service = (tuple(map(np.array, process)) for process in json.loads(line))
    print(qbd_raprap1(arrival, service)[1], flush=True)
