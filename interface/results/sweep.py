"""One param over a grid, or two."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from sojourn.analysis.cea.groups import StrategyGroup, base_case_groups, require_decision
from sojourn.analysis.errors import CallError
from sojourn.analysis.formatting import ColumnFormat, plain
from sojourn.analysis.memory import check_memory
from sojourn.analysis.selection import Names, select_arms
from sojourn.analysis.sensitivity.outcomes import NET_BENEFIT, OutcomeMeasure, outcome_name
from sojourn.analysis.sensitivity.parameters import (
    Limits,
    grid_values,
    moved_alone,
    parameter_range,
    partners_note,
    run_parameter_sets,
)
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.render.output import PathLike
from sojourn.render.plots import plot_data as plots
from sojourn.render.sheets import Sheet, Value
from sojourn.render.text import Block, Table
from sojourn.results.base import Result
from sojourn.results.headings import run_heading
from sojourn.results.standings import icer_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_POINTS = 250_000
_WIDEST_MAP = 60
_LETTERS = "123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"


def steps_for(params: int, steps: int | None) -> int:
    """How many values each of so many params takes."""
    if params not in (1, 2):
        raise CallError("A sweep takes one param, or two different ones.", "Write `--param price --param risk`.")
    steps = (11 if params == 1 else 41) if steps is None else steps
    if steps < 2 or steps**params > MOST_POINTS:
        raise CallError(f"A sweep takes from 2 steps up to a limit of {MOST_POINTS:,} points.", "Change `--steps`.")
    return steps


class SweepResult(Result):
    def __init__(
        self,
        model: CheckedModel,
        params: Mapping[str, Limits],
        steps: int | None,
        on: str | None,
        against: str | None,
        subgroup: Names,
    ) -> None:
        super().__init__(model)
        steps = steps_for(len(params), steps)
        if len(params) == 2 and (on or against):
            raise CallError("A sweep of two params shows the best strategy only.", "Leave out `--on` and `--against`.")
        arms = select_arms(model, None, subgroup)
        base = base_case_groups(model, arms)[0]
        self._on = outcome_name(base, on)
        self._against = None if against is None else base.index(against)
        if self._against is None and len(base.arms) > 1 and all(p.name != self._on for p in base.program.payoffs):
            self._against = 0  # net benefits differ by a sliver of their size, and an ICER needs a comparator
        self._knobs = [parameter_range(model, name, limits) for name, limits in params.items()]
        self._grids = [grid_values(model, each, steps)[0] for each in self._knobs]
        self._points = list(product(*(values.tolist() for values in self._grids)))
        check_memory(len(self._points), "points", 24 * len(arms) * len(model.program.payoffs))
        runs = run_parameter_sets(model, arms, [list(zip(self._knobs, point, strict=True)) for point in self._points])
        self._warnings += [*runs.warnings, *moved_alone(model, self._knobs)]
        self._groups, self._valid = runs.groups, runs.valid
        if len(params) == 2:
            self._groups = require_decision(self._groups, "A sweep of two params")
        elif self._on == NET_BENEFIT:
            self._groups = [group for group in self._groups if group.can_decide == base.can_decide]

    def plot(self, path: PathLike | None = None) -> Figure:
        """Each strategy's line, or for two params the winners' regions. Saved if a path is given."""
        heading, (first, *second) = run_heading(self._model), self._knobs
        labels = [arm.label for arm in self._groups[0].arms]
        if second:
            base = None if first.base is None or second[0].base is None else (first.base, second[0].base)
            regions = [plots.Regions(group.label, self._map(group)) for group in self._groups]
            xs, ys = self._grids
            return self._figure(
                plots.RegionPlot(heading, first.axis, second[0].axis, xs, ys, base, labels, regions), path
            )
        followed = self._followed()
        marks = [(first.base, "Base case")] if first.base is not None and first.low <= first.base <= first.high else []
        panels = []
        for group in self._groups:
            y = np.array(
                [[self._plotted(each, group, m) for m in range(len(self._points))] for each in followed], dtype=float
            )
            panels.append(plots.Lines(group.label, self._grids[0], y, marks=marks))
        names = [labels[each.strategy] for each in followed]
        note = "An ICER is drawn only where a strategy costs more and gains more."
        note *= followed[0].is_icer(self._model.program)
        note = f"{note} {partners_note(self._knobs)}".strip()
        styles = [each.strategy for each in followed]
        return self._figure(
            plots.LinePlot(heading, first.axis, self._label(), names, panels, styles=styles, note=note), path
        )

    def _followed(self) -> list[OutcomeMeasure]:
        each = [OutcomeMeasure(self._on, index, self._against) for index in range(len(self._groups[0].arms))]
        return [f for f in each if f.strategy != f.against or not f.is_icer(self._model.program)]

    def _label(self) -> str:
        against = f", against {self._groups[0].arms[self._against].label}" if self._against is not None else ""
        return self._followed()[0].label(self._model.program) + against

    def _plotted(self, followed: OutcomeMeasure, group: StrategyGroup, member: int) -> float | None:
        """An ICER is drawn only where it is the price of a gain."""
        if followed.is_icer(group.program) and followed.step(group, member).quadrant != "costs_more_gains_more":
            return None
        return followed.value(group, member) if self._valid[member] else None

    def _map(self, group: StrategyGroup) -> Any:
        """The winner at each point, (second param, first param), or -1."""
        return np.where(self._valid, group.best.argmax(axis=0), -1).reshape(*map(len, self._grids)).T

    def _json(self) -> dict[str, Any]:
        names = [each.name for each in self._knobs]
        points = [
            {
                **group.key,
                "values": dict(zip(names, point, strict=True)),
                "best": [group.arms[index].strategy for index in sorted(group.winners(member))],
                "results": [row.to_dict() for row in group.rows(member)] if self._valid[member] else None,
            }
            for group in self._groups
            for member, point in enumerate(self._points)
        ]
        partners = {each.name: [name for name in each.moves_with if name not in names] for each in self._knobs}
        return {"params": names, "moves_with": partners, "points": points}

    def _sheets(self) -> Sequence[Sheet]:
        payoffs = [payoff.name for payoff in self._model.program.payoffs]
        rows: list[list[Value]] = []
        for group, (member, point) in product(self._groups, enumerate(self._points)):
            if not self._valid[member]:
                rows += [
                    [group.cell, *point, a.strategy, *[None] * len(payoffs), "invalid", None, None, None]
                    for a in group.arms
                ]
                continue
            for row in group.rows(member):
                standing = [row.status, plain(row.icer), plain(row.net_benefit), row.best]
                rows.append([group.cell, *point, row.strategy, *row.payoffs.values(), *standing])
        header = ["subgroup", *(each.name for each in self._knobs), "strategy", *payoffs]
        return [Sheet("Sweep", [*header, "status", "icer", "net_benefit", "best"], rows)]

    def _blocks(self) -> Sequence[Block]:
        show = self._line_table if len(self._knobs) == 1 else self._map_table
        blocks: list[Block] = [run_heading(self._model), *map(show, self._groups)]
        if len(self._knobs) == 2:
            key = [f"{letter}: {arm.label}" for letter, arm in zip(_LETTERS, self._groups[0].arms, strict=False)]
            blocks.append("; ".join(key + ["·: invalid"] * (not self._valid.all())))
        elif self._groups[0].can_decide and len(self._groups[0].arms) > 1:
            blocks.append("* The best strategy.")
        return [*blocks, partners_note(self._knobs, together=True)]

    def _line_table(self, group: StrategyGroup) -> Table:
        followed, members = self._followed(), range(len(self._points))
        values = [[each.value(group, member) for each in followed] for member in members]
        write, setting = (
            ColumnFormat(value for row in values for value in row),
            ColumnFormat(self._grids[0].tolist(), 4),
        )

        def cell(each: OutcomeMeasure, member: int, value: float | None) -> str:
            if not self._valid[member]:
                return "invalid "
            text = icer_text(each.step(group, member)) if each.is_icer(group.program) else write(value)
            return text + " *"[len(group.arms) > 1 and each.strategy in group.winners(member)]

        rows = [
            [setting(self._points[m][0]), *(cell(each, m, v) for each, v in zip(followed, values[m], strict=True))]
            for m in members
        ]
        header = [self._knobs[0].name, *(group.arms[each.strategy].label for each in followed)]
        return Table(": ".join(filter(None, (group.label, self._label()))), header, rows)

    def _map_table(self, group: StrategyGroup) -> Table:
        (xs, ys), winners = self._grids, self._map(group)
        columns = np.unique(np.linspace(0, len(xs) - 1, _WIDEST_MAP).round().astype(int))
        lines = np.unique(np.linspace(0, len(ys) - 1, 11).round().astype(int))[::-1]
        write_x, write_y = ColumnFormat(xs.tolist(), 4), ColumnFormat(ys[lines].tolist(), 4)
        rows = [
            [write_y(float(ys[y])), "".join((_LETTERS * 99 + "·")[winner] for winner in winners[y, columns])]
            for y in lines
        ]
        across = f"{self._knobs[0].name} from {write_x(xs[0])} to {write_x(xs[-1])}"
        title = ": ".join(filter(None, (group.label, "The best strategy")))
        return Table(title, [self._knobs[1].name, across], rows, text_columns=frozenset({1}))
