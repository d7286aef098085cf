"""line-solver's exact formulas for batches, retrials, patience, classes and disciplines."""

import numpy as np
from arguments import matrices, phase_type, rates
from line_solver.api import qsys

from qbdlab.compare import declare

BY_CLASS = {"measures": "mean", "keys": "class"}


def of_class(problem, measure, quantity, values):
    index = problem.class_of(measure)
    return values()[index] if measure.of == quantity and index is not None else None


def class_columns(problem):
    return np.array([(one.rate, one.service.rate, one.service.scv**0.5) for one in problem.classes]).T


@declare("M[X]/M/1", measures="mean_waiting_time")
def mxm1(problem, measure):
    sizes = np.arange(1, len(problem.batch) + 1)
    moments = float(problem.batch @ sizes), float(problem.batch @ sizes**2)
    return qsys.qsys_mxm1(problem.arrival.rate, problem.service.rate, *moments)[1]


@declare("BMAP/M/1", measures="mean_level")
def bmapm1(problem, measure):
    blocks = [np.array(block) for block in (problem.arrival.D0, *problem.D)]
    found = qsys.qsys_bmapm1(blocks, problem.service.rate)
    return found["meanQueueLength"] if isinstance(found, dict) else found.meanQueueLength


@declare("BMAP/PH/c retrials", measures="mean")
def retrials(problem, measure):
    if measure.of != "queue_length":
        return None
    arrivals = {f"D{size}": np.array(block) for size, block in enumerate((problem.arrival.D0, *problem.D))}
    service = dict(zip(("beta", "S"), phase_type(problem.service), strict=True))
    orbit = {"alpha": problem.retrial_rate, "gamma": 0, "p": 0, "R": problem.servers - 1}
    return qsys.qsys_bmapphnn_retrial(arrivals, service, problem.servers, orbit).L_orbit


@declare("M/M/c+M", measures="abandonment_probability")
def erlang_a(problem, measure):
    return qsys.qsys_erlanga(*rates(problem), problem.patience.rate, problem.servers)["probAbandon"]


@declare("M/G/1 classes priority", **BY_CLASS)
def mg1_prio(problem, measure):
    return of_class(problem, measure, "sojourn_time", lambda: qsys.qsys_mg1_prio(*class_columns(problem))[0])


@declare("M/M/1 srpt", measures="mean")
def mg1_srpt(problem, measure):
    columns = np.array([[problem.arrival_rate], [problem.service.rate], [1.0]])
    return qsys.qsys_mg1_srpt(*columns)[0][0] if measure.of == "sojourn_time" else None


@declare("M/PH/1 sharing", measures="tail")
def mg1_ps(problem, measure):
    if measure.of != "sojourn_time":
        return None
    times = [time for time in measure.x if time]
    found = qsys.qsys_mg1_ps(problem.arrival_rate, *phase_type(problem.service), t=times)["cdfUncond"]
    return [None] * (len(measure.x) - len(times)) + list(1 - np.ravel(found))


@declare("M/M/1 classes sharing", **BY_CLASS)
def mm1_ps(problem, measure):
    return of_class(
        problem, measure, "sojourn_time", lambda: qsys.qsys_mm1_ps(*class_columns(problem)[:2])[0]
    )


@declare("MMAP/PH/1", **BY_CLASS)
def mmapgk1(problem, measure):
    arrivals = [*matrices(problem.arrival), *map(np.array, problem.D)]
    services = [list(matrices(one.service)) for one in problem.classes]
    return of_class(
        problem, measure, "waiting_time", lambda: qsys.qsys_mmapgk1(arrivals, services).meanWaitingTime
    )
