"""The numerical methods of calibration: the priors, the likelihood, the search and the samplers."""
