"""Continuous-time transients, by Laplace transforms."""

from .homogeneous import Homogeneous
from .resolvent import Resolvent

__all__ = ["Homogeneous", "Resolvent"]
