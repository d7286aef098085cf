"""Splitting by a weighted ensemble of particles, for transients and for models without a small state graph."""
