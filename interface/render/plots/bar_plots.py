"""Plots with a bar for each param: the tornado, and the ranking by EVPPI."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle

from sojourn.analysis.formatting import ColumnFormat
from sojourn.grammar.wording import plural
from sojourn.render.plots.panels import Entry, Page, text_height
from sojourn.render.plots.plot_data import Bar, End, RankingPlot, Tornado, TornadoPlot
from sojourn.render.plots.scales import Scale, Span, span_of
from sojourn.render.plots.style import INK, PALETTE, Lettering

_LOW, _HIGH = "#005A8F", "#F0B040"  # dark and light, for print in grey
_BASE: dict[str, Any] = {"color": "black", "linewidth": 0.7}
_LIMIT: dict[str, Any] = {"color": INK, "linewidth": 0.8, "linestyle": (0, (3, 2)), "zorder": 2}
_SIZE, _GAP = 6.5, 0.04  # of the words at a bar's end: in points, and in inches
_NEAR = 0.5  # how far the axis stretches to show where the pair ties, as a share of the bars' span


@dataclass(frozen=True)
class _Tag:
    """Words at `x`, running left if `side` is -1 and right if it is 1."""

    row: int
    x: float
    side: int
    words: str
    marked: bool = False


class _Rows:
    """The page for panels that have a named row for each bar."""

    def __init__(self, titles: Sequence[str], names: Sequence[Sequence[str]], write: Lettering) -> None:
        self._names = [[write.fit(name, 1.9 if len(titles) == 1 else 1.4, 7) for name in own] for own in names]
        distinct = {name for own in self._names for name in own}
        self.page = Page(titles, write, max((write.inches(name, 7) for name in distinct), default=0), named=True)
        self._count = max([3, *map(len, names)])
        tallest = max((text_height(name, 7) for name in distinct), default=0)
        self.height = (self._count + 0.2) * max(tallest + 0.02, 0.22 if self.page.lone else 0.15)

    def name(self, axes: Axes, panel: int) -> None:
        axes.set_yticks(range(len(self._names[panel])), self._names[panel])
        axes.set_ylim(self._count - 0.4, -0.6)
        axes.tick_params(axis="y", length=0)
        axes.spines["left"].set_visible(False)


def tornado_figure(plot: TornadoPlot, write: Lettering) -> Figure:
    titles = [_title(panel) for panel in plot.panels]
    rows = _Rows(titles, [[bar.label for bar in panel.bars] for panel in plot.panels], write)
    spans = [_span(panel) for panel in plot.panels]
    scale = Scale(spans)
    key: list[Entry] = [(Patch(color=_LOW), "Param at its low value"), (Patch(color=_HIGH), "Param at its high value")]
    if any(panel.base is not None for panel in plot.panels):
        key.append((Line2D([], [], **_BASE), "Base case"))
    if any(_turns_near(panel) for panel in plot.panels):
        key.append((Line2D([], [], **_LIMIT), "Where the two are equally good"))
    figure, grid = rows.page.draw(plot.title, scale.label(plot.x_label), "", key, rows.height, _note(plot.panels))
    for place, (axes, panel, span) in enumerate(zip(grid, plot.panels, spans, strict=True)):
        tags = []
        for row, bar in enumerate(panel.bars):
            centre = sum(span) / 2 if panel.base is None else panel.base
            _draw_bar(axes, row, bar, panel.base)
            tags += _tags(row, bar, centre, write)
        if panel.base is not None:
            axes.axvline(panel.base, gid="base", **_BASE)
        if panel.turns_at is not None and _turns_near(panel):
            axes.axvline(panel.turns_at, gid="turn", **_LIMIT)
        rows.name(axes, place)
        if panel.base is None and not _values(panel):
            axes.set(xlim=_place(axes, tags, span, rows.page), xticks=[])
        else:
            scale.apply(axes.xaxis, _place(axes, tags, span, rows.page), rows.page.width)
    return figure


def _title(panel: Tornado) -> str:
    base = "" if panel.base is None else f"Base case: {_number(panel.base, 4)}"
    return "\n".join(filter(None, (panel.title, base)))


def _note(panels: Sequence[Tornado]) -> str:
    sentences = ["Beside each bar are the param's values."]
    if any(_plain(end) is None for panel in panels for bar in panel.bars for end in (bar.low, bar.high)):
        sentences.append("An end in italics has no bar, for the reason given.")
    if omitted := max(panel.omitted for panel in panels):
        sentences.append(f"Not shown: {plural(omitted, 'param')} with less effect.")
    return " ".join(sentences)


def _number(value: float, digits: int) -> str:
    return ColumnFormat([value], digits)(value).replace("-", "−")


def _plain(end: End) -> float | None:
    return None if end.note else end.value


def _values(panel: Tornado) -> list[float]:
    ends = (_plain(end) for bar in panel.bars for end in (bar.low, bar.high))
    return [value for value in (panel.base, *ends) if value is not None]


def _turns_near(panel: Tornado) -> bool:
    low, high = span_of(_values(panel), margin=_NEAR)
    return panel.turns_at is not None and bool(_values(panel)) and low <= panel.turns_at <= high


def _span(panel: Tornado) -> Span:
    return span_of(_values(panel), [panel.turns_at or 0] * _turns_near(panel), margin=0.02)


def _draw_bar(axes: Axes, row: int, bar: Bar, base: float | None) -> None:
    low, high = _plain(bar.low), _plain(bar.high)
    # Ends on one side of the base share the row, or the longer would hide the shorter.
    shared = base is not None and low is not None and high is not None and (low - base) * (high - base) > 0
    for value, colour, name, top in ((low, _LOW, "low", -0.35), (high, _HIGH, "high", 0 if shared else -0.35)):
        if value is not None and base is None:
            axes.plot(value, row, "o", color=colour, markersize=3)
        elif value is not None and base is not None:
            box = Rectangle((base, row + top), value - base, 0.35 if shared else 0.7, facecolor=colour, linewidth=0)
            axes.add_artist(box).set(gid=f"{name}-{row}", in_layout=False)


def _tags(row: int, bar: Bar, centre: float, write: Lettering) -> list[_Tag]:
    """An end without a bar has its words on the side that the other leaves free."""
    ends = bar.low, bar.high
    low, high = (0 if (value := _plain(end)) is None else value - centre for end in ends)
    marked = [_plain(end) is None for end in ends]
    words = [
        write(f"{end.setting}: {end.note or 'no value'}" if is_marked else end.setting)
        for end, is_marked in zip(ends, marked, strict=True)
    ]
    if low * high > 0:
        near_first = words if abs(low) <= abs(high) else words[::-1]
        side = 1 if low > 0 else -1
        return [_Tag(row, centre + max(low, high, key=abs), side, " | ".join(near_first[::side]))]
    side = 1 if low > high else -1
    return [_Tag(row, centre + low, side, words[0], marked[0]), _Tag(row, centre + high, -side, words[1], marked[1])]


def _place(axes: Axes, tags: Sequence[_Tag], span: Span, page: Page) -> Span:
    """Write the tags, and give the span that holds them too."""
    reaches = [tag.side * (page.write.inches(tag.words, _SIZE) + 2 * _GAP) / page.width for tag in tags]
    longest = sum(max((side * reach for reach in reaches if side * reach > 0), default=0) for side in (-1, 1))
    shrink = min(1, 0.9 / longest) if longest else 1
    low, high = span
    for _ in range(60):  # a wider span makes the words cover more of it, by less each time
        ends = [tag.x + shrink * reach * (high - low) for tag, reach in zip(tags, reaches, strict=True)]
        low, high = min([span[0], *ends]), max([span[1], *ends])
    for tag in tags:
        axes.annotate(
            tag.words,
            (tag.x, tag.row),
            (72 * _GAP * tag.side, 0),
            textcoords="offset points",
            ha="left" if tag.side > 0 else "right",
            va="center_baseline",
            size=_SIZE * shrink,
            color="#A03C00" if tag.marked else INK,
            style="italic" if tag.marked else "normal",
            bbox={"facecolor": "white", "linewidth": 0, "pad": 1},
            in_layout=False,
        )
    return low, high


def ranking_figure(plot: RankingPlot, write: Lettering) -> Figure:
    whole = plot.whole_label
    titles = [", ".join(filter(None, (panel.title, f"{whole}: {_number(panel.whole, 3)}"))) for panel in plot.panels]
    # Among params that are worth nothing there is no order to show.
    shown = [[bar for bar in zip(panel.labels, panel.values, strict=True) if bar[1] > 0] for panel in plot.panels]
    rows = _Rows(titles, [[label for label, _ in bars] for bars in shown], write)
    spans = [(0.0, 1.02 * max([panel.whole, *panel.values])) for panel in plot.panels]
    scale = Scale(span for span in spans if span[1] > 0)
    key: list[Entry] = [
        (Patch(color=PALETTE[0]), f"EVPPI, and its share of the {whole}"),
        (Line2D([], [], **_LIMIT), whole),
    ]
    dropped = any(len(bars) < len(panel.values) for bars, panel in zip(shown, plot.panels, strict=True))
    note = "Params with an EVPPI of 0 are not shown." * dropped
    figure, grid = rows.page.draw(plot.title, scale.label(plot.x_label), "", key, rows.height, note)
    for place, (axes, panel, bars, span) in enumerate(zip(grid, plot.panels, shown, spans, strict=True)):
        values = [value for _, value in bars]
        axes.barh(range(len(values)), values, 0.7, color=PALETTE[0], linewidth=0)
        rows.name(axes, place)
        axes.spines["left"].set_visible(True)
        if panel.whole > 0:
            axes.axvline(panel.whole, gid="whole", **_LIMIT)
            tags = [_Tag(row, value, 1, _share(value / panel.whole)) for row, value in enumerate(values)]
            scale.apply(axes.xaxis, _place(axes, tags, span, rows.page), rows.page.width)
        else:
            axes.set(xlim=(0, span[1] or 1), xticks=[0], xticklabels=["0"])
        if not bars:
            rows.page.say(axes, "Each EVPPI is 0" if panel.whole > 0 else "No draw changes the decision")
    return figure


def _share(share: float) -> str:
    return "<1%" if 0 < share < 0.01 else f"{share:.0%}"
