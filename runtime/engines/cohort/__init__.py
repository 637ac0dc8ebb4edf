"""The cohort engine: Markov chains, solved exactly by sparse linear maps."""
