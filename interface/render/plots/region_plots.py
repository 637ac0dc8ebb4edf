"""The best strategy over a grid of two params."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path

from sojourn.render.plots.panels import LegendEntry, PanelGrid
from sojourn.render.plots.plot_data import RegionPlot
from sojourn.render.plots.scales import AxisScale, find_extent
from sojourn.render.plots.style import INK, PALETTE, Fonts
from sojourn.runtime.arrays import Array, Indices

_INVALID = -1
_BASE: dict[str, Any] = {"marker": "X", "markersize": 7, "color": "black", "markeredgecolor": "white", "ls": ""}
_PROBES_PER_INCH = 40  # in the search for a place for a region's number


def draw_regions(plot: RegionPlot, fonts: Fonts) -> Figure:
    """Draw the region in which each strategy is best, numbered, with a mark at the base case."""
    xs, ys = _edges(plot.x), _edges(plot.y)
    x, y = find_extent(xs), find_extent(ys)
    x_scale, y_scale = AxisScale([x]), AxisScale([y])
    grid = PanelGrid([panel.title for panel in plot.panels], fonts, y_scale.inches)
    base = plot.base if plot.base and x[0] <= plot.base[0] <= x[1] and y[0] <= plot.base[1] <= y[1] else None
    winners = sorted({int(winner) for panel in plot.panels for winner in np.unique(panel.winners)})
    # Regions are numbered, for print in grey.
    numbers = {winner: str(number) for number, winner in enumerate((w for w in winners if w != _INVALID), 1)}
    entries: list[LegendEntry] = [(Patch(**_fill(w)), f"({numbers[w]}) {plot.labels[w]} is best") for w in numbers]
    if _INVALID in winners:
        entries.append((Patch(**_fill(_INVALID)), "The model is invalid"))
    if base is not None:
        entries.append((Line2D([], [], **_BASE), "Base case"))
    labels = x_scale.label(plot.x_label), y_scale.label(plot.y_label)
    figure, subplots = grid.draw(plot.title, *labels, entries, grid.default_height)
    probe_xs = np.linspace(*x, round(_PROBES_PER_INCH * grid.width))
    probe_ys = np.linspace(*y, round(_PROBES_PER_INCH * grid.default_height))
    for axes, panel in zip(subplots, plot.panels, strict=True):
        for winner in np.unique(panel.winners).tolist():
            area = PathPatch(_area(panel.winners == winner, xs, ys), gid=f"region-{winner}", **_fill(winner))
            axes.add_artist(area).set_in_layout(False)
        _draw_borders(axes, panel.winners, xs, ys)
        probed = panel.winners[np.ix_(np.searchsorted(ys[1:-1], probe_ys), np.searchsorted(xs[1:-1], probe_xs))]
        if base:
            axes.plot(*base, gid="base", clip_on=False, zorder=4, **_BASE)
            probed[np.abs(probe_ys - base[1]).argmin(), np.abs(probe_xs - base[0]).argmin()] = _INVALID
        for winner, number in numbers.items():
            if place := _middle(probed == winner):
                axes.text(probe_xs[place[1]], probe_ys[place[0]], number, ha="center", va="center_baseline")
        axes.spines[:].set_visible(True)
        x_scale.apply(axes.xaxis, x, grid.width)
        y_scale.apply(axes.yaxis, y, grid.default_height)
    return figure


def _fill(winner: int) -> dict[str, Any]:
    if winner == _INVALID:
        return {"facecolor": "white", "edgecolor": "#888888", "hatch": "////", "linewidth": 0}
    strength = (0.55, 0.25, 0.8)[winner // len(PALETTE) % 3]
    return {"facecolor": [1 - strength * (1 - part) for part in to_rgb(PALETTE[winner % len(PALETTE)])], "linewidth": 0}


def _edges(values: Array) -> Array:
    """The edges of the cells around a grid's points: each point stands for all that is nearest to it."""
    low, high = find_extent(values)
    first, last = (low, high) if values[0] <= values[-1] else (high, low)
    return np.concatenate([[first], (values[1:] + values[:-1]) / 2, [last]])


def _true_runs(inside: Any) -> Any:
    """The row, the first column and the column past the last, of each stretch of true cells."""
    steps = np.diff(np.pad(inside, ((0, 0), (1, 1))).astype(int))
    return zip(*np.nonzero(steps > 0), np.nonzero(steps < 0)[1], strict=True)


def _area(inside: Any, xs: Array, ys: Array) -> Path:
    """A region as one path, since a shape for each cell would make a large file, with seams."""
    boxes = [
        [(xs[start], ys[row]), (xs[stop], ys[row]), (xs[stop], ys[row + 1]), (xs[start], ys[row + 1])]
        for row, start, stop in _true_runs(inside)
    ]
    return Path.make_compound_path_from_polys(np.array(boxes))


def _draw_borders(axes: Axes, winners: Indices, xs: Array, ys: Array) -> None:
    gap, points = (np.nan, np.nan), []
    for row, start, stop in _true_runs(winners[1:] != winners[:-1]):
        points += [(xs[start], ys[row + 1]), (xs[stop], ys[row + 1]), gap]
    for column, start, stop in _true_runs((winners[:, 1:] != winners[:, :-1]).T):
        points += [(xs[column + 1], ys[start]), (xs[column + 1], ys[stop]), gap]
    if points:
        axes.plot(*np.transpose(points), color=INK, linewidth=0.6)


def _middle(inside: Any) -> tuple[int, int] | None:
    """The place farthest from the region's edge, if a number fits there."""
    depth = 0
    while True:
        padded = np.pad(inside, 1)
        rows = padded[:-2] & padded[1:-1] & padded[2:]
        core = rows[:, :-2] & rows[:, 1:-1] & rows[:, 2:]
        if not core.any():
            break
        inside, depth = core, depth + 1
    places = np.argwhere(inside)
    return tuple(places[len(places) // 2]) if depth >= 2 else None
