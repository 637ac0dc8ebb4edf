"""Present the differences between two versions of a model."""
