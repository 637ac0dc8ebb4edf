"""Present the base case."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from sojourn.analysis.cea.base_case import BaseCase
from sojourn.analysis.cea.incremental import Entry, IncrementalAnalysis
from sojourn.analysis.formatting import format_columns, join_parts, json_number
from sojourn.analysis.selection import arm_title
from sojourn.render.sheets import Sheet
from sojourn.render.text import TextBlock, TextTable
from sojourn.results import incremental
from sojourn.results.base import Result
from sojourn.results.factors import arm_json
from sojourn.results.headings import run_heading
from sojourn.results.parts import part_increment_tables, parts_tables


class RunResult(Result):
    """The base case: totals, the frontier, ICERs, net benefit and the winner."""

    def __init__(self, base_case: BaseCase) -> None:
        super().__init__(base_case.model)
        self._base_case = base_case
        self._payoffs = [payoff.name for payoff in base_case.model.program.payoffs]

    def _row_json(self, entry: Entry) -> dict[str, Any]:
        row = incremental.entry_json(self._base_case.incremental, entry)
        if self._base_case.undiscounted:
            totals = map(json_number, self._base_case.undiscounted_totals(entry))
            row["undiscounted"] = dict(zip(self._payoffs, totals, strict=True))
        return row

    def _json(self) -> dict[str, Any]:
        base_case = self._base_case
        record = incremental.results_json(base_case.incremental, self._row_json)
        record |= incremental.options_json(self._model, base_case.options_taken)
        if base_case.by_state:
            record["by_state"] = [
                arm_json(self._model.program, row.arm)
                | {"chain": row.chain, "state": row.state}
                | {"payoffs": dict(zip(self._payoffs, map(json_number, row.accounts), strict=False))}
                | {"parts": incremental.parts_json(self._model.program, row.accounts)}
                for row in base_case.by_state
            ]
        return record

    def _sheets(self) -> Sequence[Sheet]:
        results, by_state = self._results_sheet(), self._base_case.by_state
        if not by_state:
            return [results]
        rows = [[row.arm.subgroup, row.arm.strategy, row.chain, row.state, *row.accounts] for row in by_state]
        names = [account.name for account in self._model.program.accounts]
        return [Sheet("By state", ["subgroup", "strategy", "chain", "state", *names], rows), results]

    def _results_sheet(self) -> Sheet:
        base_case = self._base_case
        sheet = incremental.results_sheet(base_case.incremental)
        if not base_case.undiscounted:
            return sheet
        pairs = zip(sheet.rows, base_case.incremental.entries, strict=True)
        rows = [[*row, *map(json_number, base_case.undiscounted_totals(entry))] for row, entry in pairs]
        return replace(sheet, header=[*sheet.header, *(f"{name}_undiscounted" for name in self._payoffs)], rows=rows)

    def _blocks(self) -> Sequence[TextBlock]:
        analysis = self._base_case.incremental
        blocks: list[TextBlock] = [run_heading(self._model), incremental.totals_table(analysis)]
        blocks += self._undiscounted_table(analysis) + parts_tables(analysis)
        if self._base_case.by_state:
            blocks.append(self._state_table())
        blocks += incremental.outcomes_table(analysis)
        blocks += incremental.frontier_table(analysis) + incremental.comparator_table(analysis)
        blocks += incremental.differences_table(analysis) + part_increment_tables(analysis)
        blocks += incremental.option_sentences(self._model, self._base_case.options_taken)
        return blocks + incremental.winners_table(analysis)

    def _undiscounted_table(self, analysis: IncrementalAnalysis) -> list[TextBlock]:
        if not self._base_case.undiscounted:
            return []
        cells = format_columns([self._base_case.undiscounted_totals(entry) for entry in analysis.entries])
        title = f"Undiscounted totals {incremental.cohort_phrase(analysis)}"
        return [incremental.strategy_table(analysis, title, [each.label for each in analysis.program.payoffs], cells)]

    def _state_table(self) -> TextTable:
        rows = [row for row in self._base_case.by_state if row.state or any(row.accounts)]
        totals = [row.accounts[: len(self._payoffs)] for row in rows]
        lines: list[Sequence[str] | str] = []
        last_arm = None
        for row, cells in zip(rows, format_columns(totals), strict=True):
            if row.arm is not last_arm and (title := arm_title(self._model, row.arm)):
                lines.append(title)
            lines.append([join_parts(".", row.chain, row.state) or "(at the start)", *cells])
            last_arm = row.arm
        labels = [payoff.label for payoff in self._model.program.payoffs]
        return TextTable("By state, with what is paid on the branches out of it", ["State", *labels], lines)
