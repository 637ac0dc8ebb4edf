"""The numerical methods of calibration: the likelihood, the search and the samplers."""
