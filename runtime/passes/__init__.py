"""What is worked out once for a Program, and used for every batch of parameter sets."""
