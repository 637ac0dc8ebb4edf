"""Sensitivity analyses, as larger batches for the one engine."""
