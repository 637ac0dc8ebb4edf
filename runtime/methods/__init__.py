"""Numerical methods on the engines' output: the frontier, PSA summaries, EVPPI, thresholds and calibration."""
