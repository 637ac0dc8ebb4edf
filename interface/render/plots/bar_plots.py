"""Plots with a bar for each param: the tornado, and the ranking by EVPPI."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle

from sojourn.analysis.formatting import ColumnFormat, join_parts
from sojourn.grammar.wording import plural
from sojourn.render.plots.panels import LegendEntry, PanelGrid, text_height
from sojourn.render.plots.plot_data import DrawnBar, DrawnEnd, RankingPlot, TornadoPanel, TornadoPlot
from sojourn.render.plots.scales import AxisScale, Extent, find_extent
from sojourn.render.plots.style import INK, PALETTE, Fonts

_LOW, _HIGH = "#005A8F", "#F0B040"  # dark and light, for print in grey
_BASE: dict[str, Any] = {"color": "black", "linewidth": 0.7}
_LIMIT: dict[str, Any] = {"color": INK, "linewidth": 0.8, "linestyle": (0, (3, 2)), "zorder": 2}
_LABEL: dict[str, Any] = {"color": INK, "style": "normal", "textcoords": "offset points", "va": "center_baseline"}
_LABEL |= {"bbox": {"facecolor": "white", "linewidth": 0, "pad": 1}, "in_layout": False}
_MARKED_LABEL: dict[str, Any] = _LABEL | {"color": "#A03C00", "style": "italic"}
_LABEL_SIZE, _LABEL_GAP = 6.5, 0.04  # of the label at a bar's end: in points, and in inches
_MAX_STRETCH = 0.5  # how far the axis stretches to show the break-even line, as a share of the bars' extent


@dataclass(frozen=True)
class _BarLabel:
    """The text at the end of a bar. It starts at `x`, and runs left if `side` is -1 and right if it is 1."""

    row: int
    x: float
    side: int
    text: str
    marked: bool = False  # in italics, for an end that has no bar


class _BarGrid:
    """A grid of panels that have a named row for each bar."""

    def __init__(self, titles: Sequence[str], names: Sequence[Sequence[str]], fonts: Fonts) -> None:
        room = 1.9 if len(titles) == 1 else 1.4
        self._names = [[fonts.fit(name, room, 7) for name in panel_names] for panel_names in names]
        distinct = {name for panel_names in self._names for name in panel_names}
        gutter = max((fonts.inches(name, 7) for name in distinct), default=0)
        self.grid = PanelGrid(titles, fonts, gutter, named_rows=True)
        self._count = max([3, *map(len, names)])
        tallest = max((text_height(name, 7) for name in distinct), default=0)
        self.height = (self._count + 0.2) * max(tallest + 0.02, 0.22 if self.grid.single_panel else 0.15)

    def label_rows(self, axes: Axes, panel: int) -> None:
        axes.set_yticks(range(len(self._names[panel])), self._names[panel])
        axes.set_ylim(self._count - 0.4, -0.6)
        axes.tick_params(axis="y", length=0)
        axes.spines["left"].set_visible(False)


def draw_tornado(plot: TornadoPlot, fonts: Fonts) -> Figure:
    """Draw a tornado diagram in each panel."""
    titles = [_title(panel) for panel in plot.panels]
    rows = _BarGrid(titles, [[bar.label for bar in panel.bars] for panel in plot.panels], fonts)
    extents = [_extent(panel) for panel in plot.panels]
    scale = AxisScale(extents)
    entries: list[LegendEntry] = [(Patch(color=_LOW), "Param at its low value")]
    entries.append((Patch(color=_HIGH), "Param at its high value"))
    if any(panel.base is not None for panel in plot.panels):
        entries.append((Line2D([], [], **_BASE), "Base case"))
    if any(_shows_break_even(panel) for panel in plot.panels):
        entries.append((Line2D([], [], **_LIMIT), "Where the two are equally good"))
    note = _note(plot.panels)
    figure, subplots = rows.grid.draw(plot.title, scale.label(plot.x_label), "", entries, rows.height, note)
    for index, (axes, panel, extent) in enumerate(zip(subplots, plot.panels, extents, strict=True)):
        centre = sum(extent) / 2 if panel.base is None else panel.base
        labels = []
        for row, bar in enumerate(panel.bars):
            _draw_bar(axes, row, bar, panel.base)
            labels += _bar_labels(row, bar, centre, fonts)
        if panel.base is not None:
            axes.axvline(panel.base, gid="base", **_BASE)
        if panel.break_even is not None and _shows_break_even(panel):
            axes.axvline(panel.break_even, gid="turn", **_LIMIT)
        rows.label_rows(axes, index)
        if panel.base is None and not _drawn_values(panel):
            axes.set(xlim=_draw_labels(axes, labels, extent, rows.grid), xticks=[])
        else:
            scale.apply(axes.xaxis, _draw_labels(axes, labels, extent, rows.grid), rows.grid.width)
    return figure


def _title(panel: TornadoPanel) -> str:
    base = "" if panel.base is None else f"Base case: {_format_number(panel.base, 4)}"
    return join_parts("\n", panel.title, base)


def _note(panels: Sequence[TornadoPanel]) -> str:
    sentences = ["Beside each bar are the param's values."]
    if any(_bar_value(end) is None for panel in panels for bar in panel.bars for end in (bar.low, bar.high)):
        sentences.append("An end in italics has no bar, for the reason given.")
    if omitted := max(panel.omitted for panel in panels):
        sentences.append(f"Not shown: {plural(omitted, 'param')} with less effect.")
    return " ".join(sentences)


def _format_number(value: float, digits: int) -> str:
    return ColumnFormat([value], digits)(value).replace("-", "−")


def _bar_value(end: DrawnEnd) -> float | None:
    return None if end.note else end.value


def _drawn_values(panel: TornadoPanel) -> list[float]:
    ends = (_bar_value(end) for bar in panel.bars for end in (bar.low, bar.high))
    return [value for value in (panel.base, *ends) if value is not None]


def _shows_break_even(panel: TornadoPanel) -> bool:
    low, high = find_extent(_drawn_values(panel), margin=_MAX_STRETCH)
    return panel.break_even is not None and bool(_drawn_values(panel)) and low <= panel.break_even <= high


def _extent(panel: TornadoPanel) -> Extent:
    line = [panel.break_even or 0] if _shows_break_even(panel) else []
    return find_extent(_drawn_values(panel), line, margin=0.02)


def _draw_bar(axes: Axes, row: int, bar: DrawnBar, base: float | None) -> None:
    low, high = _bar_value(bar.low), _bar_value(bar.high)
    # Ends on one side of the base share the row, or the longer would hide the shorter.
    shared = base is not None and low is not None and high is not None and (low - base) * (high - base) > 0
    for value, colour, name, top in ((low, _LOW, "low", -0.35), (high, _HIGH, "high", 0 if shared else -0.35)):
        if value is not None and base is None:
            axes.plot(value, row, "o", color=colour, markersize=3)
        elif value is not None and base is not None:
            box = Rectangle((base, row + top), value - base, 0.35 if shared else 0.7, facecolor=colour, linewidth=0)
            axes.add_artist(box).set(gid=f"{name}-{row}", in_layout=False)


def _bar_labels(row: int, bar: DrawnBar, centre: float, fonts: Fonts) -> list[_BarLabel]:
    """The labels for a bar's two ends. An end without a bar has its label on the side that the other leaves free."""
    ends = bar.low, bar.high
    low, high = (0 if (value := _bar_value(end)) is None else value - centre for end in ends)
    marked = [_bar_value(end) is None for end in ends]
    notes = [f": {end.note or 'no value'}" if _bar_value(end) is None else "" for end in ends]
    texts = [fonts.prepare(end.setting + note) for end, note in zip(ends, notes, strict=True)]
    if low * high > 0:
        near_first = texts if abs(low) <= abs(high) else texts[::-1]
        side = 1 if low > 0 else -1
        left_to_right = near_first if side > 0 else near_first[::-1]
        return [_BarLabel(row, centre + max(low, high, key=abs), side, " | ".join(left_to_right))]
    side = 1 if low > high else -1
    return [
        _BarLabel(row, centre + low, side, texts[0], marked[0]),
        _BarLabel(row, centre + high, -side, texts[1], marked[1]),
    ]


