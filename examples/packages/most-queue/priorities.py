"""most-queue's solvers for priority classes. Each is asked for the mean sojourn of a class."""

import numpy as np
from most_queue.theory.calc_params import TakahashiTakamiParams
from most_queue.theory.priority.mgn_invar_approx import MGnInvarApproximation
from most_queue.theory.priority.non_preemptive.mg1 import MG1NonPreemptiveCalc
from most_queue.theory.priority.preemptive.m_ph_n_busy_approx import MPhNPrty
from most_queue.theory.priority.preemptive.mg1 import MG1PreemptiveCalc
from most_queue.theory.priority.preemptive.mm2_3cls_busy_approx import MM2BusyApprox3Classes
from most_queue.theory.priority.preemptive.mmk_prty_exact import MMkPriorityExact
from most_queue.theory.priority.preemptive.mmn_2cls_pr_busy_approx import MMnPR2ClsBusyApprox
from most_queue.theory.priority.preemptive.mph_ph_k_2class import MPhPhK2Class, PhaseType
from most_queue.theory.priority.preemptive.rdr_a import RDRAPriorityCalc, RDRAPriorityPH

from qbdlab.compare import declare

BY_CLASS = {"measures": "mean", "keys": "class"}
NEARLY = BY_CLASS | {"claim": "within=0.5"}


def sojourn(problem, measure, calculation, sources, servers, classes=None):
    """The mean sojourn of the measure's class, if the queue has the number of `classes` that is needed."""
    index = problem.class_of(measure)
    if measure.of != "sojourn_time" or index is None or classes not in (None, len(problem.classes)):
        return None
    calculation.set_sources(*sources)
    calculation.set_servers(*servers)
    return np.real(calculation.run().v[index][0])


def arrival_rates(problem):
    return [one.rate for one in problem.classes]


def service_rates(problem):
    return [one.service.rate for one in problem.classes]


def with_moments(problem):
    return [arrival_rates(problem)], [[one.service.moments(4) for one in problem.classes]]


@declare("M/G/1 classes priority", **BY_CLASS)
def mg1_priority(problem, measure):
    return sojourn(problem, measure, MG1NonPreemptiveCalc(), *with_moments(problem))


@declare("M/G/1 classes preemptive", **BY_CLASS)
def mg1_preemptive(problem, measure):
    return sojourn(problem, measure, MG1PreemptiveCalc(), *with_moments(problem))


@declare("M/M/c classes preemptive", **BY_CLASS)
def mmk_preemptive(problem, measure):
    rates = [arrival_rates(problem)], [service_rates(problem)]
    return sojourn(problem, measure, MMkPriorityExact(problem.servers), *rates)


@declare("M/PH/c classes preemptive", **BY_CLASS)
def mphk_preemptive(problem, measure):
    laws = [PhaseType(np.array(one.service.initial), np.array(one.service.D0)) for one in problem.classes]
    return sojourn(problem, measure, MPhPhK2Class(problem.servers), arrival_rates(problem), laws, classes=2)


@declare("M/G/c classes priority preemptive", **NEARLY)
def invariant(problem, measure):
    calculation = MGnInvarApproximation(problem.servers, "NP" if problem.discipline == "priority" else "PR")
    return sojourn(problem, measure, calculation, *with_moments(problem))


@declare("M/M/c classes preemptive", **NEARLY)
def two_by_busy_periods(problem, measure):
    lowest_first = arrival_rates(problem)[::-1], service_rates(problem)[::-1]
    return sojourn(problem, measure, MMnPR2ClsBusyApprox(problem.servers), *lowest_first, classes=2)


@declare("M/M/2 classes preemptive", **NEARLY)
def three_by_busy_periods(problem, measure):
    if problem.class_of(measure) != 0:
        return None  # it does not document which of its other two results is which
    lowest_first = arrival_rates(problem)[::-1], service_rates(problem)[::-1]
    return sojourn(problem, measure, MM2BusyApprox3Classes(), *lowest_first, classes=3)


@declare("M/PH/c classes preemptive", **NEARLY)
def phase_type_by_busy_periods(problem, measure):
    """The low class must be exponential. `stress` draws like laws for both: see unlike-classes.toml."""
    high, low = problem.classes[0].service, problem.classes[-1].service
    if len(low.D0) > 1:
        return None
    calculation = MPhNPrty(problem.servers, calc_params=TakahashiTakamiParams())
    laws = arrival_rates(problem)[::-1], (high.moments(4), low.rate)
    return sojourn(problem, measure, calculation, *laws, classes=2)


@declare("M/M/c classes preemptive", **NEARLY)
def reduction(problem, measure):
    rates = [arrival_rates(problem)], [service_rates(problem)]
    return sojourn(problem, measure, RDRAPriorityCalc(problem.servers), *rates)


@declare("M/PH/c classes preemptive", **NEARLY)
def phase_type_reduction(problem, measure):
    return sojourn(problem, measure, RDRAPriorityPH(problem.servers), *with_moments(problem))
