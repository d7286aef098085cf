"""Splitting by a weighted ensemble, for transients and for models without a small state graph."""
