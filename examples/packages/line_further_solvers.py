"""line-solver's formulas for general laws, batches, patience, retrials, classes and disciplines."""

import numpy as np
from line_solver.api import qsys
from scipy import optimize, stats

from qbdlab.compare import declare

WAIT, BY_CLASS = {"measures": "mean_waiting_time"}, {"measures": "mean", "keys": "class"}


def matrices(law):
    return np.array(law.D0), np.array(law.D1)


def phase_type(law):
    return np.array(law.initial), np.array(law.D0)


def rates(problem):
    return problem.arrival_rate, problem.service.rate


def described(law):
    """A service law as its solvers for MAP/G/1/K take it."""
    if law.law.kind == "deterministic":
        return {"type": "det", "d": law.mean}
    return {"type": "ph", "alpha": np.array(law.initial), "T": np.array(law.D0)}


def of_class(problem, measure, quantity, values):
    index = problem.class_of(measure)
    return values()[index] if measure.of == quantity and index is not None else None


def class_columns(problem):
    return np.array([(one.rate, one.service.rate, one.service.scv**0.5) for one in problem.classes]).T


@declare("M/M/1", **WAIT)
def mm1(problem, measure):
    return qsys.qsys_mm1(*rates(problem))["Wq"]


@declare("M/M/1/K", measures="loss_probability")
def mm1k_loss(problem, measure):
    return qsys.qsys_mm1k_loss(*rates(problem), problem.capacity)[0]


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


@declare("M/Ek/1/K", measures="loss_probability")
def mg1k_loss(problem, measure):
    phases = len(problem.service.D0)
    density = stats.gamma(phases, scale=problem.service.mean / phases).pdf
    return qsys.qsys_mg1k_loss(problem.arrival_rate, density, problem.capacity)[-1]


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


@declare("M[X]/M/1", **WAIT)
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
