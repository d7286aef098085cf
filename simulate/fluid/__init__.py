"""Fluid queues. Their paths are piecewise linear, and are followed from one change of phase to the next."""
