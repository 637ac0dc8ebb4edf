"""Two versions of a model, compared."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from sojourn.analysis.cea.rows import StrategyResult
from sojourn.analysis.diff.changes import KEYS, Change
from sojourn.analysis.diff.diff import Account
from sojourn.analysis.diff.version_results import POOLED, ArmKey, SimulationSettings, VersionResults
from sojourn.analysis.errors import whole_number
from sojourn.analysis.formatting import plain
from sojourn.analysis.simulation.people import check_people
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.grammar.diagnostics import Diagnostic
from sojourn.render.output import PathLike, check_writable
from sojourn.render.sheets import Sheet, Value
from sojourn.render.text import Block
from sojourn.results.base import Result
from sojourn.results.diff.summary import summary

_PEOPLE = 20_000
_SIDES = ("old", "new")


class DiffResult(Result):
    def __init__(self, old: CheckedModel, new: CheckedModel, people: int | None, seed: int) -> None:
        super().__init__(new)
        sample = SimulationSettings(check_people(_PEOPLE if people is None else people), whole_number("seed", seed, 0))
        self._old = old
        self._account = Account(old, new, None if old.solved and new.solved else sample)
        self._warnings += self._account.warnings

    @property
    def diagnostics(self) -> tuple[Diagnostic, ...]:
        both = (*self._old.diagnostics, *super().diagnostics)
        return tuple({str(diagnostic): diagnostic for diagnostic in both}.values())

    def save(self, path: PathLike) -> None:
        check_writable(path, self._old.files)
        super().save(path)

    def _blocks(self) -> Sequence[Block]:
        return summary(self._account)

    def _json(self) -> dict[str, Any]:
        account = self._account
        number = {change: index for index, change in enumerate(account.changes)}
        steps = [
            {
                "label": step.label,
                "changes": [number[change] for change in step.changes],
                "results": [
                    _named(place, row) | _standing(row) | {"difference": _plain(step.after.less(step.before, place))}
                    for place, row in step.after.rows.items()
                ],
            }
            for step in account.steps
        ]
        return {
            **({"people": account.sample.people, "seed": account.sample.seed} if account.sample else {}),
            "changes": [change.to_dict() for change in account.changes],
            "wording": [change.to_dict() for change in account.wording],
            "results": [self._result(place) for place in account.places],
            "decisions": [
                _group(group) | {"old": _decision(account.before, group), "new": _decision(account.after, group)}
                for group in account.groups
            ],
            "options": [flip._asdict() for flip in account.options],
            "steps": steps,
        }

    def _result(self, place: ArmKey) -> dict[str, Any]:
        account = self._account
        old, new = account.before.rows.get(place), account.after.rows.get(place)
        gaps = account.after.less(account.before, place)
        found = _named(place, new or account.before.rows[place])
        found |= {"old": old and _standing(old), "new": new and _standing(new), "difference": _plain(gaps)}
        return found | ({"se": {name: account.errors[place, name] for name in gaps}} if account.sample else {})

    def _sheets(self) -> Sequence[Sheet]:
        account = self._account
        results: list[list[Value]] = []
        for place in account.places:
            old, new = account.before.rows.get(place), account.after.rows.get(place)
            gaps, label = account.after.less(account.before, place), (new or account.before.rows[place]).label
            for name in (new.payoffs if new else {}) | (old.payoffs if old else {}):
                totals = [row.payoffs.get(name) if row else None for row in (old, new)]
                results.append([*place, label, name, *totals, gaps.get(name), account.errors.get((place, name))])
        standing = ["status", "icer", "icer_against", "net_benefit", "best"]
        decisions = [
            [*place, *(rows[place].to_dict()[key] if place in rows else None for key in standing for rows in sides)]
            for sides in [(account.before.rows, account.after.rows)]
            for place in account.places
        ]
        steps = [
            [number, step.label, *place, name, total, gaps.get(name), *map(own.get, standing)]
            for number, step in enumerate(account.steps, 1)
            for place, row in step.after.rows.items()
            for gaps, own in [(step.after.less(step.before, place), row.to_dict())]
            for name, total in row.payoffs.items()
        ]
        arm = ["subgroup", "strategy"]
        return [
            Sheet("Results", [*arm, "label", "payoff", *_SIDES, "difference", "se"], results),
            Sheet("Decisions", [*arm, *(f"{side}_{key}" for key in standing for side in _SIDES)], decisions),
            Sheet("Steps", ["step", "label", *arm, "payoff", "total", "difference", *standing], steps),
            _change_sheet("Changes", account.changes),
            _change_sheet("Wording", account.wording),
        ]


def _change_sheet(name: str, changes: Sequence[Change]) -> Sheet:
    return Sheet(name, KEYS, [list((change.to_dict() | {"where": change.path}).values()) for change in changes])


def _group(group: str | None) -> dict[str, Any]:
    return {"subgroup": None, "pooled": True} if group == POOLED else {"subgroup": group}


def _named(place: ArmKey, row: StrategyResult) -> dict[str, Any]:
    return _group(place[0]) | {"strategy": row.strategy, "label": row.label}


def _standing(row: StrategyResult) -> dict[str, Any]:
    return {key: value for key, value in row.to_dict().items() if key not in ("subgroup", "strategy", "label")}


def _plain(gaps: dict[str, float]) -> dict[str, float | None]:
    return {name: plain(gap) for name, gap in gaps.items()}


def _decision(figures: VersionResults, group: str | None) -> dict[str, list[str]] | None:
    found = {"best": figures.best(group), "frontier": figures.frontier(group)}
    return {key: [row.strategy for row in rows] for key, rows in found.items()} if figures.rivals(group) else None
