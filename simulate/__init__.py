"""Simulation engines, which use no solver and none of a solver's blocks.

An engine draws paths of a model, observers read them, and an experiment turns them into independent
observations. Intervals, and the decision when to stop, belong to `qbdlab.compare`.
"""

from .engines.log import Customer, Log
from .engines.samplers import Sampler
from .experiments.preparation import check_model

__all__ = ["Customer", "Log", "Sampler", "check_model"]
