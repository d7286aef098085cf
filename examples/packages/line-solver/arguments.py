"""A problem's laws in the forms that line-solver takes."""

import numpy as np


def rates(problem):
    return problem.arrival_rate, problem.service.rate


def variations(problem):
    return problem.arrival.scv**0.5, problem.service.scv**0.5


def survival(law):
    return np.vectorize(lambda x: 1 - law.cdf(x))


def matrices(law):
    return np.array(law.D0), np.array(law.D1)


def phase_type(law):
    return np.array(law.initial), np.array(law.D0)
