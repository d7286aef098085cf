"""Intervals, verdicts, the parallel runner, baselines and calibration."""
