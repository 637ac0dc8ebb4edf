"""Present a threshold analysis."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sojourn.analysis.cea.groups import StrategyGroup
from sojourn.analysis.formatting import format_amount
from sojourn.analysis.sensitivity.threshold import Thresholds, ThresholdSearch
from sojourn.render.sheets import Sheet
from sojourn.render.text import TextBlock, TextTable
from sojourn.results.base import Result
from sojourn.results.headings import run_heading
from sojourn.results.labels import group_json, partners_note


class ThresholdResult(Result):
    """Every value of each param at which the best strategy changes."""

    def __init__(self, thresholds: Thresholds) -> None:
        super().__init__(thresholds.model, thresholds.warnings)
        self._groups, self._searches = thresholds.groups, thresholds.searches
        self._parameters = [search.parameter for search in thresholds.searches]

    def _rows(self) -> Iterator[tuple[StrategyGroup, dict[str, Any]]]:
        for search in self._searches:
            for crossing in search.crossings:
                group = self._groups[crossing.group]
                below, above = group.arms[crossing.below].strategy, group.arms[crossing.above].strategy
                value = search.value(crossing)
                yield group, {"param": search.parameter.name, "value": value, "below": below, "above": above}

    def _json(self) -> dict[str, Any]:
        return {
            "thresholds": [group_json(group) | row for group, row in self._rows()],
            "ranges": [{"param": param.name, "low": param.low, "high": param.high} for param in self._parameters],
            "moves_with": {param.name: list(param.moves_with) for param in self._parameters},
        }

    def _sheets(self) -> Sequence[Sheet]:
        header = ["subgroup", "param", "value", "below", "above"]
        partners = {param.name: ", ".join(param.moves_with) for param in self._parameters}
        if any(partners.values()):
            header.append("moves_with")
        records = (row | {"subgroup": group.name, "moves_with": partners[row["param"]]} for group, row in self._rows())
        return [Sheet("Thresholds", header, [[record[key] for key in header] for record in records])]

    def _blocks(self) -> Sequence[TextBlock]:
        return [run_heading(self._model), *map(self._table, self._searches), partners_note(self._parameters)]

    def _table(self, search: ThresholdSearch) -> TextTable:
        parameter = search.parameter
        write = parameter.setting if parameter.is_column else format_amount
        rows = []
        for number, group in enumerate(self._groups):
            labels, name = [arm.label for arm in group.arms], group.label or "All"
            crossings = [crossing for crossing in search.crossings if crossing.group == number]
            for crossing in crossings:
                change = f"{labels[crossing.below]} → {labels[crossing.above]}"
                rows.append([name, write(search.value(crossing)), change])
            if not crossings:
                always = " or ".join(labels[index] for index in np.flatnonzero(search.always_best[number]))
                where = "throughout" if search.all_valid else "wherever the model is valid"
                rows.append([name, "none", f"{always}, {where}" if always else "see the warnings"])
        title = f"Thresholds of {parameter.name} from {write(parameter.low)} to {write(parameter.high)}"
        if not parameter.is_column:
            title += f" (base case {format_amount(parameter.base)})"
        sides = "The best below → " + ("from there on" if search.stepwise else "above")
        return TextTable(title, ["Subgroup", "Threshold", sides], rows, labels=2, text_columns=frozenset({2}))
