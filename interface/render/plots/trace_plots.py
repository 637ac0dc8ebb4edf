"""The plot of a trace: the share of the cohort in each state over time, or the head counts of an open one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from sojourn.grammar.diagnostics import ModelError, error
from sojourn.render.plots.limits import MAX_LINES
from sojourn.render.plots.panels import Legend, count_columns, figure_with_heading
from sojourn.render.plots.style import PAGE_WIDTH, PALETTE, Fonts, line_style, styled
from sojourn.runtime.arrays import Array

_MAX_STATES, _MAX_AXES = 30, 240
_MAX_PEAK_RATIO = 12  # a state whose peak is this many times lower than another's gets a scale of its own
_UNITS = (("Years", 1.0), ("Months", 12.0), ("Weeks", 365.25 / 7), ("Days", 365.25))
_MULTIPLES = (("People (millions)", 1e6), ("People (thousands)", 1e3), ("People", 1.0))


@dataclass(frozen=True)
class TracePanel:
    """One arm's trace through one chain."""

    chain: str
    strategy: str
    subgroup: str
    labels: Sequence[str]  # the states'
    cycle_length: float  # in years
    counts: Array  # (stages, states)
    open: bool = False  # people join the chain as it runs, so there is no fixed whole to take shares of


class _ChainPlot:
    """The part of the figure for one chain. Arms are compared state by state, each state on its own scale."""

    def __init__(self, panels: Sequence[TracePanel]) -> None:
        self.panels, self.labels = panels, panels[0].labels
        self.open = any(panel.open for panel in panels)
        most = max(panel.counts.max() for panel in panels)
        self.multiple, self.people_per_unit = next((m for m in _MULTIPLES if most >= 10 * m[1]), _MULTIPLES[-1])
        self.peaks = np.max([np.abs(self._heights(panel)).max(axis=0) for panel in panels], axis=0)
        self.states: list[int] = sorted(np.argsort(-self.peaks, kind="stable")[:_MAX_STATES].tolist())
        strategies = list(dict.fromkeys(panel.strategy for panel in panels))
        self.subgroups = list(dict.fromkeys(panel.subgroup for panel in panels))
        self.by_subgroup = len(strategies) == 1
        self.lines = self.subgroups if self.by_subgroup else strategies
        self.grid = len(strategies) > 1 and len(self.subgroups) > 1  # a row for each state, a column for each subgroup
        self.columns = len(self.subgroups) if self.grid else count_columns(len(self.states))
        self.rows = len(self.states) if self.grid else math.ceil(len(self.states) / self.columns)
        self.tiers = self._tiers()
        years = max(panel.cycle_length * (len(panel.counts) - 1) for panel in panels)
        self.unit, self.per_year = next((unit for unit in _UNITS if years * unit[1] >= 3), _UNITS[-1])
        self.end = years * self.per_year or 1
        in_common = [panels[0].chain]
        if self.by_subgroup:
            in_common.append(strategies[0])
        if len(self.subgroups) == 1:
            in_common.append(self.subgroups[0])
        if len(self.labels) > _MAX_STATES:
            in_common.append(f"the {len(self.states)} fullest of {len(self.labels):,} states")
        self.title = ", ".join(part for part in in_common if part)

    @property
    def size(self) -> tuple[float, float]:
        if len(self.panels) == 1:
            return PAGE_WIDTH, 0.6 + len(self.tiers) * (3.2 if len(self.tiers) == 1 else 2.0)
        legend = 0.17 * math.ceil(len(self.lines) / 3)
        if self.grid:
            return max(PAGE_WIDTH, 1.8 + 0.9 * self.columns), 0.9 + legend + self.rows * max(0.75, 4 / self.rows)
        return PAGE_WIDTH, 0.8 + legend + self.rows * (1.6 if self.rows > 2 else 2.1)

    def _heights(self, panel: TracePanel) -> Array:
        """Head counts for an open chain, and otherwise per cent of those who enter it."""
        if self.open:
            return panel.counts / self.people_per_unit
        return 100 * panel.counts / float(panel.counts[0].sum() or 1)

    def _tiers(self) -> list[list[int]]:
        """The states in groups of like size, each with no more lines than there are colours."""
        tiers: list[list[int]] = []
        for state in sorted(self.states, key=lambda state: -self.peaks[state]):
            dwarfed = tiers and 0 < self.peaks[state] * _MAX_PEAK_RATIO < self.peaks[tiers[-1][0]]
            if not tiers or dwarfed or len(tiers[-1]) == len(PALETTE):
                tiers.append([])
            tiers[-1].append(state)
        return [sorted(tier) for tier in tiers]

    def draw(self, figure: SubFigure, fonts: Fonts) -> None:
        if len(self.panels) == 1:
            self._draw_one_arm(figure, fonts)
        else:
            self._draw_by_state(figure, fonts)
        whom = "the chain's people" if self.panels[0].chain else "the cohort"
        figure.supylabel(self.multiple if self.open else f"Share of {whom} (%)", fontsize=8)
        if self.title:
            figure.suptitle(fonts.prepare(self.title), fontsize=9)

    def _draw_line(self, axes: Axes, panel: TracePanel, state: int, style: int) -> Line2D:
        times = np.arange(len(panel.counts)) * panel.cycle_length * self.per_year
        marker = "o" if len(times) == 1 else ""
        return axes.plot(times, self._heights(panel)[:, state], marker=marker, clip_on=False, **line_style(style))[0]

    def _set_scales(self, axes: Axes, states: Sequence[int], ticks: int) -> None:
        lowest = min(0, *(self._heights(panel)[:, states].min() for panel in self.panels))
        axes.set(xlim=(0, self.end), ylim=(lowest, 1.04 * self.peaks[states].max() or 1))
        axes.xaxis.set_major_locator(MaxNLocator(ticks + 1, steps=[1, 2, 5, 10], integer=True))
        axes.yaxis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.grid(axis="y")

    def _draw_one_arm(self, figure: SubFigure, fonts: Fonts) -> None:
        column = figure.subplots(len(self.tiers), squeeze=False, sharex=True)[:, 0]
        for axes, tier in zip(column, self.tiers, strict=True):
            lines = [self._draw_line(axes, self.panels[0], state, style) for style, state in enumerate(tier)]
            labels = [fonts.prepare(self.labels[state], 32) for state in tier]
            axes.legend(lines, labels, loc="upper left", bbox_to_anchor=(1.01, 1), borderaxespad=0, handlelength=2.6)
            self._set_scales(axes, tier, 6)
        column[-1].set_xlabel(self.unit)

    def _draw_by_state(self, figure: SubFigure, fonts: Fonts) -> None:
        grid = figure.subplots(self.rows, self.columns, squeeze=False)
        handles = {}
        for place, state in enumerate(self.states):
            row = list(grid[place]) if self.grid else [grid.flat[place]]
            for panel in self.panels:
                style = self.lines.index(panel.subgroup if self.by_subgroup else panel.strategy)
                axes = row[self.subgroups.index(panel.subgroup) if self.grid else 0]
                handles[style] = self._draw_line(axes, panel, state, style)
            for axes in row:
                self._set_scales(axes, [state], 3 if self.grid else 5)
                if self.grid:
                    axes.label_outer()
                if place >= len(self.states) - (1 if self.grid else self.columns):
                    axes.set_xlabel(self.unit)
            if self.grid:
                row[-1].yaxis.set_label_position("right")
                row[-1].set_ylabel(fonts.prepare(self.labels[state], 18), rotation=0, ha="left", va="center")
            else:
                row[0].set_title(fonts.prepare(self.labels[state], 32), loc="left")
        if self.grid:
            for axes, subgroup in zip(grid[0], self.subgroups, strict=True):
                axes.set_title(fonts.prepare(subgroup, max(12, 72 // self.columns)))
        else:
            for axes in grid.flat[len(self.states) :]:
                axes.remove()
        Legend([(handles[style], line) for style, line in enumerate(self.lines)], fonts).draw(figure)


def _by_chain(panels: Sequence[TracePanel]) -> list[_ChainPlot]:
    names = dict.fromkeys(panel.chain for panel in panels)
    return [_ChainPlot([panel for panel in panels if panel.chain == name]) for name in names]


def check_size(panels: Sequence[TracePanel]) -> None:
    """Refuse traces that would take too many panels or lines."""
    chains = _by_chain(panels)
    crowded = sum(chain.rows * chain.columns for chain in chains) > _MAX_AXES
    if crowded or any(len(chain.lines) > MAX_LINES for chain in chains):
        hint = "Choose some with `--strategy`, `--subgroup` or `--chain`."
        raise ModelError(error("limit", f"These {len(panels):,} traces are too many for one plot.", hint=hint))


def draw_traces(heading: str, panels: Sequence[TracePanel]) -> Figure:
    """Draw the traces, with a part of the figure for each chain."""
    check_size(panels)
    chains = _by_chain(panels)
    texts = [heading, *(text for c in chains for text in (c.title, *c.lines, *c.subgroups))]
    texts += [chain.labels[state] for chain in chains for state in chain.states]
    widths, heights = zip(*(chain.size for chain in chains), strict=True)
    with styled(texts) as fonts:
        figure = figure_with_heading(heading, max(widths), sum(heights), fonts)
        parts = figure.subfigures(len(chains), squeeze=False, height_ratios=heights)[:, 0]
        for chain, part in zip(chains, parts, strict=True):
            chain.draw(part, fonts)
    return figure
