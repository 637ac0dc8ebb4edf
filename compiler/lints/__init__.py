"""Lints: warnings about formulas that run and give a plausible number, but are likely mistakes.

A lint never changes a number, so a stored model keeps its meaning. Each must leave the shipped models quiet.
"""
