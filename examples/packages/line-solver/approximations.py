"""line-solver's approximations and bounds. Where none promises more, `stress` seeks an error of half."""

import numpy as np
from arguments import rates, survival, variations
from line_solver.api import qsys

from qbdlab.compare import declare

WAIT = {"measures": "mean_waiting_time", "claim": "within=0.5"}
ABANDONMENT = {"measures": "abandonment_probability", "claim": "within=0.5"}
LOSS = {"measures": "loss_probability", "claim": "within=0.5"}


def wait(formula, problem, *more):
    """These formulas give the mean sojourn first."""
    return formula(*rates(problem), *variations(problem), *more)[0] - problem.service.mean


@declare("G/G/1", **WAIT)
def allencunneen(problem, measure):
    return wait(qsys.qsys_gig1_approx_allencunneen, problem)


@declare("G/G/1", **WAIT)
def gelenbe(problem, measure):
    return wait(qsys.qsys_gig1_approx_gelenbe, problem)


@declare("G/G/1", **WAIT)
def heyman(problem, measure):
    return wait(qsys.qsys_gig1_approx_heyman, problem)


@declare("G/G/1", **WAIT)
def kimura(problem, measure):
    return wait(qsys.qsys_gig1_approx_kimura, problem)


@declare("G/G/1", measures="mean_waiting_time", claim="upper")
def kingman(problem, measure):
    return wait(qsys.qsys_gig1_approx_kingman, problem)


@declare("G/G/1", **WAIT)
def klb(problem, measure):
    return wait(qsys.qsys_gig1_approx_klb, problem)


@declare("G/G/1", **WAIT)
def kobayashi(problem, measure):
    return wait(qsys.qsys_gig1_approx_kobayashi, problem)


@declare("G/G/1", **WAIT)
def marchal(problem, measure):
    return wait(qsys.qsys_gig1_approx_marchal, problem)


@declare("G/G/1", **WAIT)
def whitt(problem, measure):
    return wait(qsys.qsys_gig1_approx_whitt, problem)


@declare("G/G/1", **WAIT)
def myskja(problem, measure):
    third = problem.arrival.moment(3) / 6 / problem.arrival.mean**3
    return wait(qsys.qsys_gig1_approx_myskja, problem, (1 + problem.arrival.scv) ** 2 / 4, third)


@declare("G/G/1", **WAIT)
def myskja2(problem, measure):
    third = problem.arrival.moment(3) / 6 / problem.arrival.mean**3
    return wait(qsys.qsys_gig1_approx_myskja2, problem, (1 + problem.arrival.scv) ** 2 / 4, third)


@declare("G/G/c", **WAIT)
def gigk(problem, measure):
    return wait(qsys.qsys_gigk_approx, problem, problem.servers)


@declare("G/G/c", **WAIT)
def gigk_cosmetatos(problem, measure):
    return wait(qsys.qsys_gigk_approx_cosmetatos, problem, problem.servers)


@declare("G/G/c", **WAIT)
def gigk_kingman(problem, measure):
    return wait(qsys.qsys_gigk_approx_kingman, problem, problem.servers)


@declare("G/G/c", **WAIT)
def gigk_whitt(problem, measure):
    return wait(qsys.qsys_gigk_approx_whitt, problem, problem.servers)


@declare("G/G/1", **WAIT)
def gg1(problem, measure):
    return qsys.qsys_gg1(*rates(problem), problem.arrival.scv, problem.service.scv)[0] - problem.service.mean


@declare("G/G/1", measures="mean_waiting_time", claim="upper")
def kingman_bound(problem, measure):
    arrival, service = problem.arrival, problem.service
    sojourn, _ = qsys.qsys_gig1_ubnd_kingman(arrival.rate, service.rate, arrival.scv**0.5, service.scv**0.5)
    return sojourn - service.mean


@declare("G/G/1", measures="mean_waiting_time", claim="lower")
def lower_bound(problem, measure):
    return wait(qsys.qsys_gig1_lbnd, problem)


@declare("G/G/1", measures="mean_waiting_time", claim="upper")
def extremal_bound(problem, measure):
    return qsys.qsys_gig1_bnds_extremal(*rates(problem), *variations(problem), skipTight=True)[
        "upperBoundDaley"
    ]


@declare("M/G/1", **WAIT)
def robust(problem, measure):
    return qsys.qsys_gig1_rq(problem.load, problem.service.rate, problem.service.scv, lambda _: 1.0)[1]


@declare("MAP/G/1", **WAIT)
def mapg1(problem, measure):
    D0, D1 = np.array(problem.arrival.D0), np.array(problem.arrival.D1)
    return qsys.qsys_mapg1(D0, D1, np.array(problem.service.moments(3))).meanWaitingTime


@declare("M/M/c", **WAIT)
def halfin_whitt(problem, measure):
    return qsys.qsys_mmk_qed(*rates(problem), problem.servers)["meanWait"]


@declare("M/G/1/K", **LOSS)
def smith(problem, measure):
    return qsys.qsys_mg1k_loss_mgs(*rates(problem), problem.service.scv, problem.capacity)[0]


@declare("G/M/c/K", **LOSS)
def diffusion(problem, measure):
    places = problem.servers, problem.capacity - problem.servers
    return qsys.qsys_ggnm_diffusion(*rates(problem), *places, *variations(problem))["probBlock"]


@declare("M/M/c/c", **LOSS)
def modified_offered_load(problem, measure):
    laws = lambda t: problem.arrival_rate + 0 * t, survival(problem.service)
    return qsys.qsys_mtgs0_mol(*laws, problem.service.mean, problem.servers, [0.0])["probBlockMOL"][0]


@declare("M/M/c+G", **ABANDONMENT)
def engineering(problem, measure):
    patience = {"ccdf": survival(problem.patience)}
    return qsys.qsys_mgisrgi_whitt(*rates(problem), problem.servers, np.inf, patience)["probAbandon"]


@declare("M/M/c+G", **ABANDONMENT)
def fluid(problem, measure):
    return qsys.qsys_ggisgi_fluid(*rates(problem), problem.servers, survival(problem.patience))["probAbandon"]


@declare("M/M/c+G", **ABANDONMENT)
def gaussian(problem, measure):
    keys = problem.servers, *variations(problem), survival(problem.patience)
    return qsys.qsys_ggingi_tga(*rates(problem), *keys)["probAbandon"]


@declare("M/M/c retrials", measures="tail", claim="within=0.5")
def retrial_fixed_point(problem, measure):
    if measure.of != "busy_servers" or not problem.retrial_rate:
        return None
    blocked = qsys.qsys_mmcc_retrial_fp(*rates(problem), problem.servers)["blocProb"]
    return [blocked if count == problem.servers - 1 else None for count in measure.x]
