"""Curves: acceptability, expected loss, EVPI, convergence and one-way sweeps."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from sojourn.render.plots.panels import LegendEntry, PanelGrid
from sojourn.render.plots.plot_data import LinePanel, LinePlot
from sojourn.render.plots.scales import AxisScale, Extent, find_extent
from sojourn.render.plots.style import INK, Fonts, line_style
from sojourn.runtime.arrays import Array

_LEADING: dict[str, Any] = {"color": "#cfcfcf", "linewidth": 5, "solid_capstyle": "round", "zorder": 1.5}
_MARK: dict[str, Any] = {"color": INK, "linewidth": 0.6, "zorder": 1.8}
_BAND: dict[str, Any] = {"alpha": 0.2, "linewidth": 0}


def draw_lines(plot: LinePlot, fonts: Fonts) -> Figure:
    """Draw the curves in each panel, with their bands, highlights and marks."""
    xs, ys = [find_extent(panel.x) for panel in plot.panels], [_y_extent(plot, panel) for panel in plot.panels]
    x_scale, y_scale = AxisScale(() if plot.log_x else xs), AxisScale(filter(None, ys))
    grid = PanelGrid([panel.title for panel in plot.panels], fonts, y_scale.inches)
    labels = x_scale.label(plot.x_label), y_scale.label(plot.y_label)
    styles = [line_style(index) for index in plot.styles or range(len(plot.labels))]
    figure, subplots = grid.draw(plot.title, *labels, _legend_entries(plot, styles), grid.default_height, plot.note)
    for axes, panel, x, y in zip(subplots, plot.panels, xs, ys, strict=True):
        _draw_panel(axes, panel, styles)
        if plot.log_x:
            x_scale.apply_log(axes.xaxis, x)
        else:
            x_scale.apply(axes.xaxis, x, grid.width)
        if y:
            y_scale.apply(axes.yaxis, y, grid.default_height)
            axes.grid(axis="y")
            if np.nanmin(panel.y - (0 if panel.band is None else panel.band)) < 0 < y[1] and not plot.from_zero:
                axes.axhline(0, color="#999999", linewidth=0.6, zorder=1)
        elif np.isfinite(panel.y).any():
            axes.set_yticks([0], ["0"])
            axes.set_ylim(-0.04 if plot.from_zero else -1, 1.04)
        else:
            axes.set_yticks([])
            grid.show_message(axes, "No value to show")
    return figure


def _y_extent(plot: LinePlot, panel: LinePanel) -> Extent | None:
    """The y range, with a margin so that a line along 0 does not hide in the axis. None if all is 0 or missing."""
    if plot.shares:
        return -0.03, 1.03
    band = 0 if panel.band is None else panel.band
    reach = np.array([panel.y - band, panel.y + band])
    if not reach[np.isfinite(reach)].any():
        return None
    return find_extent(reach, [0] if plot.from_zero else [], margin=0.04)


def _legend_entries(plot: LinePlot, styles: Sequence[dict[str, Any]]) -> list[LegendEntry]:
    banded = any(panel.band is not None for panel in plot.panels)
    entries: list[LegendEntry] = []
    for label, style in zip(plot.labels, styles, strict=True):
        line = Line2D([], [], **style)
        entries.append(((Patch(color=line.get_color(), **_BAND), line) if banded else line, label))
    if plot.leading_label:
        entries.append((Line2D([], [], **_LEADING), plot.leading_label))
    for name in dict.fromkeys(name for panel in plot.panels for _, name in panel.marks):
        entries.append((Line2D([], [], **_MARK, linestyle="", marker="|", markersize=9, mew=0.6), name))
    return entries


def _draw_panel(axes: Axes, panel: LinePanel, styles: Sequence[dict[str, Any]]) -> None:
    for index, (y, style) in enumerate(zip(panel.y, styles, strict=True)):
        axes.plot(panel.x, y, gid=f"line-{index}", **style, **_lone_point_markers(y, 3.5))
        if panel.band is not None:
            axes.fill_between(panel.x, y - panel.band[index], y + panel.band[index], color=style["color"], **_BAND)
        if panel.leading is not None and (panel.leading == index).any():
            stretch = np.where(panel.leading == index, y, np.nan)
            axes.plot(panel.x, stretch, gid=f"leading-{index}", **_LEADING, **_lone_point_markers(stretch, 5))
    for x, _ in panel.marks:
        axes.axvline(x, **_MARK)


def _lone_point_markers(y: Array, size: float) -> dict[str, Any]:
    """A point between two gaps makes no line, so it gets a dot."""
    known = np.pad(np.isfinite(y), 1)
    lone = known[1:-1] & ~known[:-2] & ~known[2:]
    dots = {"marker": "o", "markersize": size, "markeredgewidth": 0, "markevery": lone.tolist(), "clip_on": False}
    return dots if lone.any() else {}
