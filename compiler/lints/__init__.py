"""Warn of formulas that run, and give a plausible number, but are more likely a slip than meant."""
