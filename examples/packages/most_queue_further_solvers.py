"""most-queue's solvers for general laws, batches, patience, retrials, vacations and disciplines."""

import numpy as np
from most_queue.random.map_ph import MAPParams, PHParams
from most_queue.random.utils.params import ErlangParams, GammaParams
from most_queue.theory.batch.bulk_service import BulkServiceMM1Calc
from most_queue.theory.batch.mm1 import BatchMM1
from most_queue.theory.closed.engset import Engset
from most_queue.theory.fifo.ek_d_n import EkDn
from most_queue.theory.fifo.erlang import ErlangBCalc, ErlangCCalc
from most_queue.theory.fifo.gi_g_approx import GIG1ApproxCalc, GIGmApproxCalc
from most_queue.theory.fifo.gmc_takahasi import H2MnCalc
from most_queue.theory.fifo.hkhk_takahasi import HkHkNCalc
from most_queue.theory.fifo.m_d_n import MDn
from most_queue.theory.fifo.m_g_inf import MGInfCalc
from most_queue.theory.fifo.mg1_ps import MG1PSCalc
from most_queue.theory.fifo.mgn_takahasi import MGnCalc
from most_queue.theory.impatience.mm1 import MM1Impatience
from most_queue.theory.impatience.mmn import MMnImpatienceCalc
from most_queue.theory.matrix.map_mmc import MapMMcCalc
from most_queue.theory.matrix.map_ph1 import MPh1Calc, PhPh1Calc
from most_queue.theory.matrix.map_phc import MapPhCCalc
from most_queue.theory.retrial.mg1 import MG1RetrialCalc
from most_queue.theory.retrial.mm1 import MM1RetrialCalc
from most_queue.theory.srpt.mg1_sjf import MG1SjfCalc
from most_queue.theory.srpt.mg1_srpt import MG1SrptCalc
from most_queue.theory.vacations.mg1_vacations import MG1MultipleVacationsCalc, MG1NPolicyCalc

from qbdlab.compare import declare


def results(calculation, sources, servers):
    calculation.set_sources(*sources)
    calculation.set_servers(*servers)
    return calculation.run()


def mean_time(measure, calculation, sources, servers):
    """The mean wait or sojourn. Other quantities are declined."""
    field = {"waiting_time": "w", "sojourn_time": "v"}.get(measure.of)
    return field and getattr(results(calculation, sources, servers), field)[0]


def rates(problem):
    return [problem.arrival_rate], [problem.service.rate]


def rate_and_moments(problem):
    return [problem.arrival_rate], [problem.service.moments(4)]


def phase_type(law):
    return PHParams(np.array(law.initial), np.array(law.D0))


def markovian(law):
    return MAPParams(np.array(law.D0), np.array(law.D1))


def levels(measure, found):
    return [found.p[level] if level < len(found.p) else None for level in measure.levels]


@declare("M/M/c/c", measures="level_distribution")
def erlang_b(problem, measure):
    return levels(measure, results(ErlangBCalc(problem.servers), *rates(problem)))


@declare("M/M/c", measures="mean")
def erlang_c(problem, measure):
    return mean_time(measure, ErlangCCalc(problem.servers), *rates(problem))


@declare("M/D/c", measures="level_distribution")
def m_d_n(problem, measure):
    return levels(measure, results(MDn(problem.servers), [problem.arrival_rate], [problem.service.mean]))


@declare("Ek/D/c", measures="level_distribution")
def ek_d_n(problem, measure):
    phases = len(problem.arrival.D0)
    arrivals = ErlangParams(phases, phases * problem.arrival_rate)
    return levels(measure, results(EkDn(problem.servers), [arrivals], [problem.service.mean]))


@declare("M/H2/c", measures="mean")
def m_h2_n(problem, measure):
    return mean_time(measure, MGnCalc(problem.servers), *rate_and_moments(problem))


@declare("H2/M/c", measures="mean")
def h2_m_n(problem, measure):
    return mean_time(measure, H2MnCalc(problem.servers), [problem.arrival.moments(3)], [problem.service.mean])


@declare("H2/H2/c", measures="mean")
def h2_h2_n(problem, measure):
    moments = [problem.arrival.moments(3)], [problem.service.moments(4)]
    return mean_time(measure, HkHkNCalc(problem.servers, 2), *moments)


@declare("M/PH/1", measures="mean")
def m_ph_1(problem, measure):
    return mean_time(measure, MPh1Calc(), [problem.arrival_rate], [phase_type(problem.service)])


@declare("PH/PH/1", measures="mean")
def ph_ph_1(problem, measure):
    return mean_time(measure, PhPh1Calc(), [phase_type(problem.arrival)], [phase_type(problem.service)])


@declare("MAP/M/c", measures="mean")
def map_m_c(problem, measure):
    return mean_time(
        measure, MapMMcCalc(problem.servers), [markovian(problem.arrival)], [problem.service.rate]
    )


@declare("MAP/PH/c", measures="mean")
def map_ph_c(problem, measure):
    laws = [markovian(problem.arrival)], [phase_type(problem.service)]
    return mean_time(measure, MapPhCCalc(problem.servers), *laws)


@declare("M[X]/M/1", measures="mean")
def batch_m_1(problem, measure):
    return mean_time(measure, BatchMM1(), [problem.arrival.rate, list(problem.batch)], [problem.service.rate])


@declare("M/M/1 bulk", measures="mean")
def bulk(problem, measure):
    return mean_time(measure, BulkServiceMM1Calc(*problem.bulk), *rates(problem))


@declare("M/M/1 population", measures="mean")
def engset(problem, measure):
    return mean_time(measure, Engset(), [problem.arrival_rate, problem.population], [problem.service.rate])


@declare("M/G/inf", measures="level_distribution")
def m_g_inf(problem, measure):
    return levels(measure, results(MGInfCalc(), *rate_and_moments(problem)))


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


# Under sharing and srpt its wait is all the time out of service, and qbdlab's ends at the first start.
@declare("M/G/1 sharing", measures="mean")
def sharing(problem, measure):
    return (
        mean_time(measure, MG1PSCalc(), *rate_and_moments(problem)) if measure.of == "sojourn_time" else None
    )


def gamma_service(problem):
    return [problem.arrival_rate], [
        GammaParams(problem.service.rate / problem.service.scv, 1 / problem.service.scv),
        "Gamma",
    ]


@declare("M/M/1, M/Ek/1 srpt", measures="mean")
def srpt(problem, measure):
    return (
        mean_time(measure, MG1SrptCalc(), *gamma_service(problem)) if measure.of == "sojourn_time" else None
    )


@declare("M/M/1, M/Ek/1 sjf", measures="mean")
def sjf(problem, measure):
    return mean_time(measure, MG1SjfCalc(), *gamma_service(problem))


@declare("G/G/1", measures="mean", claim="within=0.5")
def gi_g_1(problem, measure):
    return mean_time(measure, GIG1ApproxCalc(), [problem.arrival.moments(2)], [problem.service.moments(2)])


@declare("G/G/c", measures="mean", claim="within=0.5")
def gi_g_m(problem, measure):
    moments = [problem.arrival.moments(2)], [problem.service.moments(2)]
    return mean_time(measure, GIGmApproxCalc(problem.servers), *moments)
