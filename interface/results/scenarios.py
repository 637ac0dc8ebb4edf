"""The base case and every scenario, side by side."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from sojourn.analysis.cea.groups import base_case_groups
from sojourn.analysis.formatting import figures
from sojourn.analysis.selection import Names, select_arms
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.grammar.diagnostics import Diagnostic
from sojourn.render.sheets import Sheet
from sojourn.render.text import Block, Table
from sojourn.results.base import Result
from sojourn.results.headings import run_heading
from sojourn.results.standings import Standings, icer_cell


class ScenariosResult(Result):
    """`cases` holds the base case, then each scenario."""

    def __init__(
        self,
        cases: Sequence[CheckedModel],
        warnings: Sequence[Diagnostic],
        strategy: Names,
        subgroup: Names,
        against: str | None,
    ) -> None:
        super().__init__(cases[0])
        self._warnings += warnings
        shown = {arm.strategy for arm in select_arms(cases[0], strategy, subgroup)}
        self._cases = [
            (name, Standings(base_case_groups(case, select_arms(case, None, subgroup)), shown, against))
            for name, case in zip([None, *cases[0].declarations.scenarios], cases, strict=True)
        ]

    def _label(self, name: str | None) -> str:
        return self._model.declarations.scenarios[name].title if name else "Base case"

    def _json(self) -> dict[str, Any]:
        return {"scenarios": [{"scenario": n, "label": self._label(n), **case.json()} for n, case in self._cases]}

    def _sheets(self) -> Sequence[Sheet]:
        sheets = [(name, case.sheet()) for name, case in self._cases]
        rows = [[name, *row] for name, sheet in sheets for row in sheet.rows]
        return [Sheet("Scenarios", ["scenario", *sheets[0][1].header], rows)]

    def _blocks(self) -> Sequence[Block]:
        base, labels = self._cases[0][1], [self._label(name) for name, _ in self._cases]
        across = list(zip(*(case.lines for _, case in self._cases), strict=True))
        blocks: list[Block] = [run_heading(self._model)]
        for payoff in base.program.payoffs:
            totals = figures([[line.row.payoffs[payoff.name]] for lines in across for line in lines])
            cells = [[cell for (cell,) in totals[i : i + len(labels)]] for i in range(0, len(totals), len(labels))]
            blocks.append(base.table(f"{payoff.label} {base.whom()}", labels, cells))
        if base.priced and len(base.lines[0].rivals) > 1:
            icers = [
                [icer_cell(case, line) for (_, case), line in zip(self._cases, lines, strict=True)] for lines in across
            ]
            blocks.append(
                base.table(f"ICER against {base.against}" if base.against else "ICER on the frontier", labels, icers)
            )
        winners = [[names for _, names in case.winners()] for _, case in self._cases]
        if winners[0] and len(set(map(len, winners))) == 1:
            rows = [[group.label or "All", *names] for (group, _), *names in zip(base.winners(), *winners, strict=True)]
            text = frozenset(range(len(labels) + 1))
            blocks.append(Table("The best strategy", ["Subgroup", *labels], rows, text_columns=text))
        return blocks
