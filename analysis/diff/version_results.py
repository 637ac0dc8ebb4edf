"""The results of one version, or of a model between the two."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from sojourn.analysis.cea.groups import StrategyGroup, base_case_groups, build_groups
from sojourn.analysis.cea.rows import StrategyResult
from sojourn.analysis.executor import Executor
from sojourn.analysis.simulation.people import choose_options, simulate_blocks
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.compiler.lowering.simulable import refusals
from sojourn.results.simulation.distributions import people_to_keep
from sojourn.runtime.arrays import Array
from sojourn.runtime.engines.microsimulation.runs import Job, SimulationRun
from sojourn.runtime.methods.batches import Totals
from sojourn.runtime.net_benefit import difference

POOLED = "(pooled)"
ArmKey = tuple[str | None, str]  # a subgroup, `POOLED` or None, and a strategy
# Sums in another order round differently, by far less than this share of a payoff's greatest total.
_ROUNDING = 1e-10


@dataclass(frozen=True)
class SimulationSettings:
    """Who is simulated. Every model meets the same people, with the same luck."""

    people: int
    seed: int


@dataclass(frozen=True)
class VersionResults:
    """`outcomes` holds each simulated person's payoffs, scaled to the cohort, where they were kept."""

    rows: dict[ArmKey, StrategyResult]
    weights: dict[str | None, float]
    outcomes: dict[ArmKey, dict[str, Array]] = field(default_factory=dict)

    @classmethod
    def of_groups(cls, groups: Sequence[StrategyGroup], weights: Array, member: int = 0) -> VersionResults:
        rows = {(group.cell, row.strategy): row for group in groups for row in group.rows(member)}
        own = zip(groups, weights[:, member].tolist(), strict=False)
        return cls(rows, {group.cell: weight for group, weight in own if groups[-1].pooled})

    @classmethod
    def of(cls, model: CheckedModel, sample: SimulationSettings | None, *, keep: bool = False) -> VersionResults:
        """With a sample, a model is simulated unless it cannot be, so that both versions meet the same chance."""
        program, base = model.program, model.program.inputs.base
        arms = program.arms
        if sample is None or (model.solved and refusals(arms, ())):
            weights = Totals.of(program, arms, base, model.base.totals).weights
            return cls.of_groups(base_case_groups(model, arms), weights)
        executor = Executor(None, None)
        trial = SimulationRun(
            program, arms, choose_options(model, arms, sample.people, sample.seed, executor), sample.seed
        )
        found = simulate_blocks(model, Job(trial, people_to_keep(trial) * keep), sample.people, executor)
        totals = Totals.of(program, arms, base, trial.totals(found.moments, base))
        outcomes = {
            (arm.subgroup, arm.strategy): {
                payoff.name: own[index] * base.scalar(arm.cohort.term) for index, payoff in enumerate(program.payoffs)
            }
            for arm, own in zip(arms, (own for subgroup in found.kept for own in subgroup), strict=True)
        }
        return replace(cls.of_groups(build_groups(model, arms, totals), totals.weights), outcomes=outcomes)

    @property
    def groups(self) -> list[str | None]:
        return list(dict.fromkeys(group for group, _ in self.rows))

    @property
    def totals(self) -> dict[tuple[ArmKey, str], float]:
        return {(place, name): total for place, row in self.rows.items() for name, total in row.payoffs.items()}

    def rivals(self, group: str | None) -> list[StrategyResult]:
        return [row for (own, _), row in self.rows.items() if own == group]

    def best(self, group: str | None) -> list[StrategyResult]:
        return [row for row in self.rivals(group) if row.best]

    def frontier(self, group: str | None) -> list[StrategyResult]:
        """From the cheapest on."""
        rows = {row.strategy: row for row in self.rivals(group) if row.status == "frontier"}

        def rank(row: StrategyResult) -> int:
            steps = 0
            while row.increment:
                row, steps = rows[row.increment.against], steps + 1
            return steps

        return sorted(rows.values(), key=rank)

    def less(self, before: VersionResults, place: ArmKey) -> dict[str, float]:
        """For the payoffs that both have."""
        if place not in self.rows or place not in before.rows:
            return {}
        new, old = self.rows[place].payoffs, before.rows[place].payoffs
        return {name: difference(total, old[name]) for name, total in new.items() if name in old}

    def agrees(self, other: VersionResults, slack: dict[tuple[ArmKey, str], float] | None = None) -> bool:
        """Whether only rounding, and the `slack` of each total, sets the two apart."""
        ours, theirs = self.totals, other.totals
        if ours.keys() != theirs.keys() or self.rows.keys() != other.rows.keys():
            return False
        greatest: dict[str, float] = {}
        for (_, name), total in ours.items():
            greatest[name] = max(greatest.get(name, 0), abs(total))
        wtps = [(row.wtp or 0, other.rows[place].wtp or 0) for place, row in self.rows.items()]
        return not any(difference(*pair) for pair in wtps) and all(
            abs(total - theirs[key]) <= _ROUNDING * greatest[key[1]] + (slack or {}).get(key, 0)
            for key, total in ours.items()
        )


def errors(old: VersionResults, new: VersionResults, people: int) -> dict[tuple[ArmKey, str], float]:
    """The standard error of each total's difference, from the differences person by person."""
    found = {}
    for (group, strategy), name in old.totals.keys() & new.totals.keys():
        before, after = (old.weights, new.weights) if group == POOLED else ({group: 1.0}, {group: 1.0})
        variance = 0.0
        for part in before | after:  # subgroups are different people
            sides = [(-before.get(part, 0), old.outcomes), (after.get(part, 0), new.outcomes)]
            lives = [weight * own[part, strategy][name] for weight, own in sides if (part, strategy) in own]
            if size := min(map(len, lives), default=0):
                gaps = np.sum([own[:size] for own in lives], axis=0)
                variance += float(np.var(gaps - gaps[0], ddof=1)) / people
        found[(group, strategy), name] = math.sqrt(variance)
    return found
