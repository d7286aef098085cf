"""How most-queue's solvers take their arguments and give their results."""

import numpy as np
from most_queue.random.map_ph import MAPParams, PHParams


def prepared(calculation, sources, servers):
    calculation.set_sources(sources)
    calculation.set_servers(servers)
    return calculation


def results(calculation, sources, servers):
    calculation.set_sources(*sources)
    calculation.set_servers(*servers)
    return calculation.run()


def mean_time(measure, calculation, sources, servers):
    """The mean wait or sojourn. Other quantities are declined."""
    field = {"waiting_time": "w", "sojourn_time": "v"}.get(measure.of)
    return field and getattr(results(calculation, sources, servers), field)[0]


def levels(measure, found):
    return [found.p[level] if level < len(found.p) else None for level in measure.levels]


def rates(problem):
    return [problem.arrival_rate], [problem.service.rate]


def rate_and_moments(problem):
    return [problem.arrival_rate], [problem.service.moments(4)]


def phase_type(law):
    return PHParams(np.array(law.initial), np.array(law.D0))


def markovian(law):
    return MAPParams(np.array(law.D0), np.array(law.D1))
