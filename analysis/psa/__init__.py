"""Probabilistic sensitivity analysis (PSA), and the value of information."""
