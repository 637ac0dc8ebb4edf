"""Analyses: a checked model and an options record in, a frozen result out. Nothing here prints or draws."""
