"""Totals, the frontier and the winners, as JSON rows and as tables: of the base case, a scenario or a PSA's means."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any

from sojourn.analysis.cea.groups import StrategyGroup, gain_label
from sojourn.analysis.cea.rows import Increment, StrategyResult, increment_between
from sojourn.analysis.formatting import amount, figures, plain
from sojourn.grammar.diagnostics import ModelError, error
from sojourn.render.sheets import Sheet, Value
from sojourn.render.text import Block, Table

_STATUS = {"dominated": "dominated", "extendedly_dominated": "ext. dominated"}
QUADRANTS = {"costs_more_gains_more": "dearer, better", "costs_less_gains_less": "cheaper, worse"}


@dataclass(frozen=True)
class Line:
    """A row, with its group and its place there."""

    row: StrategyResult
    group: StrategyGroup
    index: int
    rivals: list[StrategyResult]


class Standings:
    """Every strategy takes part in the comparison, also when only some are `shown`."""

    def __init__(self, groups: Sequence[StrategyGroup], shown: Collection[str], against: str | None = None) -> None:
        self.program, self.against = groups[0].program, against
        if against is not None:
            groups[0].index(against)
            if not self.program.comparison:
                hint = "Add a line such as `compare cost per qaly wtp 50_000`."
                raise ModelError(error("no-comparison", "The model does not say what to compare.", hint=hint))
        self.ranked = [(group, group.rows()) for group in groups]
        self.lines = [
            Line(row, group, index, rows)
            for group, rows in self.ranked
            for index, row in enumerate(rows)
            if row.strategy in shown
        ]

    @property
    def priced(self) -> bool:
        return self.program.comparison is not None and self.program.comparison.cost is not None

    def versus(self, line: Line) -> Increment:
        other = next(other for other in line.rivals if other.strategy == self.against)
        return increment_between(self.program, line.row.payoffs, other.payoffs, other.strategy)

    def row_json(self, line: Line) -> dict[str, Any]:
        found = line.row.to_dict()
        if self.against is not None:
            step, wtp = self.versus(line), line.row.wtp
            found["against"] = {
                "strategy": step.against,
                "cost": plain(step.cost) if self.priced else None,
                "effect": plain(step.effect),
                "icer": plain(step.icer) if self.priced else None,
                "net_benefit": None if wtp is None else plain(wtp * step.effect - step.cost),
                "quadrant": step.quadrant,
            }
        return found

    def json(self, row_json: Callable[[Line], dict[str, Any]] | None = None) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for line in self.lines:
            found.setdefault("pooled" if line.group.pooled else "results", []).append((row_json or self.row_json)(line))
        return found

    def sheet(self) -> Sheet:
        keys = ["status", "icer", "net_benefit", "best"] if self.program.comparison else []
        against = ["strategy", "cost", "effect", "icer", "net_benefit", "quadrant"] if self.against is not None else []
        rows: list[list[Value]] = []
        for line in self.lines:
            row = self.row_json(line)
            standing = [row[key] for key in keys] + [row["against"][key] for key in against]
            rows.append([line.group.cell, row["strategy"], row["label"], *row["payoffs"].values(), *standing])
        names = [payoff.name for payoff in self.program.payoffs]
        return Sheet(
            "Results", ["subgroup", "strategy", "label", *names, *keys, *(f"against_{k}" for k in against)], rows
        )

    def table(self, title: str, header: Sequence[str], cells: Sequence[Sequence[str] | None]) -> Table:
        """The cells of each line, or None to leave it out, under its subgroup's heading."""
        rows: list[Sequence[str] | str] = []
        group = None
        for line, own in zip(self.lines, cells, strict=True):
            if own is not None:
                rows += [line.group.label] * bool(line.group is not group and line.group.label)
                rows.append([line.row.label, *own])
                group = line.group
        return Table(title, ["Strategy", *header], rows)

    def whom(self) -> str:
        sizes = {self.program.inputs.base.scalar(line.group.arms[line.index].cohort.term) for line in self.lines}
        if len(sizes) > 1:
            return "for each cohort"
        return "per person" if sizes == {1} else f"for {amount(sizes.pop())} people"

    def totals_table(self) -> Table:
        cells = figures([list(line.row.payoffs.values()) for line in self.lines])
        return self.table(f"Totals {self.whom()}", [payoff.label for payoff in self.program.payoffs], cells)

    def frontier_table(self, title: str = "The frontier") -> list[Block]:
        if not self.priced or len(self.lines[0].rivals) < 2:
            return []
        rows = [line.row for line in self.lines]
        with_wtp = any(row.wtp is not None for row in rows)
        numbers = figures(
            [
                [*((r.increment.cost, r.increment.effect, r.icer) if r.increment else [None] * 3), r.net_benefit]
                for r in rows
            ]
        )
        cells = [
            [*own[:2], own[2] if row.increment else _STATUS.get(row.status or "", "cheapest"), *own[3 : 3 + with_wtp]]
            for row, own in zip(rows, numbers, strict=True)
        ]
        header = ["Added cost", gain_label(self.program), "ICER", *["Net benefit"] * with_wtp]
        note = "ext. dominated: a mix of two other strategies gives more for the money."
        extended = any(row.status == "extendedly_dominated" for row in rows)
        return [
            self.table(f"{title}: each strategy against the next cheaper one on it", header, cells),
            note * extended,
        ]

    def against_table(self) -> list[Block]:
        if self.against is None:
            return []
        label = next(row.label for row in self.lines[0].rivals if row.strategy == self.against)
        steps = [self.versus(line) for line in self.lines]
        numbers = figures([[step.cost, step.effect, step.icer] for step in steps])
        cells = [
            None if line.row.strategy == self.against else [*own, QUADRANTS.get(q, q)] if self.priced else own[1:2]
            for line, own, q in zip(self.lines, numbers, (step.quadrant for step in steps), strict=True)
        ]
        gain = gain_label(self.program)
        return [
            self.table(f"Against {label}", ["Added cost", gain, "ICER", "Quadrant"] if self.priced else [gain], cells)
        ]

    def winners(self) -> list[tuple[StrategyGroup, str]]:
        deciding = [(group, rows) for group, rows in self.ranked if group.can_decide and len(rows) > 1]
        return [(group, " or ".join(row.label for row in rows if row.best)) for group, rows in deciding]

    def criterion(self) -> str:
        """What makes a strategy the best, to follow that word."""
        comparison, wtps = self.program.comparison, {line.row.wtp for line in self.lines} - {None}
        assert comparison is not None
        if comparison.cost is None:
            return (
                f"for the {'most' if comparison.sign > 0 else 'least'} {self.program.payoffs[comparison.effect].label}"
            )
        return f"at a willingness to pay of {amount(wtps.pop())}" if len(wtps) == 1 else "at its willingness to pay"

    def winners_table(self) -> list[Block]:
        winners = [[group.label, names] for group, names in self.winners()]
        if not winners:
            return []
        if not winners[0][0]:
            return [f"Best {self.criterion()}: {winners[0][1]}."]
        return [Table(f"Best {self.criterion()}", ["Subgroup", "Strategy"], winners, text_columns=frozenset({1}))]


def icer_cell(standings: Standings, line: Line) -> str:
    """An ICER where it is the price of a gain, and otherwise what stands in its place."""
    if standings.against is None:
        return amount(line.row.icer) if line.row.increment else _STATUS.get(line.row.status or "", "cheapest")
    step = standings.versus(line)
    return "–" if line.row.strategy == standings.against else icer_text(step)


def icer_text(step: Increment) -> str:
    if step.quadrant in QUADRANTS:
        return amount(step.icer) + " (cheaper, worse)" * (step.cost < 0)
    return step.quadrant
