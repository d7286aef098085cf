"""Simulation engines, which share nothing with the solvers.

A walker draws paths of a model, and an experiment turns them into independent observations. Intervals, and
the decision when to stop, belong to `qbdlab.compare`.
"""

from .engines.choice import check_model
from .engines.log import Customer, Log
from .engines.samplers import Sampler

__all__ = ["Customer", "Log", "Sampler", "check_model"]
