"""Simulation engines, which share nothing with the solvers."""
