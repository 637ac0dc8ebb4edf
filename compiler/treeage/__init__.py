"""A TreeAge `.trex` file to a syntax tree."""
