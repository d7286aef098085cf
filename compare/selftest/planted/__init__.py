"""Solver faults of the kinds that people make, planted to show that the catalogue catches them."""

from .catching import Catch, catch_faults

__all__ = ["Catch", "catch_faults"]
