"""most-queue's solvers for one class of customers, who are served in order of arrival."""

from calling import levels, markovian, mean_time, phase_type, prepared, rate_and_moments, rates, results
from most_queue.random.utils.params import ErlangParams
from most_queue.theory.fifo.ek_d_n import EkDn
from most_queue.theory.fifo.erlang import ErlangBCalc, ErlangCCalc
from most_queue.theory.fifo.gi_g_approx import GIG1ApproxCalc, GIGmApproxCalc
from most_queue.theory.fifo.gi_m_1 import GIM1Calc
from most_queue.theory.fifo.gi_m_n import GiMn
from most_queue.theory.fifo.gmc_takahasi import H2MnCalc
from most_queue.theory.fifo.hkhk_takahasi import HkHkNCalc
from most_queue.theory.fifo.m_d_n import MDn
from most_queue.theory.fifo.m_g_inf import MGInfCalc
from most_queue.theory.fifo.mg1 import MG1Calc
from most_queue.theory.fifo.mgn_takahasi import MGnCalc
from most_queue.theory.fifo.mmnr import MMnrCalc
from most_queue.theory.matrix.map_mmc import MapMMcCalc
from most_queue.theory.matrix.map_ph1 import MapPh1Calc, MPh1Calc, PhPh1Calc
from most_queue.theory.matrix.map_phc import MapPhCCalc

from qbdlab.compare import declare


@declare("M/M/c/c", measures="level_distribution")
def erlang_b(problem, measure):
    return levels(measure, results(ErlangBCalc(problem.servers), *rates(problem)))


@declare("M/M/c", measures="mean")
def erlang_c(problem, measure):
    return mean_time(measure, ErlangCCalc(problem.servers), *rates(problem))


@declare("M/M/c/K", measures="loss_probability mean_waiting_time")
def mmnr(problem, measure):
    calculation = MMnrCalc(n=problem.servers, r=problem.capacity - problem.servers)
    lost = prepared(calculation, problem.arrival_rate, problem.service.rate).get_p()[-1]
    # Its wait is a mean over all arrivals, and qbdlab's is over those admitted.
    return lost if measure.kind == "loss_probability" else calculation.get_w(1)[0] / (1 - lost)


@declare("M/G/1", measures="mean_waiting_time")
def mg1(problem, measure):
    return prepared(MG1Calc(), problem.arrival_rate, problem.service.moments(4)).get_w(1)[0]


# These two fit a gamma law to the arrivals' moments, which is exact for what they accept.
@declare("M/M/1, Ek/M/1", measures="mean_waiting_time")
def gi_m_1(problem, measure):
    return prepared(GIM1Calc(), problem.arrival.moments(4), problem.service.rate).get_w(1)[0]


@declare("M/M/c, Ek/M/c", measures="mean_waiting_time")
def gi_m_n(problem, measure):
    return prepared(GiMn(n=problem.servers), problem.arrival.moments(4), problem.service.rate).get_w(1)[0]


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


@declare("MAP/PH/1", measures="mean_waiting_time")
def map_ph1(problem, measure):
    return prepared(MapPh1Calc(), markovian(problem.arrival), phase_type(problem.service)).get_w(1)[0]


@declare("MAP/M/c", measures="mean")
def map_m_c(problem, measure):
    return mean_time(
        measure, MapMMcCalc(problem.servers), [markovian(problem.arrival)], [problem.service.rate]
    )


@declare("MAP/PH/c", measures="mean")
def map_ph_c(problem, measure):
    laws = [markovian(problem.arrival)], [phase_type(problem.service)]
    return mean_time(measure, MapPhCCalc(problem.servers), *laws)


@declare("M/G/inf", measures="level_distribution")
def m_g_inf(problem, measure):
    return levels(measure, results(MGInfCalc(), *rate_and_moments(problem)))


@declare("G/G/1", measures="mean", claim="within=0.5")
def gi_g_1(problem, measure):
    return mean_time(measure, GIG1ApproxCalc(), [problem.arrival.moments(2)], [problem.service.moments(2)])


@declare("G/G/c", measures="mean", claim="within=0.5")
def gi_g_m(problem, measure):
    moments = [problem.arrival.moments(2)], [problem.service.moments(2)]
    return mean_time(measure, GIGmApproxCalc(problem.servers), *moments)
