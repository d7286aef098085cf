"""Find a small model that a solver gets wrong."""

from .search import Counterexample, StressResult, stress

__all__ = ["Counterexample", "StressResult", "stress"]
