"""Present a probabilistic sensitivity analysis."""
