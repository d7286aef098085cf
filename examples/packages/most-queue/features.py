"""most-queue's solvers for batches, a population, patience, retrials, vacations and breakdowns."""

import math

import numpy as np
from calling import mean_time, phase_type, rate_and_moments, rates
from most_queue.random.map_ph import BMAPParams
from most_queue.theory.batch.bulk_service import BulkServiceMM1Calc
from most_queue.theory.batch.mm1 import BatchMM1
from most_queue.theory.calc_params import CalcParams
from most_queue.theory.closed.engset import Engset
from most_queue.theory.impatience.mm1 import MM1Impatience
from most_queue.theory.impatience.mmn import MMnImpatienceCalc
from most_queue.theory.matrix.bmap_m1 import BmapM1Calc
from most_queue.theory.matrix.bmap_ph1 import BmapPh1Calc
from most_queue.theory.retrial.mg1 import MG1RetrialCalc
from most_queue.theory.retrial.mm1 import MM1RetrialCalc
from most_queue.theory.vacations.mg1_unreliable import MG1UnreliableCalc
from most_queue.theory.vacations.mg1_vacations import MG1MultipleVacationsCalc, MG1NPolicyCalc

from qbdlab.compare import declare
from qbdlab.scenarios import DeclinedError


@declare("M[X]/M/1", measures="mean")
def batch_m_1(problem, measure):
    return mean_time(measure, BatchMM1(), [problem.arrival.rate, list(problem.batch)], [problem.service.rate])


def mean_after_truncation(problem, measure, solver, service):
    """These solve a dense system, on four times `p_num` levels at first, and double that as they need."""
    if problem.load > 0.9 or problem.arrival.scv > 10 or problem.service.scv > 10:
        raise DeclinedError("its dense system would not fit into memory")
    arrivals = BMAPParams([np.array(block) for block in (problem.arrival.D0, *problem.D)])
    return mean_time(measure, solver(CalcParams(p_num=16)), [arrivals], [service])


@declare("BMAP/M/1", measures="mean")
def bmap_m_1(problem, measure):
    return mean_after_truncation(problem, measure, BmapM1Calc, problem.service.rate)


@declare("BMAP/PH/1", measures="mean")
def bmap_ph_1(problem, measure):
    return mean_after_truncation(problem, measure, BmapPh1Calc, phase_type(problem.service))


@declare("M/M/1 bulk", measures="mean")
def bulk(problem, measure):
    return mean_time(measure, BulkServiceMM1Calc(*problem.bulk), *rates(problem))


@declare("M/M/1 population", measures="mean")
def engset(problem, measure):
    return mean_time(measure, Engset(), [problem.arrival_rate, problem.population], [problem.service.rate])


@declare("M/M/1+M", measures="mean")
def impatient_m_1(problem, measure):
    return mean_time(measure, MM1Impatience(problem.patience.rate), *rates(problem))


@declare("M/M/c+M", measures="mean")
def erlang_a(problem, measure):
    return mean_time(measure, MMnImpatienceCalc(problem.servers, problem.patience.rate), *rates(problem))


@declare("M/M/1 retrials", measures="mean")
def retrial_m_1(problem, measure):
    return mean_time(measure, MM1RetrialCalc(problem.retrial_rate), *rates(problem))


@declare("M/G/1 retrials", measures="mean")
def retrial_g_1(problem, measure):
    return mean_time(measure, MG1RetrialCalc(problem.retrial_rate), *rate_and_moments(problem))


@declare("M/G/1 vacations", measures="mean")
def vacations(problem, measure):
    calculation = MG1MultipleVacationsCalc()
    calculation.set_vacations(problem.vacation.moments(4))
    return mean_time(measure, calculation, *rate_and_moments(problem))


@declare("M/G/1 n-policy", measures="mean")
def n_policy(problem, measure):
    return mean_time(measure, MG1NPolicyCalc(problem.model.n_policy), *rate_and_moments(problem))


def exponential_moments(rate):
    return [math.factorial(order) / rate**order for order in range(1, 5)]


@declare("M/H2/1", measures="mean")
def breakdowns(problem, measure):
    """An exponential service with exponential breakdowns and repairs takes an H2 time, and any H2 is one."""
    rates = -np.diag(problem.service.D0)
    service = problem.service.initial @ rates
    repair = rates.prod() / service
    failure = max(rates.sum() - service - repair, 0)
    calculation = MG1UnreliableCalc()
    calculation.set_breakdowns(failure, exponential_moments(repair))
    return mean_time(measure, calculation, [problem.arrival_rate], [exponential_moments(service)])
