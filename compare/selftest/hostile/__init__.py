"""A calibration that tries to fail: random models whose answers hang on what a plain run seldom sees."""

from .trials import HostileCalibration, Tally, Trial, calibrate_hostile

__all__ = ["HostileCalibration", "Tally", "Trial", "calibrate_hostile"]
