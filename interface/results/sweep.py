"""Present a sweep: each strategy's line over one param, or the winners' regions over two."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from sojourn.analysis.cea.contenders import MANY_STRATEGIES, Contenders, find_contenders
from sojourn.analysis.cea.groups import StrategyGroup
from sojourn.analysis.formatting import ColumnFormat, join_parts, json_number
from sojourn.analysis.sensitivity.metrics import Metric
from sojourn.analysis.sensitivity.parameters import ParameterRange
from sojourn.analysis.sensitivity.sweep import Sweep
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.render.output import PathLike
from sojourn.render.plots import plot_data as plots
from sojourn.render.plots.limits import MAX_LINES
from sojourn.render.sheets import CellValue, Sheet
from sojourn.render.text import OutputLimit, TextBlock, TextTable
from sojourn.results.base import Result
from sojourn.results.headings import run_heading
from sojourn.results.incremental import icer_text, row_json
from sojourn.results.labels import group_json, metric_label, partners_note
from sojourn.results.tornado import label_with_partners

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAP_COLUMNS, _MAP_ROWS = 60, 11
_FEWEST_FOLLOWED, _MOST_FOLLOWED = 5, 12  # of many strategies
_LETTERS = "123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"


def sweep_header(model: CheckedModel, params: Iterable[str]) -> list[str]:
    """The columns of the sheet that are known before the work. `moves_with` follows, if a param has partners."""
    results = [named.name for named in model.program.reported]
    return ["subgroup", *params, "strategy", *results, "status", "icer", "net_benefit", "best"]


class SweepResult(Result):
    """One param or two over a grid."""

    def __init__(self, sweep: Sweep) -> None:
        super().__init__(sweep.model, sweep.warnings)
        self._sweep, self._arms = sweep, sweep.groups[0].arms
        self._names = [parameter.name for parameter in sweep.parameters]
        self._partners = {
            each.name: [name for name in each.moves_with if name not in self._names] for each in sweep.parameters
        }

    def plot(self, path: PathLike | None = None) -> Figure:
        """Each strategy's line, or for two params the winners' regions. Saved if a path is given."""
        return self._figure(self._line_plot() if len(self._names) == 1 else self._region_plot(), path)

    def _line_plot(self) -> plots.LinePlot:
        sweep, (parameter,) = self._sweep, self._sweep.parameters
        base = parameter.base
        marks = [(base, "Base case")] if base is not None and parameter.low <= base <= parameter.high else []
        metrics, chosen = self._followed() if len(self._arms) > MAX_LINES else (sweep.metrics, "")
        panels = []
        for group in sweep.groups:
            lines = [self._plotted_line(metric, group) for metric in metrics]
            panels.append(plots.LinePanel(group.label, sweep.grids[0], np.array(lines, dtype=float), marks=marks))
        note = join_parts(" ", chosen, partners_note(sweep.parameters))
        if sweep.metrics[0].is_icer(self._model.program):
            note = join_parts(" ", "An ICER is drawn only where a strategy costs more and gains more.", note)
        styles = [] if chosen else [metric.strategy for metric in metrics]
        labels = [self._arms[metric.strategy].label for metric in metrics]
        heading = run_heading(self._model)
        return plots.LinePlot(heading, _axis_label(parameter), self._label(), labels, panels, styles=styles, note=note)

    @cached_property
    def _contenders(self) -> Contenders:
        return find_contenders(self._sweep.groups, self._sweep.valid)

    def _followed(self) -> tuple[Sequence[Metric], str]:
        """The few of many strategies that get a line or a column, and a sentence that says which they are."""
        chosen, winners = self._contenders.choose(_FEWEST_FOLLOWED, _MOST_FOLLOWED), len(self._contenders.winners)
        metrics = [metric for metric in self._sweep.metrics if metric.strategy in chosen]
        which = "the first in the model"
        if winners > len(chosen):
            which = f"those most often the best, of the {winners:,} that ever are"
        elif winners:
            which = "those that are the best somewhere" + (", and the closest" if winners < len(chosen) else "")
        return metrics, f"Shown: {len(metrics)} of the {len(self._arms):,} strategies, {which}."

    def _region_plot(self) -> plots.RegionPlot:
        sweep, (first, second), (xs, ys) = self._sweep, self._sweep.parameters, self._sweep.grids
        base = None if first.base is None or second.base is None else (first.base, second.base)
        regions = [plots.RegionPanel(group.label, sweep.winner_map(group)) for group in sweep.groups]
        heading, labels = run_heading(self._model), [arm.label for arm in self._arms]
        x_label, y_label = (
            label_with_partners(_axis_label(each), self._partners[each.name]) for each in (first, second)
        )
        return plots.RegionPlot(heading, x_label, y_label, xs, ys, base, labels, regions)

    def _plotted_line(self, metric: Metric, group: StrategyGroup) -> list[float | None]:
        values = []
        for index, drawn in enumerate(self._sweep.valid):
            if drawn and metric.is_icer(group.program):
                drawn = metric.increment(group, index).quadrant == "costs_more_gains_more"
            values.append(metric.value(group, index) if drawn else None)
        return values

    def _label(self) -> str:
        metric = self._sweep.metrics[0]
        label = metric_label(metric, self._model.program)
        return label if metric.against is None else f"{label}, against {self._arms[metric.against].label}"

    def _json(self) -> dict[str, Any]:
        sweep, names = self._sweep, self._names
        points = [
            {
                **group_json(group),
                "values": dict(zip(names, point, strict=True)),
                "best": [group.arms[winner].strategy for winner in sorted(group.winners(index))],
                "results": [row_json(row) for row in group.rows(index)] if sweep.valid[index] else None,
            }
            for group in sweep.groups
            for index, point in enumerate(sweep.points)
        ]
        return {"params": names, "moves_with": {name: [*self._partners[name]] for name in names}, "points": points}

    def _sheets(self) -> Sequence[Sheet]:
        invalid = [*(None for _ in self._model.program.reported), "invalid", None, None, None]
        rows: list[list[CellValue]] = []
        for group, (index, point) in product(self._sweep.groups, enumerate(self._sweep.points)):
            if not self._sweep.valid[index]:
                rows += [[group.name, *point, arm.strategy, *invalid] for arm in group.arms]
                continue
            for row in group.rows(index):
                comparison = [row.status, json_number(row.icer), json_number(row.net_benefit), row.best]
                rows.append(
                    [group.name, *point, row.strategy, *row.payoffs.values(), *row.outcomes.values(), *comparison]
                )
        header = sweep_header(self._model, self._names)
        if partners := ", ".join(dict.fromkeys(name for names in self._partners.values() for name in names)):
            header, rows = [*header, "moves_with"], [[*row, partners] for row in rows]
        return [Sheet("Sweep", header, rows)]

    def _blocks(self) -> Sequence[TextBlock]:
        return self._tables(self._sweep.metrics)

    def _short_blocks(self, limit: OutputLimit) -> Sequence[TextBlock]:
        if len(self._arms) <= MANY_STRATEGIES or len(self._names) > 1:
            return self._blocks()
        metrics, chosen = self._followed()
        return [*self._tables(metrics), f"{chosen} {limit.elsewhere}"]

    def _tables(self, metrics: Sequence[Metric]) -> Sequence[TextBlock]:
        sweep = self._sweep
        blocks: list[TextBlock] = [run_heading(self._model)]
        if len(self._names) == 1:
            blocks += [self._line_table(group, metrics) for group in sweep.groups]
            if sweep.groups[0].can_decide and len(self._arms) > 1:
                blocks.append("* The best strategy.")
        else:
            key = [f"{letter}: {self._arms[strategy].label}" for strategy, letter in self._letters.items()]
            if len(self._contenders.winners) > len(_LETTERS):
                key.append("+: another")
            if not sweep.valid.all():
                key.append("·: invalid")
            blocks += [*map(self._map_table, sweep.groups), "; ".join(key)]
        return [*blocks, partners_note(sweep.parameters, together=True)]

    @cached_property
    def _letters(self) -> dict[int, str]:
        """Each strategy's letter in the map. Of many, only the winners have one."""
        count = len(self._arms)
        lettered = range(count) if count <= MANY_STRATEGIES else self._contenders.choose(0, len(_LETTERS))
        return dict(zip(lettered, _LETTERS, strict=False))

    def _line_table(self, group: StrategyGroup, metrics: Sequence[Metric]) -> TextTable:
        sweep = self._sweep
        values = [[metric.value(group, index) for metric in metrics] for index in range(len(sweep.points))]
        write = ColumnFormat(value for row in values for value in row)
        write_setting = ColumnFormat(sweep.grids[0].tolist(), 4)

        def cell(metric: Metric, index: int, value: float | None) -> str:
            if not sweep.valid[index]:
                return "invalid "
            text = icer_text(metric.increment(group, index)) if metric.is_icer(group.program) else write(value)
            wins = len(group.arms) > 1 and metric.strategy in group.winners(index)
            return text + ("*" if wins else " ")

        rows = []
        for index, (setting,) in enumerate(sweep.points):
            cells = [cell(metric, index, value) for metric, value in zip(metrics, values[index], strict=True)]
            rows.append([write_setting(setting), *cells])
        header = [self._names[0], *(group.arms[metric.strategy].label for metric in metrics)]
        return TextTable(join_parts(": ", group.label, self._label()), header, rows)

    def _map_table(self, group: StrategyGroup) -> TextTable:
        (xs, ys), winners = self._sweep.grids, self._sweep.winner_map(group)
        columns = np.unique(np.linspace(0, len(xs) - 1, _MAP_COLUMNS).round().astype(int))
        lines = np.unique(np.linspace(0, len(ys) - 1, _MAP_ROWS).round().astype(int))[::-1]
        write_x, write_y = ColumnFormat(xs.tolist(), 4), ColumnFormat(ys[lines].tolist(), 4)
        letters = self._letters | {-1: "·"}
        rows = [[write_y(float(ys[y])), "".join(letters.get(w, "+") for w in winners[y, columns])] for y in lines]
        across = f"{self._names[0]} from {write_x(xs[0])} to {write_x(xs[-1])}"
        title = join_parts(": ", group.label, "The best strategy")
        return TextTable(title, [self._names[1], across], rows, text_columns=frozenset({1}))


def _axis_label(parameter: ParameterRange) -> str:
    name = f"{parameter.description} ({parameter.name})" if parameter.description else parameter.name
    return f"{name}: place in its range" if parameter.is_column else name
