"""Validate a compiled model: run its base case, search its params' ranges, and word what fails."""
