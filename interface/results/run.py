"""Present the base case."""

from collections.abc import Sequence
from typing import Any

from sojourn.analysis.cea.base_case import BaseCase
from sojourn.analysis.formatting import format_columns, join_parts, json_number
from sojourn.analysis.selection import arm_title
from sojourn.render.sheets import Sheet
from sojourn.render.text import TextBlock, TextTable
from sojourn.results import incremental
from sojourn.results.base import Result
from sojourn.results.headings import run_heading


class RunResult(Result):
    """The base case: totals, the frontier, ICERs, net benefit and the winner."""

    def __init__(self, base_case: BaseCase) -> None:
        super().__init__(base_case.model)
        self._base_case = base_case
        self._payoffs = [payoff.name for payoff in base_case.model.program.payoffs]

    def _json(self) -> dict[str, Any]:
        base_case = self._base_case
        record = incremental.results_json(base_case.incremental)
        record |= incremental.options_json(self._model, base_case.options_taken)
        if base_case.by_state:
            record["by_state"] = [
                {"subgroup": row.arm.subgroup, "strategy": row.arm.strategy, "chain": row.chain, "state": row.state}
                | {"payoffs": dict(zip(self._payoffs, map(json_number, row.payoffs), strict=True))}
                for row in base_case.by_state
            ]
        return record

    def _sheets(self) -> Sequence[Sheet]:
        results, by_state = incremental.results_sheet(self._base_case.incremental), self._base_case.by_state
        if not by_state:
            return [results]
        rows = [[row.arm.subgroup, row.arm.strategy, row.chain, row.state, *row.payoffs] for row in by_state]
        return [Sheet("By state", ["subgroup", "strategy", "chain", "state", *self._payoffs], rows), results]

    def _blocks(self) -> Sequence[TextBlock]:
        analysis = self._base_case.incremental
        blocks: list[TextBlock] = [run_heading(self._model), incremental.totals_table(analysis)]
        if self._base_case.by_state:
            blocks.append(self._state_table())
        blocks += incremental.frontier_table(analysis) + incremental.comparator_table(analysis)
        blocks += incremental.option_sentences(self._model, self._base_case.options_taken)
        return blocks + incremental.winners_table(analysis)

    def _state_table(self) -> TextTable:
        rows = [row for row in self._base_case.by_state if row.state or any(row.payoffs)]
        lines: list[Sequence[str] | str] = []
        last_arm = None
        for row, cells in zip(rows, format_columns([row.payoffs for row in rows]), strict=True):
            if row.arm is not last_arm and (title := arm_title(self._model, row.arm)):
                lines.append(title)
            lines.append([join_parts(".", row.chain, row.state) or "(at the start)", *cells])
            last_arm = row.arm
        labels = [payoff.label for payoff in self._model.program.payoffs]
        return TextTable("By state, with what is paid on the branches out of it", ["State", *labels], lines)
