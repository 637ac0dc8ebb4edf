"""Microsimulation of the base case, with standard errors."""
