"""The engines that run a Program: decision trees, Markov cohorts and microsimulation. Enter them by `api`."""
