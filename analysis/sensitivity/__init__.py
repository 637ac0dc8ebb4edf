"""Deterministic sensitivity analysis: tornado, sweep, threshold and scenarios."""
