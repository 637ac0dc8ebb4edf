"""Lay diagrams out, and write them for Graphviz, Mermaid and GraphML. `sojourn.diagrams` decides what they show."""
