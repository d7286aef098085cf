"""The harness's own error rates: calibration and planted faults."""
