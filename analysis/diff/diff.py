"""The changes, the results before and after, and the steps between them."""

from __future__ import annotations

import math
from dataclasses import replace

from sojourn.analysis.diff.changes import Change
from sojourn.analysis.diff.intermediate import IntermediateModels
from sojourn.analysis.diff.option_changes import flipped
from sojourn.analysis.diff.pairs import Pairing
from sojourn.analysis.diff.renames import with_new_arms, with_new_names, with_new_payoffs
from sojourn.analysis.diff.steps import DiffStep, Walk
from sojourn.analysis.diff.version_results import POOLED, ArmKey, SimulationSettings, VersionResults, errors
from sojourn.analysis.diff.versions import ModelVersion
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.grammar.diagnostics import Diagnostic, warning

_UNEXPLAINED = "the order of lines, or rounding"
_MOST_ERRORS = 6  # by which two simulations of one model may differ


class Account:
    """The list of changes is put to a test: the old version with all of them made must give the new one's results."""

    def __init__(self, old: CheckedModel, new: CheckedModel, sample: SimulationSettings | None) -> None:
        self.old, self.new, self.sample = old, new, sample
        self.before, self.after = (VersionResults.of(side, sample, keep=True) for side in (old, new))
        self.warnings: list[Diagnostic] = []
        between, renames = self._between()
        self.changes = renames + between.pairing.changes
        self.options = flipped(self.old, new)
        self.wording = between.pairing.wording
        end = (between.run(frozenset(between.changed), keep=True) if between.changed else self.before) or self.after
        if end.agrees(self.after):
            end = self.after
        elif sample and self._is_chance(end, sample):
            # The order of branches decides which luck leads where. In the old order, people keep theirs.
            rows = {place: replace(end.rows[place], label=row.label) for place, row in self.after.rows.items()}
            end = self.after = replace(end, rows=rows)
        self.steps = Walk(between, self.before, end).steps
        if end is not self.after:
            self._own_up(end)
        self.errors = errors(self.before, self.after, sample.people) if sample else {}

    @property
    def places(self) -> list[ArmKey]:
        groups = self.groups
        return sorted(self.after.rows | self.before.rows, key=lambda place: groups.index(place[0]))

    @property
    def groups(self) -> list[str | None]:
        return sorted(dict.fromkeys(self.after.groups + self.before.groups), key=lambda group: group == POOLED)

    def label(self, group: str | None) -> str:
        subgroups = self.old.declarations.subgroups | self.new.declarations.subgroups
        return "Pooled" if group == POOLED else subgroups[group].title if group else ""

    def _between(self) -> tuple[IntermediateModels, list[Change]]:
        old, new = ModelVersion.of(self.old), ModelVersion.of(self.new)
        # Results go by these names, so the old model takes them on.
        renamed, payoffs = with_new_payoffs(old, new)
        plain, others = with_new_names(renamed, new)
        armed, arms = with_new_arms(plain, new)
        if payoffs or arms:
            between = IntermediateModels(Pairing(armed, new), self.sample)
            if (same := between.run(frozenset(), keep=True)) and _alike(same, self.before):
                self.old, self.before = between.unchanged() or self.old, same
                return between, payoffs + others + arms
        renamed, renames = with_new_names(old, new)
        if renames:
            between = IntermediateModels(Pairing(renamed, new), self.sample)
            if (same := between.run(frozenset())) and same.agrees(self.before):
                return between, renames
        return IntermediateModels(Pairing(old, new), self.sample), []

    def _is_chance(self, end: VersionResults, sample: SimulationSettings) -> bool:
        slack = {key: _MOST_ERRORS * error for key, error in errors(end, self.after, sample.people).items()}
        return end.agrees(self.after, slack)

    def _own_up(self, end: VersionResults) -> None:
        change = Change("unexplained", (_UNEXPLAINED,), None, None)
        self.changes.append(change)
        self.steps.append(DiffStep(_UNEXPLAINED, [change], end, self.after))
        message = "The results differ by more than the changes of meaning explain. The last step holds the rest."
        hint = "Look for options that tie, of which the first is taken, and for a formula at the edge of a `floor`."
        self.warnings.append(warning("unexplained", message, hint=hint))


def _alike(one: VersionResults, other: VersionResults) -> bool:
    """Whether they have the same totals in the same order, whatever their names."""
    ours, theirs = one.totals.values(), other.totals.values()
    return len(ours) == len(theirs) and all(
        math.isclose(a, b, rel_tol=1e-10) for a, b in zip(ours, theirs, strict=True)
    )
