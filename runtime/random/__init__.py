"""Random numbers. Each is a function of the seed and of what it decides, never of the order of the work."""
