"""A calibration's figures: the fit against the targets, each prior against its posterior, and the pairs."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from sojourn.render.plots.panels import Legend, PanelGrid, figure_with_heading
from sojourn.render.plots.plot_data import FitPanel, FitPlot, PairsPlot, PosteriorPlot
from sojourn.render.plots.scales import AxisScale, Extent, find_extent
from sojourn.render.plots.style import INK, PAGE_WIDTH, PALETTE, Fonts
from sojourn.runtime.arrays import Array

_BAND: dict[str, Any] = {"color": PALETTE[0], "alpha": 0.3, "linewidth": 0}
_OBSERVED: dict[str, Any] = {"color": INK, "marker": "o", "markersize": 3, "linestyle": "none"}
_PRIOR: dict[str, Any] = {"color": "#bdbdbd", "linewidth": 0}
_POSTERIOR: dict[str, Any] = {"color": PALETTE[0], "alpha": 0.75, "linewidth": 0}
_BEST: dict[str, Any] = {"color": PALETTE[1], "linewidth": 1}
_DOTS: dict[str, Any] = {"s": 2, "color": PALETTE[0], "alpha": 0.3, "linewidths": 0, "rasterized": True}
_MAX_DOTS, _BINS = 1500, 45


def draw_fit(plot: FitPlot, fonts: Fonts) -> Figure:
    """Draw the observed targets as points with intervals, over the best fit and the posterior's band."""
    extents = [_y_extent(panel) for panel in plot.panels]
    gutter = max(AxisScale([extent]).inches for extent in extents)
    grid = PanelGrid([panel.title for panel in plot.panels], fonts, gutter)
    entries = [
        (Line2D([], [], **_OBSERVED), "Observed, with its 95% interval"),
        ((Patch(**_BAND), Line2D([], [], color=PALETTE[0])), "Best fit, with the posterior's 95%"),
    ]
    figure, subplots = grid.draw(plot.title, "", "", entries, grid.default_height)
    for axes, panel, extent in zip(subplots, plot.panels, extents, strict=True):
        xs = _x_positions(panel.keys)
        along, fitted = (xs, panel.fitted) if len(xs) > 1 else ([-0.3, 0.3], panel.fitted.repeat(2, axis=1))
        axes.fill_between(along, fitted[1], fitted[2], **_BAND)
        axes.plot(along, fitted[0], color=PALETTE[0])
        axes.vlines(xs, panel.observed[1], panel.observed[2], color=INK, linewidth=0.7, zorder=3)
        axes.plot(xs, panel.observed[0], **_OBSERVED)
        keys = [fonts.prepare(key) for key in panel.keys]
        room = len(keys) * (max(fonts.inches(key, 7) for key in keys) + 0.06) / grid.width
        named = [0] if any(keys) else []  # the keys that have room for a tick label
        for index in range(1, len(keys)):
            if xs[index] - xs[named[-1]] >= room:
                named.append(index)
        axes.set_xticks(xs[named], [keys[index] for index in named])
        axes.set_xlim(-0.6, len(keys) - 0.4)
        scale = AxisScale([extent])
        scale.apply(axes.yaxis, extent, grid.default_height)
        axes.set_ylabel(scale.label("").strip(" ()"))
        axes.grid(axis="y")
    return figure


def _x_positions(keys: Sequence[str]) -> Array:
    """Each key's x, from 0 to the number of keys less 1: evenly for bands, and to scale for points in time."""
    if len(keys) > 1 and all(re.fullmatch(r"\d+(\.\d+)?", key) for key in keys):
        times = np.array(keys, dtype=float)
        return np.asarray((times - times[0]) / (times[-1] - times[0]) * (len(keys) - 1))
    return np.arange(len(keys), dtype=float)


