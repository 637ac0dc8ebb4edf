"""The microsimulation engine: it runs the same Program as the cohort engine, person by person."""
