"""line-solver's exact formulas for one class of customers, who are served in order of arrival."""

import numpy as np
from arguments import matrices, phase_type, rates
from line_solver.api import qsys
from line_solver.api.mam.qbd import qbd_raprap1
from scipy import optimize, stats

from qbdlab.compare import declare

MEANS = "mean_level mean_waiting_time"
WAIT = {"measures": "mean_waiting_time"}


def mean(result, measure):
    return result.meanQueueLength if measure.kind == "mean_level" else result.meanWaitingTime


def described(law):
    """A service law as its solvers for MAP/G/1/K take it."""
    if law.law.kind == "deterministic":
        return {"type": "det", "d": law.mean}
    return {"type": "ph", "alpha": np.array(law.initial), "T": np.array(law.D0)}


@declare("M/M/1", **WAIT)
def mm1(problem, measure):
    return qsys.qsys_mm1(*rates(problem))["Wq"]


@declare("M/M/1/K", measures="loss_probability")
def mm1k_loss(problem, measure):
    return qsys.qsys_mm1k_loss(*rates(problem), problem.capacity)[0]


@declare("M/M/c", measures=MEANS)
def mmk(problem, measure):
    result = qsys.qsys_mmk(problem.arrival_rate, problem.service.rate, problem.servers)
    return result["L" if measure.kind == "mean_level" else "Wq"]


@declare("M/M/c/K", measures="mean_level loss_probability")
def mmck(problem, measure):
    result = qsys.qsys_mmck(problem.arrival_rate, problem.service.rate, problem.servers, problem.capacity)
    return result["L" if measure.kind == "mean_level" else "lossProbability"]


@declare("M/M/inf", measures="mean_level")
def mminf(problem, measure):
    return qsys.qsys_mminf(*rates(problem))["L"]


@declare("M/G/inf", measures="level_distribution")
def mginf(problem, measure):
    return [qsys.qsys_mginf(*rates(problem), level)["Pk"] for level in measure.levels]


@declare("M/D/inf, M/M/inf", measures="mean_level")
def mtginf(problem, measure):
    survival = np.vectorize(lambda x: 1 - problem.service.cdf(x))
    found = qsys.qsys_mtginf(lambda t: problem.arrival_rate + 0 * t, survival, problem.service.mean, [0.0])
    return found["meanNumber"][0]


@declare("M/G/1", measures=MEANS)
def mg1(problem, measure):
    result = qsys.qsys_mg1(problem.arrival_rate, problem.service.rate, problem.service.scv**0.5)
    return result["L" if measure.kind == "mean_level" else "Wq"]


@declare("M/Ek/1/K", measures="loss_probability")
def mg1k_loss(problem, measure):
    phases = len(problem.service.D0)
    density = stats.gamma(phases, scale=problem.service.mean / phases).pdf
    return qsys.qsys_mg1k_loss(problem.arrival_rate, density, problem.capacity)[-1]


@declare("D/M/1", **WAIT)
def gm1(problem, measure):
    root = optimize.brentq(lambda z: np.exp((z - 1) / problem.load) - z, 0, problem.load)
    return qsys.qsys_gm1(root, problem.service.rate)["W"] - problem.service.mean


@declare("D/M/c", **WAIT)
def dmc(problem, measure):
    return qsys.qsys_dmc(*rates(problem), problem.servers)["mean_waiting_time"]


@declare("M/D/c", **WAIT)
def mdc(problem, measure):
    return qsys.qsys_mdc_crommelin(problem.arrival_rate, problem.service.mean, problem.servers)[
        "mean_waiting_time"
    ]


@declare("PH/M/1", **WAIT)
def phm1(problem, measure):
    return qsys.qsys_phm1(*phase_type(problem.arrival), problem.service.rate)["mean_waiting_time"]


@declare("PH/M/c", **WAIT)
def phmc(problem, measure):
    return qsys.qsys_phmc(*phase_type(problem.arrival), problem.service.rate, problem.servers)[
        "mean_waiting_time"
    ]


@declare("PH/PH/1", **WAIT)
def phph1(problem, measure):
    return qsys.qsys_phph1(*phase_type(problem.arrival), *phase_type(problem.service)).meanWaitingTime


@declare("MAP/D/1", **WAIT)
def mapd1(problem, measure):
    return qsys.qsys_mapd1(*matrices(problem.arrival), problem.service.mean)["mean_waiting_time"]


@declare("MAP/D/c", **WAIT)
def mapdc(problem, measure):
    return qsys.qsys_mapdc(*matrices(problem.arrival), problem.service.mean, problem.servers)[
        "mean_waiting_time"
    ]


@declare("MAP/M/1", **WAIT)
def mapm1(problem, measure):
    return qsys.qsys_mapm1(*matrices(problem.arrival), problem.service.rate).meanWaitingTime


@declare("MAP/M/c", measures=MEANS)
def mapmc(problem, measure):
    return mean(qsys.qsys_mapmc(*matrices(problem.arrival), problem.service.rate, problem.servers), measure)


@declare("MAP/PH/1", measures=MEANS)
def mapph1(problem, measure):
    service = np.array(problem.service.initial), np.array(problem.service.D0)
    return mean(qsys.qsys_mapph1(*matrices(problem.arrival), *service), measure)


@declare("MAP/PH/c", measures=MEANS)
def mapphc(problem, measure):
    service = np.array(problem.service.initial), np.array(problem.service.D0)
    return mean(qsys.qsys_mapphc(*matrices(problem.arrival), *service, problem.servers), measure)


@declare("MAP/MAP/1", measures="mean_waiting_time")
def mapmap1(problem, measure):
    return qsys.qsys_mapmap1(*matrices(problem.arrival), *matrices(problem.service)).meanWaitingTime


@declare("MAP/D/1/K, MAP/PH/1/K", measures="loss_probability")
def mapg1k(problem, measure):
    return qsys.qsys_mapg1k(*matrices(problem.arrival), described(problem.service), problem.capacity)[
        "lossProbability"
    ]


@declare("MAP/D/1/K, MAP/PH/1/K", measures="loss_probability")
def mapg1k_perflow(problem, measure):
    found = qsys.qsys_mapg1k_perflow(
        [matrices(problem.arrival)], described(problem.service), problem.capacity
    )
    return found["lossRatio"][0]


@declare("MAP/D/1/K, MAP/PH/1/K", measures="loss_probability")
def mmapg1k(problem, measure):
    """Its classes share one service law, so it is given a single class."""
    D0, D1 = matrices(problem.arrival)
    return qsys.qsys_mmapg1k(D0, [D1], described(problem.service), problem.capacity)["lossRatio"][0]


@declare("RAP/RAP/1", measures="mean_level")
def raprap1(problem, measure):
    return qbd_raprap1(matrices(problem.arrival), matrices(problem.service))[1]
