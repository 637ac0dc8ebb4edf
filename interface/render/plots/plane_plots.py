"""The cost-effectiveness plane. Draws are counted into an image, so a file's size does not grow with their number."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import offset_copy

from sojourn.analysis.formatting import format_amount, format_percent
from sojourn.grammar.wording import plural
from sojourn.render.plots.panels import LegendEntry, PanelGrid
from sojourn.render.plots.plot_data import PlanePanel, PlanePlot, Scatter
from sojourn.render.plots.scales import AxisScale, Extent, find_extent
from sojourn.render.plots.style import INK, PALETTE, Fonts, line_style
from sojourn.runtime.arrays import Array

_MARKERS = "Dos^v>"
_CORNERS = ((1, 1), (1, 0), (0, 0), (0, 1))  # in the order of the quadrants' shares
_SHARE_WIDTH, _SHARE_HEIGHT = 0.56, 0.115  # inches
_MAX_SHARES = 10
_PIXELS_PER_INCH = 150
_WTP: dict[str, Any] = {"color": "black", "linewidth": 0.7, "linestyle": (0, (7, 3))}
_TAIL, _STRETCH = 0.0005, 0.1  # this share of the draws may lengthen each end of an axis by at most this share


def draw_plane(plot: PlanePlot, fonts: Fonts) -> Figure:
    """Draw each strategy's draws, mean and 95% ellipse, and the share of its draws in each quadrant."""
    ys = [_extent([(scatter.costs, scatter.ellipse[1]) for scatter in panel.scatters]) for panel in plot.panels]
    y_scale = AxisScale(ys)
    grid = PanelGrid([panel.title for panel in plot.panels], fonts, y_scale.inches)
    # The shares have a strip above the draws and one below, so that they hide none.
    strip = 0.04 + (_SHARE_HEIGHT * len(plot.panels[0].scatters) if _has_shares(plot) else 0)
    size = grid.width, grid.default_height
    views = [(_x_extent(panel, grid.width), y) for panel, y in zip(plot.panels, ys, strict=True)]
    x_scale = AxisScale(x for x, _ in views)
    labels = x_scale.label(plot.x_label), y_scale.label(plot.y_label)
    note = f"{_note(plot, views)}\n{plot.note}"
    figure, subplots = grid.draw(plot.title, *labels, _legend_entries(plot), size[1] + 2 * strip, note)
    for axes, panel, (x, y) in zip(subplots, plot.panels, views, strict=True):
        image = _density_image(panel.scatters, x, y, size)
        axes.imshow(image, extent=(*x, *y), origin="lower", aspect="auto", interpolation="none")
        axes.axhline(0, color=INK, linewidth=0.5)
        axes.axvline(0, color=INK, linewidth=0.5)
        if panel.wtp is not None:
            ends = np.clip(np.array(y) / panel.wtp, *x) if panel.wtp > 0 else np.array(x)
            axes.plot(ends, panel.wtp * ends, gid="wtp", **_WTP)
        for scatter in panel.scatters:
            style = scatter.style
            axes.plot(*scatter.ellipse, gid=f"ellipse-{style}", **_outline(style))
            axes.plot(scatter.effects.mean(), scatter.costs.mean(), gid=f"mean-{style}", zorder=3, **_marker(style))
        if _has_shares(plot):
            _draw_shares(figure, axes, panel.scatters)
        room = (y[1] - y[0]) * strip / size[1]
        x_scale.apply(axes.xaxis, x, size[0])
        y_scale.apply(axes.yaxis, (y[0] - room, y[1] + room), size[1] + 2 * strip)
    return figure


def _has_shares(plot: PlanePlot) -> bool:
    """Whether to print the quadrants' shares. For many strategies they would take more room than the draws."""
    return len(plot.panels[0].scatters) <= _MAX_SHARES


def _outline(index: int) -> dict[str, Any]:
    """The style of an ellipse, which is darker than the draws that it crosses."""
    style = line_style(index)
    return style | {"color": tuple(0.72 * part for part in to_rgb(style["color"])), "linewidth": 1}


def _marker(index: int) -> dict[str, Any]:
    shape = {"marker": _MARKERS[index % len(_MARKERS)], "markersize": 5, "markeredgewidth": 0.6}
    return shape | {"markerfacecolor": _outline(index)["color"], "markeredgecolor": "white"}


def _legend_entries(plot: PlanePlot) -> list[LegendEntry]:
    entries: list[LegendEntry] = []
    for scatter in plot.panels[0].scatters:
        entries.append((Line2D([], [], **_outline(scatter.style), **_marker(scatter.style)), scatter.label))
    if wtps := {panel.wtp for panel in plot.panels if panel.wtp is not None}:
        label = f"Willingness to pay: {format_amount(min(wtps))}" if len(wtps) == 1 else "Willingness to pay"
        entries.append((Line2D([], [], **_WTP), label))
    return entries


