"""The base case: cost-effectiveness analysis, cohort traces and transition matrices."""
