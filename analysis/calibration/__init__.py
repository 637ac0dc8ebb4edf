"""Calibration: the params that make a model fit its targets, and their uncertainty."""
