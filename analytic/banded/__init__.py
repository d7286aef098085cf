"""Banded chains: by G or R where the level is skip-free in one direction, and as QBDs on groups of levels."""

from .grouping import BandedQBDSolver
from .skip_free import SkipFreeSolver
from .slotted_servers import SlottedServersSolver

__all__ = ["BandedQBDSolver", "SkipFreeSolver", "SlottedServersSolver"]
