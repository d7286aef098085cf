"""most-queue's solvers for M/G/1 under other disciplines than FCFS."""

from calling import mean_time, rate_and_moments, results
from most_queue.random.utils.params import GammaParams
from most_queue.theory.fifo.mg1_lcfs_pr import MG1LcfsPrCalc
from most_queue.theory.fifo.mg1_ps import MG1PSCalc
from most_queue.theory.srpt.mg1_sjf import MG1SjfCalc
from most_queue.theory.srpt.mg1_spjf import MG1SpjfCalc
from most_queue.theory.srpt.mg1_srpt import MG1SrptCalc

from qbdlab.compare import declare


def gamma_service(problem):
    law = GammaParams(problem.service.rate / problem.service.scv, 1 / problem.service.scv)
    return [problem.arrival_rate], [law, "Gamma"]


# Under sharing and srpt its wait is all the time out of service, and qbdlab's ends at the first start.
@declare("M/G/1 sharing", measures="mean")
def sharing(problem, measure):
    if measure.of != "sojourn_time":
        return None
    return mean_time(measure, MG1PSCalc(), *rate_and_moments(problem))


@declare("M/M/1, M/Ek/1 srpt", measures="mean")
def srpt(problem, measure):
    if measure.of != "sojourn_time":
        return None
    return mean_time(measure, MG1SrptCalc(), *gamma_service(problem))


@declare("M/M/1, M/Ek/1 sjf", measures="mean")
def sjf(problem, measure):
    return mean_time(measure, MG1SjfCalc(), *gamma_service(problem))


@declare("M/M/1, M/Ek/1 sjf", measures="mean")
def predicted_sjf(problem, measure):
    """Its default predictor knows each service time."""
    return mean_time(measure, MG1SpjfCalc(), *gamma_service(problem))


@declare("M/G/1", measures="mean variance")
def preemptive_lcfs(problem, measure):
    """Under preemptive LCFS a sojourn has the law of the busy period, which no discipline changes."""
    if measure.of != "busy_period":
        return None
    first, second, _ = results(MG1LcfsPrCalc(), *rate_and_moments(problem)).v
    return first if measure.kind == "mean" else second - first**2
