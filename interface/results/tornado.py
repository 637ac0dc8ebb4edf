"""Present a tornado."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from sojourn.analysis.cea.groups import StrategyGroup
from sojourn.analysis.formatting import ColumnFormat, format_amount, join_parts, json_number
from sojourn.analysis.sensitivity.parameters import ParameterRange
from sojourn.analysis.sensitivity.tornado import BarPoint, GroupTornado, Tornado, TornadoBar
from sojourn.grammar.wording import join_words, plural
from sojourn.render.output import PathLike
from sojourn.render.plots import plot_data as plots
from sojourn.render.sheets import Sheet
from sojourn.render.text import TextBlock, TextTable
from sojourn.results.base import Result
from sojourn.results.headings import run_heading
from sojourn.results.incremental import QUADRANTS, icer_text, quadrant_text, row_json
from sojourn.results.labels import group_json, label_with_others, metric_label, partners_note

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class TornadoResult(Result):
    """One-way sensitivity analysis: each param at the two ends of its range."""

    def __init__(self, tornado: Tornado) -> None:
        super().__init__(tornado.model, tornado.warnings)
        self._groups, self._top = tornado.groups, tornado.top
        self._shown_bars = [bar for tornado in self._groups for bar in tornado.bars[: self._top]]

    def plot(self, path: PathLike | None = None) -> Figure:
        """The widest bars, saved as .svg, .png or .pdf if a path is given."""
        described = all(bar.parameter.description for bar in self._shown_bars)
        panels = []
        for tornado in self._groups:
            metric, base = tornado.metric, tornado.bars[0].base
            bars = [_plotted_bar(bar, described) for bar in tornado.bars[: self._top]]
            break_even = 0.0 if metric.is_net_benefit(self._model.program) and metric.against is not None else None
            if base.quadrant in QUADRANTS and tornado.group.wtp is not None:
                break_even = tornado.group.first_wtp
            title = _title(tornado)
            if base.quadrant and base.quadrant != "costs_more_gains_more":
                title += f" ({quadrant_text(base.quadrant)})"
            panels.append(plots.TornadoPanel(title, base.value, bars, len(tornado.bars) - len(bars), break_even))
        label = metric_label(self._groups[0].metric, self._model.program)
        return self._figure(plots.TornadoPlot(run_heading(self._model), label, panels), path)

    def _json(self) -> dict[str, Any]:
        def rows(group: StrategyGroup, end: BarPoint) -> list[dict[str, Any]] | None:
            return [row_json(row) for row in group.rows(end.set_index)] if end.valid else None

        bars = [
            group_json(group) | record | {"at_low": rows(group, bar.low), "at_high": rows(group, bar.high)}
            for group, bar, record in self._records()
        ]
        return {"bars": bars}

    def _sheets(self) -> Sequence[Sheet]:
        records = [
            {"subgroup": group.name} | record | {"moves_with": ", ".join(record["moves_with"])}
            for group, _, record in self._records()
        ]
        return [Sheet("Tornado", list(records[0]), [list(record.values()) for record in records])]

    def _records(self) -> list[tuple[StrategyGroup, TornadoBar, dict[str, Any]]]:
        return [(tornado.group, bar, _bar_json(tornado, bar)) for tornado in self._groups for bar in tornado.bars]

    def _blocks(self) -> Sequence[TextBlock]:
        notes = []
        if any(bar.changes_winner for bar in self._shown_bars):
            notes.append("* Another strategy is the best there.")
        if any(bar.changes_quadrant for bar in self._shown_bars):
            notes.append("Words mark an ICER that has left its quadrant.")
        if (hidden := len(self._groups[0].bars) - self._top) > 0:
            notes.append(f"`--top` shows the other {plural(hidden, 'param')}.")
        partners = partners_note([bar.parameter for bar in self._shown_bars])
        partners += " A number in brackets counts a param's partners." if partners else ""
        return [run_heading(self._model), *map(self._table, self._groups), " ".join(notes), partners]

    def _table(self, tornado: GroupTornado) -> TextTable:
        bars, base = tornado.bars[: self._top], tornado.bars[0].base
        write = ColumnFormat([end.value for bar in bars for end in (bar.low, bar.high) if not _note(bar, end)])
        rows = []
        for bar in bars:
            name = label_with_others(bar.parameter.name, len(bar.parameter.moves_with))
            row = [name, _setting(bar.parameter, bar.low), _setting(bar.parameter, bar.high)]
            for end in (bar.low, bar.high):
                row.append((_note(bar, end) or write(end.value)) + ("*" if bar.has_other_winner(end) else " "))
            rows.append(row)
        at_base = icer_text(tornado.metric.increment(tornado.group, 0)) if base.quadrant else format_amount(base.value)
        if base.quadrant and base.quadrant not in QUADRANTS:
            at_base += f" ({format_amount(base.value)})"
        label = metric_label(tornado.metric, self._model.program)
        title = join_parts(". ", _title(tornado), label, f"Base case: {at_base}")
        return TextTable(title, ["Param", "Low", "High", "At low ", "At high "], rows)


def _bar_json(tornado: GroupTornado, bar: TornadoBar) -> dict[str, Any]:
    parameter, metric, arms = bar.parameter, tornado.metric, tornado.group.arms
    points = {"base": bar.base, "low": bar.low, "high": bar.high}
    return {
        "param": parameter.name,
        "low": None if parameter.is_column else json_number(parameter.low),
        "high": None if parameter.is_column else json_number(parameter.high),
        "on": metric.on,
        "strategy": arms[metric.strategy].strategy,
        "against": None if metric.against is None else arms[metric.against].strategy,
        **{f"value_{name}": json_number(point.value) for name, point in points.items()},
        **{f"quadrant_{name}": point.quadrant for name, point in points.items()},
        "changes_quadrant": bar.changes_quadrant,
        "changes_winner": bar.changes_winner,
        "moves_with": list(parameter.moves_with),
    }


def _plotted_bar(bar: TornadoBar, described: bool) -> plots.DrawnBar:
    def plotted(end: BarPoint) -> plots.DrawnEnd:
        return plots.DrawnEnd(_setting(parameter, end), None if _note(bar, end) else end.value, _note(bar, end))

    parameter = bar.parameter
    label = parameter.description if described and parameter.description else parameter.name
    return plots.DrawnBar(label_with_partners(label, parameter.moves_with), plotted(bar.low), plotted(bar.high))


def label_with_partners(label: str, partners: Sequence[str]) -> str:
    """A param's label in a plot: `shape (with scale)`."""
    return f"{label} (with {join_words(partners, most=2)})" if partners else label


def _title(tornado: GroupTornado) -> str:
    group, metric = tornado.group, tornado.metric
    pair = [group.arms[index].label for index in (metric.strategy, metric.against) if index is not None]
    return join_parts(": ", group.label, "" if pair == ["base"] else " against ".join(pair))


def _note(bar: TornadoBar, end: BarPoint) -> str:
    """The words that stand at an end in place of its value."""
    if not end.valid:
        return "invalid"
    return quadrant_text(end.quadrant) if end.quadrant and bar.leaves_quadrant(end) else ""


def _setting(parameter: ParameterRange, end: BarPoint) -> str:
    if parameter.is_column:
        return parameter.setting(end.setting).removeprefix("its ")
    return ColumnFormat([end.setting], 4)(end.setting)
