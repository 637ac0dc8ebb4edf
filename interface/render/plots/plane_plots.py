"""The cost-effectiveness plane. Draws are counted into an image, so a file's size does not grow with their number."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import offset_copy

from sojourn.analysis.formatting import amount, percent
from sojourn.grammar.wording import plural
from sojourn.render.plots.panels import Entry, Page
from sojourn.render.plots.plot_data import Cloud, Plane, PlanePlot
from sojourn.render.plots.scales import Scale, Span, span_of
from sojourn.render.plots.style import INK, PALETTE, Lettering, line_style
from sojourn.runtime.arrays import Array

_MARKERS = "Dos^v>"
_CORNERS = ((1, 1), (1, 0), (0, 0), (0, 1))  # in the order of a cloud's shares
_SHARE_WIDTH, _SHARE_HEIGHT = 0.56, 0.115  # inches
_MOST_SHARES = 10
_CELLS = 150  # to an inch
_WTP: dict[str, Any] = {"color": "black", "linewidth": 0.7, "linestyle": (0, (7, 3))}
_TAIL, _STRETCH = 0.0005, 0.1  # this share of a cloud's draws may lengthen each end of an axis by at most this share


def plane_figure(plot: PlanePlot, write: Lettering) -> Figure:
    ys = [_extent([(cloud.costs, cloud.ellipse[1]) for cloud in panel.clouds]) for panel in plot.panels]
    y_scale = Scale(ys)
    page = Page([panel.title for panel in plot.panels], write, y_scale.inches)
    # The shares have a strip above the draws and one below, so that they hide none.
    strip = _SHARE_HEIGHT * len(plot.panels[0].clouds) * _has_shares(plot) + 0.04
    size = page.width, page.usual_height
    views = [(_x_span(panel, page.width), y) for panel, y in zip(plot.panels, ys, strict=True)]
    x_scale = Scale(x for x, _ in views)
    labels = x_scale.label(plot.x_label), y_scale.label(plot.y_label)
    note = f"{_note(plot, views)}\n{plot.note}"
    figure, grid = page.draw(plot.title, *labels, _key(plot), size[1] + 2 * strip, note)
    for axes, panel, (x, y) in zip(grid, plot.panels, views, strict=True):
        image = _image(panel.clouds, x, y, size)
        axes.imshow(image, extent=(*x, *y), origin="lower", aspect="auto", interpolation="none")
        axes.axhline(0, color=INK, linewidth=0.5)
        axes.axvline(0, color=INK, linewidth=0.5)
        if panel.wtp is not None:
            ends = np.clip(np.array(y) / panel.wtp, *x) if panel.wtp > 0 else np.array(x)
            axes.plot(ends, panel.wtp * ends, gid="wtp", **_WTP)
        for cloud in panel.clouds:
            style = cloud.style
            axes.plot(*cloud.ellipse, gid=f"ellipse-{style}", **_outline(style))
            axes.plot(cloud.effects.mean(), cloud.costs.mean(), gid=f"mean-{style}", zorder=3, **_marker(style))
        if _has_shares(plot):
            _shares(figure, axes, panel.clouds)
        room = (y[1] - y[0]) * strip / size[1]
        x_scale.apply(axes.xaxis, x, size[0])
        y_scale.apply(axes.yaxis, (y[0] - room, y[1] + room), size[1] + 2 * strip)
    return figure


def _has_shares(plot: PlanePlot) -> bool:
    """The shares of many clouds would take more room than their draws."""
    return len(plot.panels[0].clouds) <= _MOST_SHARES


def _outline(index: int) -> dict[str, Any]:
    """Darker than the draws that it crosses."""
    style = line_style(index)
    return style | {"color": tuple(0.72 * part for part in to_rgb(style["color"])), "linewidth": 1}


def _marker(index: int) -> dict[str, Any]:
    shape = {"marker": _MARKERS[index % len(_MARKERS)], "markersize": 5, "markeredgewidth": 0.6}
    return shape | {"markerfacecolor": _outline(index)["color"], "markeredgecolor": "white"}


def _key(plot: PlanePlot) -> list[Entry]:
    clouds = plot.panels[0].clouds
    entries: list[Entry] = [(Line2D([], [], **_outline(c.style), **_marker(c.style)), c.label) for c in clouds]
    if wtps := {panel.wtp for panel in plot.panels if panel.wtp is not None}:
        entries.append((Line2D([], [], **_WTP), "Willingness to pay" + f": {amount(min(wtps))}" * (len(wtps) == 1)))
    return entries


def _note(plot: PlanePlot, views: Sequence[tuple[Span, Span]]) -> str:
    clouds = [(cloud, view) for panel, view in zip(plot.panels, views, strict=True) for cloud in panel.clouds]
    draws = plural(max(len(cloud.costs) for cloud, _ in clouds), "draw")
    note = f"{draws}, their mean and their 95% normal ellipse."
    if _has_shares(plot):
        note += " Corners give the share in each quadrant."
    if beyond := max(int((~_within(cloud, *view)).sum()) for cloud, view in clouds):
        note += f" Too far out to show, but counted: at most {plural(beyond, 'draw')} of each cloud."
    return note


def _x_span(panel: Plane, inches: float) -> Span:
    """With room for the shares on either side of the origin."""
    low, high = _extent([(cloud.effects, cloud.ellipse[0]) for cloud in panel.clouds])
    odds = _SHARE_WIDTH / (inches - _SHARE_WIDTH)
    return min(low, -odds * high), max(high, -odds * low)


def _extent(clouds: Sequence[tuple[Array, Array]]) -> Span:
    """The origin, the ellipses and the draws, but for a few so far out that they would squeeze all others."""
    lowers = [np.quantile(draws, _TAIL, method="lower") for draws, _ in clouds]
    uppers = [np.quantile(draws, 1 - _TAIL, method="higher") for draws, _ in clouds]
    least, most = span_of(0, lowers, uppers, *(outline for _, outline in clouds), margin=_STRETCH)
    low, high = span_of(0, *(part for cloud in clouds for part in cloud), margin=0.02)
    return max(low, least), min(high, most)


def _within(cloud: Cloud, x: Span, y: Span) -> Any:
    return (x[0] <= cloud.effects) & (cloud.effects <= x[1]) & (y[0] <= cloud.costs) & (cloud.costs <= y[1])


def _image(clouds: Sequence[Cloud], x: Span, y: Span, size: tuple[float, float]) -> Array:
    """Darker where draws are dense. Where clouds meet, the densest gives the colour, so that none hides another."""
    columns, rows = (round(_CELLS * inches) for inches in size)
    diagonals = np.indices((rows, columns)).sum(axis=0)
    densest, owners = np.zeros((rows, columns)), np.zeros((rows, columns), dtype=int)
    for index, cloud in enumerate(clouds):
        inside = _within(cloud, x, y)
        row, column = (
            np.minimum(((values[inside] - low) / (high - low) * cells).astype(int), cells - 1)
            for values, (low, high), cells in ((cloud.costs, y, rows), (cloud.effects, x, columns))
        )
        counts = np.bincount(row * columns + column, minlength=rows * columns).reshape(rows, columns)
        dots = _dotted(counts, 3 if len(cloud.costs) <= 2000 else 2 if len(cloud.costs) <= 20_000 else 1)
        # Ties go to each cloud in turn, so that clouds that lie on each other all show.
        density = dots + (diagonals + index) % len(clouds) / len(clouds)
        owners[density > densest] = index
        densest = np.maximum(densest, density)
    counts = densest.astype(int)
    colours = np.array([to_rgb(PALETTE[cloud.style % len(PALETTE)]) for cloud in clouds])
    # A lone draw must show, and a few steps of shade compress far better than many.
    depth = np.round(8 * np.log(np.maximum(counts, 1)) / np.log(max(counts.max(), 8))) / 8
    image = np.dstack([colours[owners], 0.35 + 0.4 * depth])
    return np.where(counts[..., None] > 0, image, (1, 1, 1, 0))  # PDF viewers let a clear black bleed into dots


def _dotted(counts: Any, cells: int) -> Any:
    """Each draw as a square of this many cells a side: the fewer the draws, the larger."""
    padded = np.pad(counts, (cells // 2, (cells - 1) // 2))
    rows, columns = counts.shape
    return sum(padded[i : i + rows, j : j + columns] for i in range(cells) for j in range(cells))


def _shares(figure: Figure, axes: Axes, clouds: Sequence[Cloud]) -> None:
    for index, cloud in enumerate(clouds):
        for (right, top), share in zip(_CORNERS, cloud.shares, strict=True):
            left = 0.12 - _SHARE_WIDTH if right else 0.08
            rise = _SHARE_HEIGHT * (-index - 0.5 if top else len(clouds) - index - 0.25)
            dot, words = (offset_copy(axes.transAxes, figure, left + gap, rise) for gap in (0, 0.055))
            axes.plot(right, top, transform=dot, in_layout=False, **_marker(cloud.style))
            axes.text(right, top, percent(share), transform=words, size=6.5, va="center_baseline", in_layout=False)
