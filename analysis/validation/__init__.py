"""Validate a compiled model: run its base case, search its params' ranges, and describe what fails.

Loading a model includes this, so a loaded model is known to run. One that needs simulating is tried on a few people.
"""
