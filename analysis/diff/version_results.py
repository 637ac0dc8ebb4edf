"""The base case of one version of a model, or of a model between the two, in a form that can be compared."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from sojourn.analysis.cea.groups import StrategyGroup
from sojourn.analysis.cea.rows import StrategyResult
from sojourn.runtime.arrays import Array
from sojourn.runtime.net_benefit import difference

POOLED = "(pooled)"
GroupKey = str | None  # a subgroup's name, `POOLED`, or None in a model without subgroups
ArmKey = tuple[GroupKey, str]  # a group and a strategy
TotalKey = tuple[ArmKey, str]  # an arm and a payoff
# Sums in another order round differently, by far less than this share of a payoff's greatest total.
_ROUNDING = 1e-10


@dataclass(frozen=True)
class GroupDecision:
    """What one version concludes for one subgroup."""

    strategy_count: int
    best: Sequence[StrategyResult]
    frontier: Sequence[StrategyResult]  # the cheapest first


@dataclass(frozen=True)
class VersionResults:
    """Each arm's totals and standing."""

    rows: dict[ArmKey, StrategyResult]
    weights: dict[GroupKey, float]  # of the subgroups, if they are pooled
    by_person: dict[ArmKey, dict[str, Array]] = field(default_factory=dict)  # payoffs scaled to the cohort, if kept

    @classmethod
    def from_groups(cls, groups: Sequence[StrategyGroup], weights: Array, set_index: int = 0) -> VersionResults:
        """Take the results of one parameter set out of a batch."""
        rows = {(group.name, row.strategy): row for group in groups for row in group.rows(set_index)}
        weighted = zip(groups, weights[:, set_index].tolist(), strict=False)
        return cls(rows, {group.name: weight for group, weight in weighted if groups[-1].pooled})

    @property
    def totals(self) -> dict[TotalKey, float]:
        """Every payoff's total in every arm."""
        return {(arm, name): total for arm, row in self.rows.items() for name, total in row.payoffs.items()}

    def groups_with(self, old: VersionResults) -> list[GroupKey]:
        """The groups of either version, in this one's order, with the pooled one last."""
        return sorted(dict.fromkeys(group for group, _ in self.rows | old.rows), key=lambda group: group == POOLED)

    def strategies(self, group: GroupKey) -> list[StrategyResult]:
        """The rows of one group."""
        return [row for arm, row in self.rows.items() if arm[0] == group]

    def best(self, group: GroupKey) -> list[StrategyResult]:
        """The group's best strategy, or all that tie."""
        return [row for row in self.strategies(group) if row.best]

    def decision(self, group: GroupKey) -> GroupDecision | None:
        """The best strategies and the frontier, or None if this version has no such group."""
        rows = self.strategies(group)
        frontier = {row.strategy: row for row in rows if row.status == "frontier"}

        def position(row: StrategyResult) -> int:
            cheaper = 0
            while row.increment:
                row, cheaper = frontier[row.increment.against], cheaper + 1
            return cheaper

        return GroupDecision(len(rows), self.best(group), sorted(frontier.values(), key=position)) if rows else None

    def minus(self, before: VersionResults, arm: ArmKey) -> dict[str, float]:
        """An arm's totals less those `before`, for the payoffs that both have."""
        if arm not in self.rows or arm not in before.rows:
            return {}
        new, old = self.rows[arm].payoffs, before.rows[arm].payoffs
        return {name: difference(total, old[name]) for name, total in new.items() if name in old}

    def outcomes_minus(self, before: VersionResults, arm: ArmKey) -> dict[str, float | None]:
        """An arm's outcomes less those `before`, for those that both have. None where either has no value."""
        if arm not in self.rows or arm not in before.rows:
            return {}
        new, old = self.rows[arm].outcomes, before.rows[arm].outcomes
        pairs = {name: (value, old[name]) for name, value in new.items() if name in old}
        return {name: None if a is None or b is None else difference(a, b) for name, (a, b) in pairs.items()}

    def changed_outcomes(self, before: VersionResults) -> Iterator[tuple[ArmKey, str]]:
        """Each outcome of an arm in both versions that has another value, or has one in one version only."""
        for arm in (arm for arm in self.rows if arm in before.rows):
            new, old = self.rows[arm].outcomes, before.rows[arm].outcomes
            for name in new | old:
                a, b = new.get(name), old.get(name)
                if a != b and (a is None or b is None or not math.isclose(a, b, rel_tol=_ROUNDING)):
                    yield arm, name

    def agrees(self, other: VersionResults, tolerances: Mapping[TotalKey, float] | None = None) -> bool:
        """Whether the two differ only by rounding, and by each total's tolerance."""
        ours, theirs = self.totals, other.totals
        if ours.keys() != theirs.keys() or self.rows.keys() != other.rows.keys():
            return False
        if any(difference(row.wtp or 0, other.rows[arm].wtp or 0) for arm, row in self.rows.items()):
            return False
        greatest: dict[str, float] = {}
        for (_, name), total in ours.items():
            greatest[name] = max(greatest.get(name, 0), abs(total))
        return all(
            abs(total - theirs[key]) <= _ROUNDING * greatest[key[1]] + (tolerances or {}).get(key, 0)
            for key, total in ours.items()
        )

    def standard_errors(self, old: VersionResults, people: int) -> dict[TotalKey, float]:
        """The standard error of each total less the `old` one, from the differences person by person."""
        errors = {}
        for (group, strategy), name in old.totals.keys() & self.totals.keys():
            before, after = (old.weights, self.weights) if group == POOLED else ({group: 1.0}, {group: 1.0})
            variance = 0.0
            for subgroup in before | after:  # their people are independent, so the variances add
                arm = subgroup, strategy
                sides = [(-before.get(subgroup, 0), old.by_person), (after.get(subgroup, 0), self.by_person)]
                weighted = [weight * by_person[arm][name] for weight, by_person in sides if arm in by_person]
                if size := min(map(len, weighted), default=0):
                    gaps = np.sum([payoffs[:size] for payoffs in weighted], axis=0)
                    variance += float(np.var(gaps - gaps[0], ddof=1)) / people
            errors[(group, strategy), name] = math.sqrt(variance)
        return errors
