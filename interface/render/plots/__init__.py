"""Figures, drawn by matplotlib from the plain records in `plot_data`."""
