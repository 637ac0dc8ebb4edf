"""Follow a cohort through a Markov chain, for a batch of parameter sets."""