def _draw_labels(axes: Axes, labels: Sequence[_BarLabel], extent: Extent, grid: PanelGrid) -> Extent:
    """Draw the labels, and return the extent of an axis that holds them too."""
    widths = [grid.fonts.inches(label.text, _LABEL_SIZE) + 2 * _LABEL_GAP for label in labels]
    reaches = [label.side * width / grid.width for label, width in zip(labels, widths, strict=True)]
    longest = sum(max((side * reach for reach in reaches if side * reach > 0), default=0) for side in (-1, 1))
    shrink = min(1, 0.9 / longest) if longest else 1
    low, high = extent
    for _ in range(60):  # a wider axis makes the labels cover more of it, by less each time
        ends = [label.x + shrink * reach * (high - low) for label, reach in zip(labels, reaches, strict=True)]
        low, high = min([extent[0], *ends]), max([extent[1], *ends])
    for label in labels:
        style = _MARKED_LABEL if label.marked else _LABEL
        offset, align = (72 * _LABEL_GAP * label.side, 0), "left" if label.side > 0 else "right"
        axes.annotate(label.text, (label.x, label.row), offset, ha=align, size=_LABEL_SIZE * shrink, **style)
    return low, high


def draw_ranking(plot: RankingPlot, fonts: Fonts) -> Figure:
    """Draw each param's EVPPI as a bar, with a line at the EVPI."""
    evpi = plot.evpi_label
    titles = [join_parts(", ", p.title, f"{evpi}: {_format_number(p.evpi, 3)}") for p in plot.panels]
    # Among params with an EVPPI of 0 there is no order to show.
    shown = [[bar for bar in zip(panel.labels, panel.values, strict=True) if bar[1] > 0] for panel in plot.panels]
    rows = _BarGrid(titles, [[label for label, _ in bars] for bars in shown], fonts)
    extents = [(0.0, 1.02 * max([panel.evpi, *panel.values])) for panel in plot.panels]
    scale = AxisScale(extent for extent in extents if extent[1] > 0)
    entries = [(Patch(color=PALETTE[0]), f"EVPPI, and its share of the {evpi}"), (Line2D([], [], **_LIMIT), evpi)]
    dropped = any(len(bars) < len(panel.values) for bars, panel in zip(shown, plot.panels, strict=True))
    note = "Params with an EVPPI of 0 are not shown." if dropped else ""
    figure, subplots = rows.grid.draw(plot.title, scale.label(plot.x_label), "", entries, rows.height, note)
    for index, (axes, panel, bars, extent) in enumerate(zip(subplots, plot.panels, shown, extents, strict=True)):
        values = [value for _, value in bars]
        axes.barh(range(len(values)), values, 0.7, color=PALETTE[0], linewidth=0)
        rows.label_rows(axes, index)
        axes.spines["left"].set_visible(True)
        if panel.evpi > 0:
            axes.axvline(panel.evpi, gid="whole", **_LIMIT)
            labels = [_BarLabel(row, value, 1, _format_share(value / panel.evpi)) for row, value in enumerate(values)]
            scale.apply(axes.xaxis, _draw_labels(axes, labels, extent, rows.grid), rows.grid.width)
        else:
            axes.set(xlim=(0, extent[1] or 1), xticks=[0], xticklabels=["0"])
        if not bars:
            rows.grid.show_message(axes, "Each EVPPI is 0" if panel.evpi > 0 else "No draw changes the decision")
    return figure


def _format_share(share: float) -> str:
    return "<1%" if 0 < share < 0.01 else f"{share:.0%}"
