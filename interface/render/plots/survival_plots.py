"""Survival and hazards over time: what a trial shows in black, curves in colour, and the numbers at risk below."""

import math
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.transforms import offset_copy

from sojourn.render.plots.panels import LegendEntry, PanelGrid
from sojourn.render.plots.plot_data import SurvivalLine, SurvivalPanel, SurvivalPlot
from sojourn.render.plots.scales import AxisScale
from sojourn.render.plots.style import INK, PALETTE, Fonts, line_style

_OBSERVED: dict[str, Any] = {"color": "#111111", "linewidth": 1.4, "zorder": 3}
_BAND: dict[str, Any] = {"color": "#dcdcdc", "linewidth": 0, "zorder": 1}
_FOLLOW_UP: dict[str, Any] = {"color": "#999999", "linewidth": 0.6, "zorder": 1.5}
_BACKGROUND: dict[str, dict[str, Any]] = {
    "floor": {"color": "#bdbdbd", "linewidth": 3.2, "zorder": 1.7, "solid_capstyle": "butt"},
    "crowd": {"color": "#c9d3dc", "linewidth": 0.5, "zorder": 1.6},
}
_AT_RISK, _AT_RISK_WIDTH, _AT_RISK_DROP = "At risk", 0.5, 0.2  # inches


def draw_survival(plot: SurvivalPlot, fonts: Fonts) -> Figure:
    """Draw each panel's lines, over the plot's range of y unless it has its own."""
    y_scale = AxisScale([plot.y_extent])
    has_at_risk = any(panel.at_risk for panel in plot.panels)
    gutter = max(y_scale.inches, _AT_RISK_WIDTH * has_at_risk)
    is_wide = len(plot.panels) > 1 and plot.columns == 2
    grid = PanelGrid([panel.title for panel in plot.panels], fonts, gutter, wide=is_wide)
    height = min(grid.default_height, 2.0) if len(plot.panels) > 4 else grid.default_height
    height = height if plot.columns == 2 else 1.9
    labels = plot.x_label, y_scale.label(plot.y_label)
    figure, subplots = grid.draw(plot.title, *labels, _legend_entries(plot), height + 0.2 * has_at_risk, plot.note)
    for axes, panel in zip(subplots, plot.panels, strict=True):
        for line in panel.lines:
            _draw_line(axes, line)
        if panel.follow_up is not None:
            axes.axvline(panel.follow_up, **_FOLLOW_UP)
        if panel.y_extent and panel.log_y:
            _number_log_heights(axes, panel.y_extent)
        else:
            (AxisScale() if panel.y_extent else y_scale).apply(axes.yaxis, panel.y_extent or plot.y_extent, height)
        axes.grid(axis="y")
        _number_times(axes, panel, plot.log_x)
        if not panel.lines:
            grid.show_message(axes, "Too few events to show")
    return figure


def _style(line: SurvivalLine) -> dict[str, Any]:
    if line.style is None:
        return _BACKGROUND.get(line.role, _OBSERVED)
    style = line_style(line.style)
    if line.role == "data":  # black data differ in their dashes
        dashes = line_style(line.style // len(PALETTE) if style["color"] == PALETTE[-1] else 0)["linestyle"]
        return style | {"linestyle": dashes, "linewidth": 0.7, "zorder": 3}
    return style | {"linewidth": 1.4 if line.role == "model" else 1.1 if line.steps else 0.9}


def _band_style(line: SurvivalLine) -> dict[str, Any]:
    return _BAND | {"color": _style(line)["color"], "alpha": 0.13} if line.role == "data" else _BAND


def _draw_line(axes: Axes, line: SurvivalLine) -> None:
    axes.plot(line.x, line.y, drawstyle="steps-post" if line.steps else "default", **_style(line))
    if line.band is not None:
        axes.fill_between(line.x, line.band[0], line.band[1], step="post" if line.steps else None, **_band_style(line))


def _number_log_heights(axes: Axes, extent: tuple[float, float]) -> None:
    axes.set_yscale("log")
    axes.minorticks_off()
    powers = range(math.floor(math.log10(extent[0])), math.ceil(math.log10(extent[1])))
    ticks = [step * 10.0**power for power in powers for step in ((1, 3) if len(powers) <= 4 else (1,))]
    axes.set_yticks(ticks, [f"{tick:,.10g}" for tick in ticks])
    axes.set_ylim(extent)


def _number_times(axes: Axes, panel: SurvivalPanel, is_log: bool) -> None:
    if is_log:
        axes.set_xscale("log")
        axes.minorticks_off()
    axes.set_xticks(panel.ticks, [f"{tick:,.10g}" for tick in panel.ticks])
    axes.set_xlim(panel.x_extent)
    if panel.at_risk:
        below = offset_copy(axes.get_xaxis_transform(), axes.get_figure(root=True), 0, -_AT_RISK_DROP)
        text: dict[str, Any] = {"size": 7, "color": INK, "va": "top"}
        for tick, count in zip(panel.ticks, panel.at_risk, strict=True):
            axes.text(tick, 0, f"{count:,}", ha="center", transform=below, **text)
        beside = offset_copy(below, axes.get_figure(root=True), -0.1 - 0.03 * len(f"{panel.at_risk[0]:,}"), 0)
        axes.text(0, 0, _AT_RISK, ha="right", transform=beside, **text)


def _legend_entries(plot: SurvivalPlot) -> list[LegendEntry]:
    # The first of each counts, as it has the band.
    lines: dict[tuple[int | None, str], SurvivalLine] = {}
    for line in (line for panel in plot.panels for line in panel.lines):
        lines.setdefault((line.style, line.label), line)
    entries: list[LegendEntry] = []
    for line in sorted(lines.values(), key=_legend_order):
        handle = Line2D([], [], **_style(line))
        entries.append((handle if line.band is None else (Patch(**_band_style(line)), handle), line.label))
    if any(panel.follow_up is not None for panel in plot.panels):
        entries.append(
            (Line2D([], [], **_FOLLOW_UP, linestyle="", marker="|", markersize=9, mew=0.6), "End of follow-up")
        )
    return entries


def _legend_order(line: SurvivalLine) -> tuple[bool, bool, int]:
    return line.role in _BACKGROUND, line.role == "data", -1 if line.style is None else line.style
