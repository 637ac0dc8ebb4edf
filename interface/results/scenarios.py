"""Present a scenario analysis."""

from typing import Any

from sojourn.analysis.formatting import ColumnFormat
from sojourn.analysis.sensitivity.scenarios import Scenarios
from sojourn.render.sheets import Sheet
from sojourn.render.text import TextBlock, TextTable
from sojourn.results import incremental
from sojourn.results.base import Result
from sojourn.results.headings import run_heading


class ScenariosResult(Result):
    """The base case and every scenario, side by side."""

    def __init__(self, scenarios: Scenarios) -> None:
        super().__init__(scenarios.model, scenarios.warnings)
        self._cases = scenarios.cases
        declared = scenarios.model.declarations.scenarios
        self._labels = [declared[name].title if name else "Base case" for name in self._cases]

    def _json(self) -> dict[str, Any]:
        scenarios = [
            {"scenario": name, "label": label, **incremental.results_json(case)}
            for (name, case), label in zip(self._cases.items(), self._labels, strict=True)
        ]
        return {"scenarios": scenarios}

    def _sheets(self) -> list[Sheet]:
        sheets = {name: incremental.results_sheet(case) for name, case in self._cases.items()}
        rows = [[name, *row] for name, sheet in sheets.items() for row in sheet.rows]
        return [Sheet("Scenarios", ["scenario", *sheets[None].header], rows)]

    def _blocks(self) -> list[TextBlock]:
        base, cases = self._cases[None], list(self._cases.values())
        by_strategy = list(zip(*(case.entries for case in cases), strict=True))
        blocks: list[TextBlock] = [run_heading(self._model)]
        for payoff in base.program.payoffs:
            totals = [[entry.row.payoffs[payoff.name] for entry in entries] for entries in by_strategy]
            write = ColumnFormat(total for row in totals for total in row)
            cells = [[write(total) for total in row] for row in totals]
            title = f"{payoff.label} {incremental.cohort_phrase(base)}"
            blocks.append(incremental.strategy_table(base, title, self._labels, cells))
        for outcome in base.program.outcomes:
            values = [[entry.row.outcomes[outcome.name] for entry in entries] for entries in by_strategy]
            write = ColumnFormat(value for row in values for value in row)
            cells = [[write(value) for value in row] for row in values]
            blocks.append(incremental.strategy_table(base, outcome.label, self._labels, cells))
        if base.has_icers:
            icers = [list(map(incremental.icer_cell, cases, entries)) for entries in by_strategy]
            title = f"ICER against {base.against}" if base.against else "ICER on the frontier"
            blocks.append(incremental.strategy_table(base, title, self._labels, icers))
        winners = [[labels for _, labels in incremental.winner_labels(case)] for case in cases]
        if winners[0] and len(set(map(len, winners))) == 1:
            rows = [[group.label or "All", *labels] for (group, _), *labels in zip(base.winners, *winners, strict=True)]
            text_columns = frozenset(range(len(cases) + 1))
            blocks.append(TextTable("The best strategy", ["Subgroup", *self._labels], rows, text_columns=text_columns))
        return blocks
