"""The layout that plots share: a heading, a grid of titled panels, the axes' labels, and a legend below."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.transforms import offset_copy

from sojourn.render.plots.style import INK, PAGE_WIDTH, Fonts, Plot

LegendEntry = tuple[Any, str]  # an artist, or several to lay on each other, and what it stands for

_SINGLE_PANEL_WIDTH = 5.5  # inches: a column and a half of a journal
_LEGEND_FONT_SIZE, _HANDLE_WIDTH = 7.5, 0.55


def count_columns(count: int, max_columns: int = 3) -> int:
    """How many columns a grid of `count` panels has. Four panels make a square."""
    return max(1, min(count, max_columns, 2 if count == 4 else max_columns))


def text_height(prepared: str, size: float) -> float:
    """The height in inches of prepared text, with room for scripts that are taller than Latin."""
    return (prepared.count("\n") + 1) * size * 1.3 / 72 if prepared else 0


def figure_with_heading(heading: str, width: float, height: float, fonts: Fonts) -> Figure:
    """An empty figure with a heading. `height` is that of what comes under the heading, in inches."""
    prepared = fonts.fit(heading, width - 0.3, 10)
    if prepared:
        height = height + text_height(prepared, 10) + 0.1
    figure = Plot(figsize=(width, height), layout="constrained")
    if prepared:
        figure.suptitle(prepared, fontsize=10)
    return figure


class Legend:
    """A legend below the panels, in as few rows as the width allows, but at least `rows`."""

    def __init__(self, entries: Sequence[LegendEntry], fonts: Fonts, width: float = PAGE_WIDTH, rows: int = 1) -> None:
        self._handles = [handle for handle, _ in entries]
        room = width / (2 if len(entries) > 2 else 1) - _HANDLE_WIDTH - 0.2
        self._labels = [fonts.fit(label, room, _LEGEND_FONT_SIZE) for _, label in entries]
        widths = [fonts.inches(label, _LEGEND_FONT_SIZE) + _HANDLE_WIDTH for label in self._labels]
        options = (math.ceil(len(entries) / count) for count in range(rows, len(entries) + 1))
        # Matplotlib shares the entries out among the columns by `array_split` too.
        fitting = (n for n in options if sum(map(max, np.array_split(widths, n))) <= width - 0.1)
        self._columns = next(fitting, 1)
        heights = [text_height(label, _LEGEND_FONT_SIZE) + 0.04 for label in self._labels]
        tallest = max(sum(column.tolist()) for column in np.array_split(heights, self._columns))
        self.height = tallest + 0.15 if entries else 0

    def draw(self, figure: Figure | SubFigure) -> None:
        """Add the legend at the bottom of the figure, unless it is empty."""
        if self._labels:
            spacing: dict[str, Any] = {"handlelength": 2.8, "columnspacing": 1.5, "fontsize": _LEGEND_FONT_SIZE}
            figure.legend(self._handles, self._labels, loc="outside lower center", ncols=self._columns, **spacing)


class PanelGrid:
    """Plans a grid of panels, so that a plot knows their size in inches before it places text in them.

    `gutter` is the width of the tick labels on a panel's left. With `named_rows` those are names, and the panel's title
    starts above them. `wide` panels have room for names among their points.
    """

    def __init__(
        self, titles: Sequence[str], fonts: Fonts, gutter: float, *, named_rows: bool = False, wide: bool = False
    ) -> None:
        self.fonts, self.single_panel = fonts, len(titles) <= 1
        self._columns = count_columns(len(titles), 2 if named_rows or wide or gutter > 0.7 else 3)
        self._outdent = gutter + 0.03 if named_rows else 0
        self._page_width = _SINGLE_PANEL_WIDTH if self.single_panel and not wide else PAGE_WIDTH
        self.width = (self._page_width - 0.25) / self._columns - gutter - (0.15 if named_rows else 0.25)
        self.default_height = {1: 3.0, 2: 2.2, 3: 1.65}[self._columns] * (1.3 if wide else 1)
        room = self.width + self._outdent
        self._titles = ["\n".join(fonts.fit(line, room, 8) for line in title.split("\n")) for title in titles]

    def draw(
        self,
        heading: str,
        x_label: str,
        y_label: str,
        entries: Sequence[LegendEntry],
        height: float,
        note: str = "",
        legend_rows: int = 1,
    ) -> tuple[Figure, list[Axes]]:
        """The figure, and empty panels that are at least `width` by `height`. The `note` goes at the foot."""
        rows = math.ceil(len(self._titles) / self._columns) or 1
        legend = Legend(entries, self.fonts, self._page_width, legend_rows)
        titles = [self._titles[row * self._columns : (row + 1) * self._columns] for row in range(rows)]
        grid_height = sum(height + 0.42 + max((text_height(t, 8) for t in row), default=0) for row in titles)
        x_label = self.fonts.fit(x_label, self.width if self.single_panel else self._page_width - 0.6, 8)
        y_label = self.fonts.fit(y_label, height if self.single_panel else grid_height - 0.3, 8)
        width = self._page_width + max(0, text_height(y_label, 8) - 0.15)
        note = "\n".join(self.fonts.fit(line, width - 0.3, 7) for line in note.splitlines())
        foot = text_height(x_label, 8) + legend.height + text_height(note, 7) + 0.1 + (0.08 if note else 0)
        figure = figure_with_heading(heading, width, grid_height + foot, self.fonts)
        if note:
            figure.supxlabel(note, fontsize=7, color=INK)
        # In one figure, the shared label, the legend and the note would all claim the bottom edge.
        with_legend = figure.add_subfigure(figure.add_gridspec(1, 1)[0])
        body = with_legend.add_subfigure(with_legend.add_gridspec(1, 1)[0])
        grid = body.add_gridspec(rows, self._columns, hspace=0.16 * rows / grid_height)
        panels = [body.add_subplot(grid[divmod(place, self._columns)]) for place in range(len(self._titles))]
        for axes, title in zip(panels, self._titles, strict=True):
            start = offset_copy(axes.transAxes, figure, -self._outdent, 0.07)
            axes.set_title(title, loc="left", y=1).set_transform(start)
            if self._outdent:  # the layout leaves no room for a title's width, but does for this
                axes.text(0, 0.5, " ", transform=start)
            axes.set_axisbelow(True)
            axes.tick_params(length=2.5, width=0.6, pad=2)
        if len(panels) == 1:
            panels[0].set(xlabel=x_label, ylabel=y_label)
        else:
            body.supxlabel(x_label, fontsize=8)
            if y_label:
                body.supylabel(y_label, fontsize=8)
        legend.draw(with_legend)
        return figure, panels

    def show_message(self, axes: Axes, words: str) -> None:
        """Write a message in the middle of a panel that has nothing to draw."""
        middle: dict[str, Any] = {"transform": axes.transAxes, "ha": "center", "va": "center", "in_layout": False}
        backing = {"facecolor": "white", "linewidth": 0}
        axes.text(0.5, 0.5, self.fonts.fit(words, self.width - 0.3, 7), size=7, color=INK, bbox=backing, **middle)