def _note(plot: PlanePlot, views: Sequence[tuple[Extent, Extent]]) -> str:
    scatters = [(scatter, view) for panel, view in zip(plot.panels, views, strict=True) for scatter in panel.scatters]
    draws = plural(max(len(scatter.costs) for scatter, _ in scatters), "draw")
    note = f"{draws}, their mean and their 95% normal ellipse."
    if _has_shares(plot):
        note += " Corners give the share in each quadrant."
    if beyond := max(int((~_within(scatter, *view)).sum()) for scatter, view in scatters):
        note += f" Too far out to show, but counted: at most {plural(beyond, 'draw')} of each cloud."
    return note


def _x_extent(panel: PlanePanel, inches: float) -> Extent:
    """The x range, with room for the shares on either side of the origin."""
    low, high = _extent([(scatter.effects, scatter.ellipse[0]) for scatter in panel.scatters])
    odds = _SHARE_WIDTH / (inches - _SHARE_WIDTH)
    return min(low, -odds * high), max(high, -odds * low)


def _extent(scatters: Sequence[tuple[Array, Array]]) -> Extent:
    """A range that holds the origin, the ellipses and the draws, except outliers that would squeeze the rest."""
    lowers = [np.quantile(draws, _TAIL, method="lower") for draws, _ in scatters]
    uppers = [np.quantile(draws, 1 - _TAIL, method="higher") for draws, _ in scatters]
    least, most = find_extent(0, lowers, uppers, *(outline for _, outline in scatters), margin=_STRETCH)
    low, high = find_extent(0, *(part for scatter in scatters for part in scatter), margin=0.02)
    return max(low, least), min(high, most)


def _within(scatter: Scatter, x: Extent, y: Extent) -> Any:
    return (x[0] <= scatter.effects) & (scatter.effects <= x[1]) & (y[0] <= scatter.costs) & (scatter.costs <= y[1])


def _density_image(scatters: Sequence[Scatter], x: Extent, y: Extent, size: tuple[float, float]) -> Array:
    """The draws as RGBA, darker where dense. Where strategies overlap, the densest gives the colour."""
    columns, rows = (round(_PIXELS_PER_INCH * inches) for inches in size)
    diagonals = np.indices((rows, columns)).sum(axis=0)
    densest, owners = np.zeros((rows, columns)), np.zeros((rows, columns), dtype=int)
    for index, scatter in enumerate(scatters):
        inside = _within(scatter, x, y)
        row, column = (
            np.minimum(((values[inside] - low) / (high - low) * pixels).astype(int), pixels - 1)
            for values, (low, high), pixels in ((scatter.costs, y, rows), (scatter.effects, x, columns))
        )
        counts = np.bincount(row * columns + column, minlength=rows * columns).reshape(rows, columns)
        dots = _enlarge_dots(counts, len(scatter.costs))
        # Ties go to each strategy in turn, so that draws that lie on each other all show.
        density = dots + (diagonals + index) % len(scatters) / len(scatters)
        owners[density > densest] = index
        densest = np.maximum(densest, density)
    counts = densest.astype(int)
    colours = np.array([to_rgb(PALETTE[scatter.style % len(PALETTE)]) for scatter in scatters])
    # A lone draw must show, and a few steps of shade compress far better than many.
    depth = np.round(8 * np.log(np.maximum(counts, 1)) / np.log(max(counts.max(), 8))) / 8
    image = np.dstack([colours[owners], 0.35 + 0.4 * depth])
    return np.where(counts[..., None] > 0, image, (1, 1, 1, 0))  # PDF viewers let a clear black bleed into dots


def _enlarge_dots(counts: Any, draws: int) -> Any:
    """The counts with each draw spread over a square of pixels. The fewer the draws, the larger it is."""
    if draws > 20_000:
        return counts
    pixels = 3 if draws <= 2000 else 2
    padded = np.pad(counts, (pixels // 2, (pixels - 1) // 2))
    rows, columns = counts.shape
    return sum(padded[i : i + rows, j : j + columns] for i in range(pixels) for j in range(pixels))


def _draw_shares(figure: Figure, axes: Axes, scatters: Sequence[Scatter]) -> None:
    for index, scatter in enumerate(scatters):
        for (right, top), share in zip(_CORNERS, scatter.shares, strict=True):
            left = 0.12 - _SHARE_WIDTH if right else 0.08
            rise = _SHARE_HEIGHT * (-index - 0.5 if top else len(scatters) - index - 0.25)
            dot, words = (offset_copy(axes.transAxes, figure, left + gap, rise) for gap in (0, 0.055))
            axes.plot(right, top, transform=dot, in_layout=False, **_marker(scatter.style))
            text = format_percent(share)
            axes.text(right, top, text, transform=words, size=6.5, va="center_baseline", in_layout=False)
