"""Present a calibration."""