def draw_posteriors(plot: PosteriorPlot, fonts: Fonts) -> Figure:
    """Draw each param's prior and posterior as histograms, with a mark at the best fit."""
    grid = PanelGrid([panel.title for panel in plot.panels], fonts, 0.0)
    entries = [(Patch(**_PRIOR), "Prior"), (Patch(**_POSTERIOR), "Posterior"), (Line2D([], [], **_BEST), "Best fit")]
    note = "Each is scaled to its own peak. The pairs show the posteriors close up."
    figure, subplots = grid.draw(plot.title, "", "", entries, 0.75 * grid.default_height, note)
    for axes, panel in zip(subplots, plot.panels, strict=True):
        prior, posterior = _central_range(panel.prior, 0.005), _central_range(panel.draws, 0.001)
        extent = find_extent(prior, posterior, panel.best, margin=0.03)
        _draw_histogram(axes, panel.prior, prior, _PRIOR, 20)
        _draw_histogram(axes, panel.draws, posterior, _POSTERIOR, _BINS)
        axes.plot([panel.best] * 2, [1.02, 1.12], **_BEST)
        _number_axis(axes, "x", extent, grid.width)
    return figure


def draw_pairs(plot: PairsPlot, fonts: Fonts) -> Figure:
    """Draw the posterior's draws for each pair of params, with each param's histogram on the diagonal."""
    count = len(plot.panels)
    side = min(PAGE_WIDTH, 1.9 * count + 1.4)
    cell, dot = (side - 0.9) / count, Line2D([], [], color=PALETTE[0], marker="o", markersize=2, linestyle="none")
    cross = Line2D([], [], marker="+", linestyle="none", **_BEST)
    legend = Legend([(dot, "Posterior draws"), (cross, "Best fit")], fonts, side)
    figure = figure_with_heading(plot.title, side, side + legend.height, fonts)
    cells = figure.add_gridspec(count, count)
    extents = [find_extent(_central_range(panel.draws, 0.001), panel.best, margin=0.08) for panel in plot.panels]
    for row, y_param in enumerate(plot.panels):
        for column, x_param in enumerate(plot.panels[: row + 1]):
            axes = figure.add_subplot(cells[row, column])
            if row == column:
                _draw_histogram(axes, y_param.draws, _central_range(y_param.draws, 0.001), _POSTERIOR, 30)
                axes.plot(y_param.best, 1.07, marker="+", markersize=7, **_BEST)
            else:
                axes.scatter(x_param.draws[:_MAX_DOTS], y_param.draws[:_MAX_DOTS], **_DOTS)
                axes.plot(x_param.best, y_param.best, marker="+", markersize=7, **_BEST)
                name = _number_axis(axes, "y", extents[row], cell, y_param.title)
                axes.set_ylabel(fonts.fit(name, cell, 8) if column == 0 else "")
            name = _number_axis(axes, "x", extents[column], cell - 0.15, x_param.title)
            axes.set_xlabel(fonts.fit(name, cell, 8) if row == count - 1 else "")
            axes.tick_params(labelbottom=row == count - 1, labelleft=column == 0, length=2.5, width=0.6, pad=2)
    legend.draw(figure)
    return figure


def _y_extent(panel: FitPanel) -> Extent:
    low, high = find_extent(panel.observed, panel.fitted, margin=0.05)
    least = min(panel.observed.min(), np.nanmin(panel.fitted))
    return (0.0 if 0 <= least < 0.4 * high else low), high


def _central_range(values: Any, tail: float) -> Extent:
    return find_extent(np.quantile(values, [tail, 1 - tail]))


def _draw_histogram(axes: Axes, values: Any, extent: Extent, style: dict[str, Any], bins: int) -> None:
    """Draw a histogram that is scaled to its peak, and so has no y axis."""
    heights, edges = np.histogram(values, bins, extent)
    axes.stairs(heights / max(heights.max(), 1), edges, fill=True, **style)
    axes.set(yticks=[], ylim=(0, 1.13))
    axes.spines["left"].set_visible(False)


def _number_axis(axes: Axes, which: str, extent: Extent, inches: float, name: str = "") -> str:
    """Number an axis, and return its name with its multiple. Without a name, the multiple is put under the axis."""
    scale = AxisScale([extent])
    scale.apply(axes.xaxis if which == "x" else axes.yaxis, extent, inches)
    if not name:
        axes.set_xlabel(scale.label("").strip(" ()"))
    return scale.label(name)
