"""Simulation engines, which share nothing with the solvers.

A walker draws paths of a model, and an experiment turns them into independent observations. Intervals, and
the decision when to stop, belong to `qbdlab.compare`.
"""

from .engines import check_model
from .log import Customer, Log
from .samplers import Sampler

__all__ = ["Customer", "Log", "Sampler", "check_model"]
