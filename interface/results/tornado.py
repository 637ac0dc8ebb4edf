"""One-way sensitivity analysis: each param at the two ends of its range."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from sojourn.analysis.cea.groups import StrategyGroup, base_case_groups
from sojourn.analysis.errors import CallError
from sojourn.analysis.formatting import ColumnFormat, amount, plain
from sojourn.analysis.selection import Names, select_arms
from sojourn.analysis.sensitivity.outcomes import NET_BENEFIT, OutcomeMeasure, choose_outcome
from sojourn.analysis.sensitivity.parameters import (
    ParameterRange,
    moved_alone,
    parameter_ranges,
    partners_note,
    run_parameter_sets,
)
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.grammar.diagnostics import ModelError, error
from sojourn.grammar.wording import joined, plural
from sojourn.render.output import PathLike
from sojourn.render.plots import plot_data as plots
from sojourn.render.sheets import Sheet
from sojourn.render.text import Block, Table
from sojourn.results.base import Result
from sojourn.results.headings import run_heading
from sojourn.results.standings import QUADRANTS, icer_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class _End:
    """`quadrant` is given for an ICER only."""

    member: int
    setting: float
    valid: bool
    value: float | None
    quadrant: str | None
    winners: frozenset[int]


@dataclass(frozen=True)
class _Bar:
    parameter: ParameterRange
    base: _End
    low: _End
    high: _End

    def note(self, end: _End) -> str:
        """Why this end is no plain bar."""
        if not end.valid:
            return "invalid"
        return QUADRANTS.get(end.quadrant, end.quadrant) if end.quadrant and end.quadrant != self.base.quadrant else ""

    @property
    def changes_quadrant(self) -> bool:
        return any(end.valid and self.note(end) for end in (self.low, self.high))

    @property
    def changes_winner(self) -> bool:
        return any(end.winners and end.winners.isdisjoint(self.base.winners) for end in (self.low, self.high))

    @property
    def swing(self) -> float:
        values = [end.value for end in (self.base, self.low, self.high) if end.value is not None and not self.note(end)]
        return max(values, default=0) - min(values, default=0)


class TornadoResult(Result):
    def __init__(
        self,
        model: CheckedModel,
        on: str | None,
        strategy: str | None,
        against: str | None,
        subgroup: Names,
        top: int,
    ) -> None:
        super().__init__(model)
        if top < 1:
            raise CallError("A tornado needs at least one bar.", "Ask for 1 or more.")
        arms, self._top = select_arms(model, None, subgroup), top
        bases = base_case_groups(model, arms)
        if len(bases) > 1 and bases[0].can_decide and not bases[-1].can_decide:
            bases.pop()  # subgroups that differ in their willingness to pay have no pooled net benefit
        followed = [choose_outcome(base, on, strategy, against) for base in bases]
        parameters = parameter_ranges(model)
        if not parameters:
            hint = "Give the params a range, as in `param price = 1200 range ±30%`, or a distribution."
            raise ModelError(error("no-range", "No param that the results depend on has a range.", hint=hint))
        runs = run_parameter_sets(
            model, arms, [[], *([(each, end)] for each in parameters for end in (each.low, each.high))]
        )
        self._warnings += [*runs.warnings, *moved_alone(model, parameters)]
        self._panels: list[tuple[StrategyGroup, OutcomeMeasure, list[_Bar]]] = []
        for group, outcome in zip(runs.groups, followed, strict=False):
            base = _end(group, outcome, 0, 0.0, True)
            bars = [
                _Bar(each, base, *(_end(group, outcome, m, x, bool(runs.valid[m])) for m, x in ends))
                for number, each in enumerate(parameters)
                for ends in [((2 * number + 1, each.low), (2 * number + 2, each.high))]
            ]
            bars.sort(key=lambda bar: (not bar.changes_quadrant, bar.low.valid and bar.high.valid, -bar.swing))
            self._panels.append((group, outcome, bars))

    def plot(self, path: PathLike | None = None) -> Figure:
        """The widest bars, saved as .svg, .png or .pdf if a path is given."""

        def drawn(bar: _Bar, end: _End) -> plots.End:
            return plots.End(_setting(bar.parameter, end), None if bar.note(end) else end.value, bar.note(end))

        def label(parameter: ParameterRange) -> str:
            name = parameter.description if described and parameter.description else parameter.name
            return f"{name} (with {joined(parameter.moves_with, most=2)})" if parameter.moves_with else name

        panels, program = [], self._model.program
        described = all(bar.parameter.description for *_, bars in self._panels for bar in bars[: self._top])
        for group, outcome, bars in self._panels:
            base = bars[0].base
            shown = [
                plots.Bar(label(bar.parameter), drawn(bar, bar.low), drawn(bar, bar.high)) for bar in bars[: self._top]
            ]
            turns_at = 0.0 if outcome.on == NET_BENEFIT and outcome.against is not None else None
            if base.quadrant in QUADRANTS and group.wtp is not None:
                turns_at = float(group.wtp[0])
            unusual = base.quadrant not in (None, "costs_more_gains_more")
            title = outcome.title(group) + f" ({QUADRANTS.get(base.quadrant or '', base.quadrant)})" * unusual
            panels.append(plots.Tornado(title, base.value, shown, len(bars) - len(shown), turns_at))
        return self._figure(
            plots.TornadoPlot(run_heading(self._model), self._panels[0][1].label(program), panels), path
        )

    def _summaries(self) -> list[tuple[StrategyGroup, _Bar, dict[str, Any]]]:
        found = []
        for group, outcome, bars in self._panels:
            for bar in bars:
                column = bar.parameter.is_column
                summary = {
                    "param": bar.parameter.name,
                    "low": None if column else plain(bar.parameter.low),
                    "high": None if column else plain(bar.parameter.high),
                    "on": outcome.on,
                    "strategy": group.arms[outcome.strategy].strategy,
                    "against": None if outcome.against is None else group.arms[outcome.against].strategy,
                    **{f"value_{name}": plain(getattr(bar, name).value) for name in ("base", "low", "high")},
                    **{f"quadrant_{name}": getattr(bar, name).quadrant for name in ("base", "low", "high")},
                    "changes_quadrant": bar.changes_quadrant,
                    "changes_winner": bar.changes_winner,
                    "moves_with": list(bar.parameter.moves_with),
                }
                found.append((group, bar, summary))
        return found

    def _json(self) -> dict[str, Any]:
        def rows(group: StrategyGroup, end: _End) -> list[dict[str, Any]] | None:
            return [row.to_dict() for row in group.rows(end.member)] if end.valid else None

        bars = [
            {**group.key, **summary, "at_low": rows(group, bar.low), "at_high": rows(group, bar.high)}
            for group, bar, summary in self._summaries()
        ]
        return {"bars": bars}

    def _sheets(self) -> Sequence[Sheet]:
        summaries = self._summaries()
        rows = [
            [group.cell, *(each | {"moves_with": ", ".join(each["moves_with"])}).values()]
            for group, _, each in summaries
        ]
        return [Sheet("Tornado", ["subgroup", *summaries[0][2]], rows)]

    def _blocks(self) -> Sequence[Block]:
        blocks: list[Block] = [run_heading(self._model)]
        for group, outcome, bars in self._panels:
            shown, base = bars[: self._top], bars[0].base
            write = ColumnFormat([end.value for bar in shown for end in (bar.low, bar.high) if not bar.note(end)])
            rows = []
            for bar in shown:
                ends = (bar.low, bar.high)
                values = [
                    (bar.note(e) or write(e.value)) + " *"[bool(e.winners and e.winners.isdisjoint(base.winners))]
                    for e in ends
                ]
                rows.append([bar.parameter.name, *(_setting(bar.parameter, end) for end in ends), *values])
            at_base = icer_text(outcome.step(group, 0)) if base.quadrant else amount(base.value)
            if base.quadrant and base.quadrant not in QUADRANTS:
                at_base += f" ({amount(base.value)})"
            title = ". ".join(
                filter(None, (outcome.title(group), f"{outcome.label(group.program)}. Base case: {at_base}"))
            )
            blocks.append(Table(title, ["Param", "Low", "High", "At low ", "At high "], rows))
        bars = [bar for *_, own in self._panels for bar in own[: self._top]]
        notes = ["* Another strategy is the best there."] * any(bar.changes_winner for bar in bars)
        notes += ["Words mark an ICER that has left its quadrant."] * any(bar.changes_quadrant for bar in bars)
        if (left := len(self._panels[0][2]) - self._top) > 0:
            notes.append(f"`--top` shows the other {plural(left, 'param')}.")
        return [*blocks, " ".join(notes), partners_note([bar.parameter for bar in bars])]


def _end(group: StrategyGroup, outcome: OutcomeMeasure, member: int, setting: float, valid: bool) -> _End:
    quadrant = outcome.step(group, member).quadrant if valid and outcome.is_icer(group.program) else None
    return _End(member, setting, valid, outcome.value(group, member), quadrant, group.winners(member))


def _setting(parameter: ParameterRange, end: _End) -> str:
    return (
        parameter.setting(end.setting).removeprefix("its ")
        if parameter.is_column
        else ColumnFormat([end.setting], 4)(end.setting)
    )
