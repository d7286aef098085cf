"""line-solver's queue formulas, as qbdlab solvers."""

import numpy as np
from line_solver.api import qsys
from line_solver.api.mam.qbd import qbd_raprap1

from qbdlab.compare import declare

MEANS = "mean_level mean_waiting_time"


def matrices(law):
    return np.array(law.D0), np.array(law.D1)


def mean(result, measure):
    return result.meanQueueLength if measure.kind == "mean_level" else result.meanWaitingTime


@declare("M/M/c", measures=MEANS)
def mmk(problem, measure):
    result = qsys.qsys_mmk(problem.arrival_rate, problem.service.rate, problem.servers)
    return result["L" if measure.kind == "mean_level" else "Wq"]


@declare("M/M/c/K", measures="mean_level loss_probability")
def mmck(problem, measure):
    result = qsys.qsys_mmck(problem.arrival_rate, problem.service.rate, problem.servers, problem.capacity)
    return result["L" if measure.kind == "mean_level" else "lossProbability"]


@declare("M/G/1", measures=MEANS)
def mg1(problem, measure):
    result = qsys.qsys_mg1(problem.arrival_rate, problem.service.rate, problem.service.scv**0.5)
    return result["L" if measure.kind == "mean_level" else "Wq"]


@declare("MAP/M/c", measures=MEANS)
def mapmc(problem, measure):
    return mean(qsys.qsys_mapmc(*matrices(problem.arrival), problem.service.rate, problem.servers), measure)


@declare("MAP/PH/c", measures=MEANS)
def mapphc(problem, measure):
    service = np.array(problem.service.initial), np.array(problem.service.D0)
    return mean(qsys.qsys_mapphc(*matrices(problem.arrival), *service, problem.servers), measure)


@declare("MAP/PH/1", measures=MEANS)
def mapph1(problem, measure):
    service = np.array(problem.service.initial), np.array(problem.service.D0)
    return mean(qsys.qsys_mapph1(*matrices(problem.arrival), *service), measure)


@declare("MAP/MAP/1", measures="mean_waiting_time")
def mapmap1(problem, measure):
    return qsys.qsys_mapmap1(*matrices(problem.arrival), *matrices(problem.service)).meanWaitingTime


@declare("RAP/RAP/1", measures="mean_level")
def raprap1(problem, measure):
    return qbd_raprap1(matrices(problem.arrival), matrices(problem.service))[1]


@declare("G/G/1", measures="mean_waiting_time", claim="upper")
def kingman(problem, measure):
    arrival, service = problem.arrival, problem.service
    sojourn, _ = qsys.qsys_gig1_ubnd_kingman(arrival.rate, service.rate, arrival.scv**0.5, service.scv**0.5)
    return sojourn - service.mean
