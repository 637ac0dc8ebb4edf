"""Microsimulation: the same Program, followed person by person."""
