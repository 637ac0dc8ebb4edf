"""The values of a param at which the decision turns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sojourn.analysis.cea.groups import StrategyGroup, base_case_groups, require_decision
from sojourn.analysis.errors import CallError
from sojourn.analysis.formatting import amount
from sojourn.analysis.selection import Names, select_arms
from sojourn.analysis.sensitivity.parameters import (
    Limits,
    ParameterRange,
    grid_values,
    moved_alone,
    parameter_range,
    partners_note,
    run_parameter_sets,
)
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.grammar.diagnostics import warning
from sojourn.render.sheets import Sheet
from sojourn.render.text import Block, Table
from sojourn.results.base import Result
from sojourn.results.headings import run_heading
from sojourn.runtime.arrays import Array, Mask
from sojourn.runtime.ir.program import Arm
from sojourn.runtime.methods.thresholds import Crossing, crossings

_GRID = 1025


@dataclass(frozen=True)
class _Search:
    """`stepwise`: the param takes whole cycles only. `winners` is the best strategies all along each group's grid."""

    parameter: ParameterRange
    stepwise: bool
    complete: bool
    crossings: list[Crossing]
    winners: Mask

    def value(self, crossing: Crossing) -> float:
        return crossing.high if self.stepwise else (crossing.low + crossing.high) / 2


class ThresholdResult(Result):
    def __init__(self, model: CheckedModel, params: Mapping[str, Limits], subgroup: Names) -> None:
        super().__init__(model)
        if not params:
            raise CallError("Say which param.", "Write `--param price`.")
        arms = select_arms(model, None, subgroup)
        self._groups = require_decision(base_case_groups(model, arms), "A threshold")
        self._searches = [self._search(arms, parameter_range(model, name, limits)) for name, limits in params.items()]
        self._warnings += moved_alone(model, [search.parameter for search in self._searches])

    def _search(self, arms: Sequence[Arm], moved: ParameterRange) -> _Search:
        warnings = []

        def winners(values: Array) -> Mask:
            runs = run_parameter_sets(self._model, arms, [[(moved, value)] for value in values.tolist()])
            warnings.append(runs.warnings)
            return np.stack([group.best for group in runs.groups if group.can_decide])

        values, stepwise = grid_values(self._model, moved, _GRID)
        best = winners(values)
        found = crossings(values, best, None if stepwise else winners)
        self._warnings += next(filter(None, warnings), [])
        valid = best.any(axis=(0, 1))
        if len(crossings(values[valid], best[:, :, valid], None)) > len(crossings(values, best, None)):
            message = f"The best strategy changes somewhere among the values of `{moved.name}` that are invalid."
            self._warnings.append(warning("invalid-run", message, hint="`sojourn sweep` shows both sides."))
        return _Search(
            moved, stepwise, bool(valid.all()), found, np.asarray(best[:, :, valid].all(axis=2) & valid.any())
        )

    def _rows(self) -> list[tuple[StrategyGroup, dict[str, Any]]]:
        return [
            (group, {"param": search.parameter.name, "value": search.value(crossing)} | sides)
            for search in self._searches
            for crossing in search.crossings
            for group in [self._groups[crossing.group]]
            for sides in [{"below": group.arms[crossing.below].strategy, "above": group.arms[crossing.above].strategy}]
        ]

    def _json(self) -> dict[str, Any]:
        parameters = [search.parameter for search in self._searches]
        return {
            "thresholds": [group.key | row for group, row in self._rows()],
            "ranges": [{"param": each.name, "low": each.low, "high": each.high} for each in parameters],
            "moves_with": {each.name: list(each.moves_with) for each in parameters},
        }

    def _sheets(self) -> Sequence[Sheet]:
        rows = [[group.cell, *row.values()] for group, row in self._rows()]
        return [Sheet("Thresholds", ["subgroup", "param", "value", "below", "above"], rows)]

    def _blocks(self) -> Sequence[Block]:
        note = partners_note([search.parameter for search in self._searches])
        return [run_heading(self._model), *map(self._table, self._searches), note]

    def _table(self, search: _Search) -> Table:
        moved = search.parameter
        write = moved.setting if moved.is_column else amount
        rows = []
        for number, group in enumerate(self._groups):
            labels, name = [arm.label for arm in group.arms], group.label or "All"
            own = [crossing for crossing in search.crossings if crossing.group == number]
            rows += [[name, write(search.value(c)), f"{labels[c.below]} → {labels[c.above]}"] for c in own]
            if not own:
                always = " or ".join(labels[index] for index in np.flatnonzero(search.winners[number]))
                where = "throughout" if search.complete else "wherever the model is valid"
                rows.append([name, "none", f"{always}, {where}" if always else "see the warnings"])
        base = f" (base case {amount(moved.base)})" * (not moved.is_column)
        title = f"Thresholds of {moved.name} from {write(moved.low)} to {write(moved.high)}{base}"
        sides = "The best below → " + ("from there on" if search.stepwise else "above")
        return Table(title, ["Subgroup", "Threshold", sides], rows, labels=2, text_columns=frozenset({2}))
