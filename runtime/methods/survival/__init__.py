"""Survival analysis of patients' times: Kaplan–Meier, maximum likelihood, and patients rebuilt from a curve."""
