"""Verdicts, the results of a run, and their comparison with a baseline."""
