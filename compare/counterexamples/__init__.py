"""Find a small model that a solver gets wrong."""

from .confirmation import Counterexample
from .search import StressResult, stress

__all__ = ["Counterexample", "StressResult", "stress"]
