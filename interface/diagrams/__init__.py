"""Decide what a model's diagram shows. `render.diagrams` lays it out.

Diagrams read the same graph that is lowered and run, so a diagram shows what was run.
"""
