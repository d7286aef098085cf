"""phph's PH/PH/c queue, as a qbdlab solver."""

import numpy as np
import phph

from qbdlab.compare import declare
from qbdlab.scenarios import DeclinedError


@declare("PH/PH/c", measures="mean_level mean_waiting_time")
def ph_ph_c(problem, measure):
    if problem.servers > 60:
        raise DeclinedError("phph takes over a minute on hundreds of servers")
    laws = problem.arrival, problem.service
    queue = phph.model(*(np.matrix(part) for law in laws for part in (law.initial, law.D0)), problem.servers)
    return queue.meanOccupancy() if measure.kind == "mean_level" else queue.meanWaitingTime()
