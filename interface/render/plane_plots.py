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

from sojourn.render.panels import Entry, Page
from sojourn.render.plot_data import Cloud, Plane, PlanePlot
from sojourn.render.scales import Scale, Span, span_of
from sojourn.render.style import INK, PALETTE, Lettering, line_style
from sojourn.render.text import amount
from sojourn.runtime.arrays import Array

_MARKERS = "os^DvP"
_CORNERS = ((1, 1), (1, 0), (0, 0), (0, 1))  # in the order of a cloud's shares
_SHARE_WIDTH, _SHARE_HEIGHT = 0.56, 0.115  # inches
_CELLS = 150  # to an inch
_WTP: dict[str, Any] = {"color": INK, "linewidth": 0.8, "linestyle": (0, (2, 2))}


def plane_figure(plot: PlanePlot, write: Lettering) -> Figure:
    page = Page([panel.title for panel in plot.panels], write)
    # The shares have a strip above the draws and one below, so that they hide none.
    strip = _SHARE_HEIGHT * max(len(panel.clouds) for panel in plot.panels) + 0.04
    size = page.width, page.usual_height
    views = [_view(panel, page.width) for panel in plot.panels]
    x_scale, y_scale = Scale(x for x, _ in views), Scale(y for _, y in views)
    labels = x_scale.label(plot.x_label), y_scale.label(plot.y_label)
    figure, grid = page.draw(plot.title, *labels, _key(plot), size[1] + 2 * strip)
    for axes, panel, (x, y) in zip(grid, plot.panels, views, strict=True):
        image = _image(panel.clouds, x, y, size)
        axes.imshow(image, extent=(*x, *y), origin="lower", aspect="auto", interpolation="none")
        axes.axhline(0, color=INK, linewidth=0.5)
        axes.axvline(0, color=INK, linewidth=0.5)
        if panel.wtp is not None:
            ends = np.clip(np.array(y) / panel.wtp, *x) if panel.wtp > 0 else np.array(x)
            axes.plot(ends, panel.wtp * ends, gid="wtp", **_WTP)
        for index, cloud in enumerate(panel.clouds):
            axes.plot(*cloud.ellipse, gid=f"ellipse-{index}", **_outline(index))
            axes.plot(cloud.effects.mean(), cloud.costs.mean(), gid=f"mean-{index}", zorder=3, **_marker(index))
        _shares(figure, axes, panel.clouds)
        room = (y[1] - y[0]) * strip / size[1]
        x_scale.apply(axes.xaxis, x, size[0])
        y_scale.apply(axes.yaxis, (y[0] - room, y[1] + room), size[1] + 2 * strip)
    return figure


def _outline(index: int) -> dict[str, Any]:
    """Darker than the draws that it crosses."""
    style = line_style(index)
    return style | {"color": tuple(0.72 * part for part in to_rgb(style["color"])), "linewidth": 1}


def _marker(index: int) -> dict[str, Any]:
    shape = {"marker": _MARKERS[index % len(_MARKERS)], "markersize": 5, "markeredgewidth": 0.6}
    return shape | {"markerfacecolor": _outline(index)["color"], "markeredgecolor": "white"}


def _key(plot: PlanePlot) -> list[Entry]:
    clouds = plot.panels[0].clouds
    entries: list[Entry] = [(Line2D([], [], **_outline(i), **_marker(i)), each.label) for i, each in enumerate(clouds)]
    if wtps := {panel.wtp for panel in plot.panels if panel.wtp is not None}:
        entries.append((Line2D([], [], **_WTP), "Willingness to pay" + f": {amount(min(wtps))}" * (len(wtps) == 1)))
    return entries


def _view(panel: Plane, inches: float) -> tuple[Span, Span]:
    """All draws and the origin, with room for the shares on either side of it."""
    clouds = panel.clouds
    low, high = span_of(0, *(part for c in clouds for part in (c.effects, c.ellipse[0])), margin=0.02)
    y = span_of(0, *(part for c in clouds for part in (c.costs, c.ellipse[1])), margin=0.02)
    odds = _SHARE_WIDTH / (inches - _SHARE_WIDTH)
    return (min(low, -odds * high), max(high, -odds * low)), y


def _image(clouds: Sequence[Cloud], x: Span, y: Span, size: tuple[float, float]) -> Array:
    """Darker where draws are dense. Where clouds meet their colours mix, so that the last does not hide the others."""
    columns, rows = (round(_CELLS * inches) for inches in size)
    colour, total, clear = np.zeros((rows, columns, 3)), np.zeros((rows, columns)), np.ones((rows, columns))
    for index, cloud in enumerate(clouds):
        places = [
            np.clip(((values - low) / (high - low) * cells).astype(int), 0, cells - 1)
            for values, (low, high), cells in ((cloud.costs, y, rows), (cloud.effects, x, columns))
        ]
        counts = np.bincount(places[0] * columns + places[1], minlength=rows * columns).reshape(rows, columns)
        counts = _dotted(counts, 3 if len(cloud.costs) <= 2000 else 2 if len(cloud.costs) <= 20_000 else 1)
        # A lone draw must show, and a few steps of shade compress far better than many.
        depth = np.round(8 * np.log(np.maximum(counts, 1)) / np.log(max(counts.max(), 8))) / 8
        colour += counts[..., None] * np.array(to_rgb(PALETTE[index % len(PALETTE)]))
        total += counts
        clear = np.minimum(clear, np.where(counts > 0, 0.7 - 0.5 * depth, 1))
    return np.dstack([np.clip(colour / np.maximum(total, 1)[..., None], 0, 1), 1 - clear])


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
            axes.plot(right, top, transform=dot, in_layout=False, **_marker(index))
            axes.text(right, top, _percent(share), transform=words, size=6.5, va="center_baseline", in_layout=False)


def _percent(share: float) -> str:
    """Only none is 0%, and only all is 100%."""
    if share in (0, 1):
        return f"{share:.0%}"
    return "<0.1%" if share < 0.001 else ">99.9%" if share > 0.999 else f"{share:.1%}"
