"""What is worked out once for a Program, cached in its parts, and used for every batch of parameter sets."""
