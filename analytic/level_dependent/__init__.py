"""Level-dependent QBDs: the stationary distribution up to a cut level, and a bound on all that lies above."""

from .distribution import CutDistribution, level_dependent_distribution
from .tail_bound import LinearGrowth

__all__ = ["CutDistribution", "LinearGrowth", "level_dependent_distribution"]
