"""The efficient frontier: a mark for each strategy, a line through the efficient ones, and their names."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby, product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sojourn.render.plots.panels import LegendEntry, PanelGrid, text_height
from sojourn.render.plots.plot_data import FrontierPanel, FrontierPlot, MarkKind
from sojourn.render.plots.point_labels import Placement, place_labels
from sojourn.render.plots.scales import AxisScale, Extent, find_extent
from sojourn.render.plots.style import INK, PALETTE, Fonts
from sojourn.runtime.arrays import Array

_SHAPES = "os^Dvp<>"
_LINE: dict[str, Any] = {"color": INK, "linewidth": 0.9, "zorder": 2.5}
_BEST: dict[str, Any] = {"marker": "o", "markersize": 10, "mfc": "none", "mec": "black", "mew": 0.7, "linestyle": ""}
_LEADER: dict[str, Any] = {"color": "#777777", "linewidth": 0.4, "zorder": 2.4}
_NAME_SIZE, _NAME_WIDTH = 6.5, 1.45  # points, and inches
_MARGIN = 0.14  # inches around the marks
_ROOM_FOR_NAMES = tuple(product((0, 0.06, 0.13, 0.2), (0.03, 0.1)))  # shares of x and of y, on their better sides
_NAMES_PER_SQUARE_INCH = 1.3
_MAX_VECTOR_MARKS = 2000  # more are drawn as an image, which keeps the file small


@dataclass(frozen=True)
class _Names:
    """The labels that a panel tries to show."""

    panel: FrontierPanel
    strategies: Sequence[int]
    texts: Sequence[str]
    sizes: Array
    outward: Array  # the direction in which both axes get better

    def place(self, x: Extent, y: Extent, size: Array) -> Placement:
        """Their places in a panel of this size, with these limits."""
        corner, per_inch = np.array([x[0], y[0]]), np.array([x[1] - x[0], y[1] - y[0]]) / size
        points, line = (self.panel.points - corner) / per_inch, (self.panel.line - corner) / per_inch
        marks = points[np.isfinite(points).all(axis=1)]
        return place_labels(points[list(self.strategies)], self.sizes, marks, line, self.outward, size)


def draw_frontier(plot: FrontierPlot, fonts: Fonts) -> Figure:
    """Draw every strategy, and name as many of the efficient ones as there is room for."""
    gutter = AxisScale(find_extent(panel.points[:, 1], panel.line[:, 1], margin=0.15) for panel in plot.panels).inches
    grid = PanelGrid([panel.title for panel in plot.panels], fonts, gutter, wide=True)
    size = np.array([grid.width, grid.default_height])
    names = [_prepare_names(plot, panel, fonts, size) for panel in plot.panels]
    views = [_choose_limits(plot, each, size) for each in names]
    x_scale, y_scale = AxisScale(x for x, _ in views), AxisScale(y for _, y in views)
    labels = x_scale.label(plot.x_label), y_scale.label(plot.y_label)
    # Which names find room is known only after the layout, so the note has a line for that from the start.
    entries, rows = _legend_entries(plot)
    figure, subplots = grid.draw(plot.title, *labels, entries, size[1], f"{plot.note}\n ", legend_rows=rows)
    for axes, panel, (x, y) in zip(subplots, plot.panels, views, strict=True):
        _draw_marks(axes, plot, panel)
        x_scale.apply(axes.xaxis, x, size[0])
        y_scale.apply(axes.yaxis, y, size[1])
        _drop_ticks_below_zero(axes, panel)
        if not len(panel.line):
            grid.show_message(axes, "No strategy has both values")
    figure.draw_without_rendering()
    figure.set_layout_engine("none")  # the names are placed for panels of just this size
    named = sum(_draw_names(axes, each, figure.dpi) for axes, each in zip(subplots, names, strict=True))
    if named < (efficient := sum(len(panel.efficient) for panel in plot.panels)):
        note = figure.texts[-1]
        note.set_text(f"{note.get_text()}There is room to name {named:,} of the {efficient:,} points on the frontier.")
    return figure


def _prepare_names(plot: FrontierPlot, panel: FrontierPanel, fonts: Fonts, size: Array) -> _Names:
    strategies = list(panel.names)[: round(_NAMES_PER_SQUARE_INCH * size.prod())]
    texts = [fonts.fit(panel.names[strategy], _NAME_WIDTH, _NAME_SIZE) for strategy in strategies]
    sizes = [(fonts.inches(text, _NAME_SIZE) + 0.03, 0.9 * text_height(text, _NAME_SIZE)) for text in texts]
    return _Names(panel, strategies, texts, np.array(sizes).reshape(-1, 2), np.where(plot.more_is_better, 1.0, -1.0))


def _choose_limits(plot: FrontierPlot, names: _Names, size: Array) -> tuple[Extent, Extent]:
    """The limits under which the names fit best. Beyond the frontier there is no mark, so room is added there."""

    def limits(axis: int, share: float) -> Extent:
        room = share * size[axis]
        low, high = find_extent(names.panel.points[:, axis], names.panel.line[:, axis])
        per_inch = (high - low) / (size[axis] - 2 * _MARGIN - room)
        below, above = (0, room) if plot.more_is_better[axis] else (room, 0)
        return low - (_MARGIN + below) * per_inch, high + (_MARGIN + above) * per_inch

    def cost(room: tuple[float, float]) -> float:
        return names.place(limits(0, room[0]), limits(1, room[1]), size).cost + 4 * sum(room)

    across, up = min(_ROOM_FOR_NAMES, key=cost)
    return limits(0, across), limits(1, up)


def _drop_ticks_below_zero(axes: Axes, panel: FrontierPanel) -> None:
    """Room for the names must not suggest that a count can be negative."""
    for axis, values in zip((axes.xaxis, axes.yaxis), np.vstack([panel.points, panel.line]).T, strict=True):
        if not (values < 0).any():
            axis.set_ticks([tick for tick in axis.get_majorticklocs() if tick >= 0])


def _mark_style(kind: MarkKind, *, efficient: bool, crowded: bool = False) -> dict[str, Any]:
    """Shape and shade both tell a factor's value, for print in grey. An efficient strategy's mark is filled."""
    base = np.array(to_rgb(PALETTE[kind.colour % len(PALETTE)]))
    colour = tuple(base * (1 - 0.45 * kind.shade) if kind.shade > 0 else base - 0.4 * kind.shade * (1 - base))
    style: dict[str, Any] = {"marker": _SHAPES[kind.shape % len(_SHAPES)], "linestyle": ""}
    if efficient:
        return style | {"markersize": 5, "mfc": colour, "mec": "black", "mew": 0.4, "zorder": 3}
    return style | {"markersize": 2 if crowded else 4, "mfc": "none", "mec": colour, "mew": 0.35 if crowded else 0.7}


def _draw_marks(axes: Axes, plot: FrontierPlot, panel: FrontierPanel) -> None:
    points, crowded = panel.points, len(panel.points) > _MAX_VECTOR_MARKS
    efficient = np.isin(np.arange(len(points)), panel.efficient)
    for number, kind in enumerate(plot.kinds):
        of_kind = plot.marks == number
        style = _mark_style(kind, efficient=False, crowded=len(points) > 500)
        axes.plot(*points[of_kind & ~efficient].T, gid=f"others-{number}", rasterized=crowded, **style)
        axes.plot(*points[of_kind & efficient].T, gid=f"efficient-{number}", **_mark_style(kind, efficient=True))
    axes.plot(*panel.line.T, gid="frontier", **_LINE)
    axes.plot(*points[list(panel.best)].T, gid="best", zorder=3, **_BEST)
    axes.grid(color="#f0f0f0")


def _draw_names(axes: Axes, names: _Names, dpi: float) -> int:
    """Write the names that find room, and say how many did."""
    x, y, size = axes.get_xlim(), axes.get_ylim(), np.array(axes.bbox.size) / dpi
    corner, per_inch = np.array([x[0], y[0]]), np.array([x[1] - x[0], y[1] - y[0]]) / size
    places = names.place(x, y, size).labels
    for strategy, text, place in zip(names.strategies, names.texts, places, strict=True):
        if place is not None:
            leader = np.array([names.panel.points[strategy], corner + place.anchor * per_inch])
            axes.plot(*leader.T, scalex=False, scaley=False, **_LEADER)
            left, up = corner + place.centre * per_inch
            axes.text(left, up, text, size=_NAME_SIZE, ha="center", va="center", zorder=4)
    return sum(place is not None for place in places)


def _legend_entries(plot: FrontierPlot) -> tuple[list[LegendEntry], int]:
    """The legend, and its least number of rows. A few families have a column each."""

    def entries(kinds: Iterable[MarkKind]) -> list[LegendEntry]:
        return [(Line2D([], [], **_mark_style(kind, efficient=False)), kind.label) for kind in kinds if kind.label]

    by_family = [entries(kinds) for family, kinds in groupby(plot.kinds, lambda kind: kind.family) if family]
    rest = entries(kind for kind in plot.kinds if not kind.family)
    sample = MarkKind("", len(PALETTE) - 1, 0, -1) if by_family or rest else plot.kinds[0]
    joined: dict[str, Any] = {**_mark_style(sample, efficient=True), **_LINE, "linestyle": "-"}
    rest.append((Line2D([], [], **joined), "Efficient"))
    if any(panel.best for panel in plot.panels):
        rest.append((Line2D([], [], **_BEST), plot.best_label))
    columns = [*by_family, rest]
    if not 2 <= len(by_family) <= 3:
        return [entry for column in columns for entry in column], 1
    rows, blank = max(map(len, columns)), (Line2D([], [], linestyle=""), "")
    return [entry for column in columns for entry in column + [blank] * (rows - len(column))], rows
