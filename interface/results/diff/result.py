"""Present a diff as JSON and as sheets."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

from sojourn.analysis.cea.rows import StrategyResult
from sojourn.analysis.diff.changes import Change, format_path
from sojourn.analysis.diff.diff import Diff
from sojourn.analysis.diff.steps import DiffStep
from sojourn.analysis.diff.version_results import POOLED, ArmKey, GroupDecision, GroupKey
from sojourn.analysis.formatting import json_number
from sojourn.grammar.diagnostics import Diagnostic
from sojourn.render.output import PathLike, check_writable
from sojourn.render.sheets import CellValue, Sheet
from sojourn.render.text import TextBlock
from sojourn.results.base import Result
from sojourn.results.diff.summary import summary_blocks
from sojourn.results.incremental import row_json

_SIDES = ("old", "new")
_ARM_COLUMNS = ("subgroup", "strategy")
_STANDING_COLUMNS = ("status", "icer", "icer_against", "net_benefit", "best")
_CHANGE_COLUMNS = ("kind", "where", "old", "new", "old_file", "old_line", "new_file", "new_line")


class DiffResult(Result):
    """What changed in meaning between two versions of a model, and what each change did to the results."""

    def __init__(self, diff: Diff) -> None:
        super().__init__(diff.new, diff.warnings)
        self._diff = diff

    @property
    def diagnostics(self) -> tuple[Diagnostic, ...]:
        """The warnings of both versions and of the comparison, each once."""
        both = (*self._diff.old.diagnostics, *super().diagnostics)
        return tuple({str(diagnostic): diagnostic for diagnostic in both}.values())

    def save(self, path: PathLike) -> None:
        """Write the results as `.csv`, or every table as `.xlsx`. Neither version's files are overwritten."""
        check_writable(path, self._diff.old.files)
        super().save(path)

    def _blocks(self) -> Sequence[TextBlock]:
        return summary_blocks(self._diff)

    def _json(self) -> dict[str, Any]:
        diff = self._diff
        change_numbers = {change: index for index, change in enumerate(diff.changes)}
        return {
            **({"people": diff.simulation.people, "seed": diff.simulation.seed} if diff.simulation else {}),
            "changes": [_change_json(change) for change in diff.changes],
            "wording": [_change_json(change) for change in diff.wording],
            "results": [self._result_json(arm) for arm in diff.differences],
            "decisions": [
                _group_json(group) | {"old": _decision_json(old), "new": _decision_json(new)}
                for group, (old, new) in diff.decisions.items()
            ],
            "options": [asdict(change) | {"at": list(change.at)} for change in diff.option_changes],
            "steps": [_step_json(step, change_numbers) for step in diff.steps],
        }

    def _result_json(self, arm: ArmKey) -> dict[str, Any]:
        diff = self._diff
        old, new, differences = diff.before.rows.get(arm), diff.after.rows.get(arm), diff.differences[arm]
        record = _arm_json(arm, new or diff.before.rows[arm])
        record |= {"old": old and _row_json(old), "new": new and _row_json(new)}
        record["difference"] = _plain_values(differences) | diff.after.outcomes_minus(diff.before, arm)
        if diff.simulation:
            record["se"] = {name: diff.standard_errors[arm, name] for name in differences}
        return record

    def _sheets(self) -> Sequence[Sheet]:
        changes = _changes_sheet("Changes", self._diff.changes), _changes_sheet("Wording", self._diff.wording)
        return [_results_sheet(self._diff), _decisions_sheet(self._diff), _steps_sheet(self._diff), *changes]


def _results_sheet(diff: Diff) -> Sheet:
    rows: list[list[CellValue]] = []
    for arm, differences in diff.differences.items():
        old, new = diff.before.rows.get(arm), diff.after.rows.get(arm)
        label = (new or diff.before.rows[arm]).label
        for name in (new.payoffs if new else {}) | (old.payoffs if old else {}):
            totals = [row.payoffs.get(name) if row else None for row in (old, new)]
            rows.append([*arm, label, name, *totals, differences.get(name), diff.standard_errors.get((arm, name))])
        gaps = diff.after.outcomes_minus(diff.before, arm)
        for name in (new.outcomes if new else {}) | (old.outcomes if old else {}):
            values = [row.outcomes.get(name) if row else None for row in (old, new)]
            rows.append([*arm, label, name, *values, gaps.get(name), None])
    return Sheet("Results", [*_ARM_COLUMNS, "label", "payoff", *_SIDES, "difference", "se"], rows)


def _decisions_sheet(diff: Diff) -> Sheet:
    rows = []
    for arm in diff.differences:
        sides = [_row_json(side.rows[arm]) if arm in side.rows else {} for side in (diff.before, diff.after)]
        rows.append([*arm, *(side.get(key) for key in _STANDING_COLUMNS for side in sides)])
    return Sheet("Decisions", [*_ARM_COLUMNS, *(f"{side}_{key}" for key in _STANDING_COLUMNS for side in _SIDES)], rows)


def _steps_sheet(diff: Diff) -> Sheet:
    rows: list[list[CellValue]] = []
    for number, step in enumerate(diff.steps, 1):
        for arm, row in step.after.rows.items():
            differences = step.differences(arm)
            standing = list(map(_row_json(row).get, _STANDING_COLUMNS))
            for name, total in row.payoffs.items():
                rows.append([number, step.label, *arm, name, total, differences.get(name), *standing])
    return Sheet("Steps", ["step", "label", *_ARM_COLUMNS, "payoff", "total", "difference", *_STANDING_COLUMNS], rows)


def _changes_sheet(name: str, changes: Sequence[Change]) -> Sheet:
    records = [_change_json(change) | {"where": format_path(change.where)} for change in changes]
    return Sheet(name, _CHANGE_COLUMNS, [list(record.values()) for record in records])


def _step_json(step: DiffStep, change_numbers: Mapping[Change, int]) -> dict[str, Any]:
    results = [
        _arm_json(arm, row) | _row_json(row) | {"difference": _plain_values(step.differences(arm))}
        for arm, row in step.after.rows.items()
    ]
    return {"label": step.label, "changes": [change_numbers[change] for change in step.changes], "results": results}


def _change_json(change: Change) -> dict[str, Any]:
    values: list[object] = [change.kind, list(change.where), change.old, change.new]
    for span in (change.old_span, change.new_span):
        values += (span.source.name, span.line) if span.source.text else (None, None)
    return dict(zip(_CHANGE_COLUMNS, values, strict=True))


def _group_json(group: GroupKey) -> dict[str, Any]:
    return {"subgroup": None, "pooled": True} if group == POOLED else {"subgroup": group}


def _arm_json(arm: ArmKey, row: StrategyResult) -> dict[str, Any]:
    return _group_json(arm[0]) | {"strategy": row.strategy, "label": row.label}


def _row_json(row: StrategyResult) -> dict[str, Any]:
    """A strategy's totals and standing, without its names."""
    return {key: value for key, value in row_json(row).items() if key not in (*_ARM_COLUMNS, "label")}


def _plain_values(values: Mapping[str, float]) -> dict[str, float | None]:
    return {name: json_number(value) for name, value in values.items()}


def _decision_json(decision: GroupDecision | None) -> dict[str, list[str]] | None:
    if decision is None:
        return None
    return {"best": [row.strategy for row in decision.best], "frontier": [row.strategy for row in decision.frontier]}
