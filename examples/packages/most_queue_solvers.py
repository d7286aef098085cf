"""most-queue's solvers, as qbdlab solvers."""

import numpy as np
from most_queue.random.map_ph import MAPParams, PHParams
from most_queue.theory.fifo.gi_m_1 import GIM1Calc
from most_queue.theory.fifo.gi_m_n import GiMn
from most_queue.theory.fifo.mg1 import MG1Calc
from most_queue.theory.fifo.mmnr import MMnrCalc
from most_queue.theory.matrix.map_ph1 import MapPh1Calc

from qbdlab.compare import declare


def prepared(calculation, sources, servers):
    calculation.set_sources(sources)
    calculation.set_servers(servers)
    return calculation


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


@declare("MAP/PH/1", measures="mean_waiting_time")
def map_ph1(problem, measure):
    arrival, service = problem.arrival, problem.service
    sources = MAPParams(np.array(arrival.D0), np.array(arrival.D1))
    servers = PHParams(np.array(service.initial), np.array(service.D0))
    return prepared(MapPh1Calc(), sources, servers).get_w(1)[0]
