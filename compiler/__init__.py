"""Syntax tree to checked graph to Program."""
