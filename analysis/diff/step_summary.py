"""Follow one number through the steps of a diff: for the subgroup, the strategies and the metric that matter most."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

from sojourn.analysis.cea.rows import Increment, StrategyResult, increment_between
from sojourn.analysis.diff.steps import DiffStep
from sojourn.analysis.diff.version_results import POOLED, GroupKey, VersionResults
from sojourn.grammar.wording import plural
from sojourn.runtime.ir.program import Program
from sojourn.runtime.net_benefit import difference

_MAX_STEPS = 10  # with more than these, the small ones are merged


@dataclass(frozen=True)
class SummaryRow:
    """The metric in the old model, after a step, or in the new model."""

    label: str
    change: float | None  # what the step did, or in the last row what all of them did
    value: float
    increment: Increment | None  # of the first strategy over the second, if their ICER holds for every step
    best: Sequence[StrategyResult]  # under their new labels


@dataclass(frozen=True)
class StepSummary:
    """A metric of one strategy, or its difference between two, step by step."""

    group: GroupKey
    strategies: Sequence[StrategyResult]
    metric: str  # "net benefit", or a payoff's label
    rows: Sequence[SummaryRow]


def summarise_steps(
    steps: Sequence[DiffStep], before: VersionResults, after: VersionResults, old: Program, new: Program
) -> StepSummary | None:
    """Summarise the steps, unless there is only one, or the versions share no arm or no metric."""
    groups = [group for group in after.groups_with(before) if _shared_strategies(before, after, group)]
    if len(steps) < 2 or not groups:
        return None
    group = max(groups, key=lambda group: _importance(before, after, group))
    strategies = _choose_strategies(before, after, group)
    arms = [(group, row.strategy) for row in strategies]

    payoff = None
    if any(results.rows[arm].net_benefit is None for results in (before, *(s.after for s in steps)) for arm in arms):
        # Follow a payoff instead: one that moved, and the compared effect if it did.
        moved = after.minus(before, arms[0])
        effect = new.payoffs[new.comparison.effect] if new.comparison else None
        if not (payoffs := [payoff for payoff in new.payoffs if payoff.name in moved]):
            return None
        payoff = max(payoffs, key=lambda payoff: (bool(moved[payoff.name]), payoff is effect))
    # Where the comparison itself changed, one ICER would not hold for all the steps.
    has_icer = len(arms) > 1 and strategies[0].status is not None and _compared(old) == _compared(new)

    def value(results: VersionResults) -> float:
        rows = [results.rows[arm] for arm in arms]
        values = [(row.payoffs.get(payoff.name) if payoff else row.net_benefit) or 0.0 for row in rows]
        return difference(values[0], values[1]) if len(values) > 1 else values[0]

    def build_row(label: str, start: VersionResults | None, end: VersionResults) -> SummaryRow:
        increment = None
        if has_icer:
            first, second = ({p.name: end.rows[arm].payoffs.get(p.name, 0.0) for p in new.payoffs} for arm in arms)
            increment = increment_between(new, first, second, strategies[1].strategy)
        best = [after.rows.get((group, row.strategy), row) for row in end.best(group)]
        return SummaryRow(label, difference(value(end), value(start)) if start else None, value(end), increment, best)

    rows = [build_row("Old model", None, before)]
    for run in _merge_small_steps(steps, [difference(value(s.after), value(s.before)) for s in steps], group):
        label = plural(len(run), "smaller step") if len(run) > 1 else run[0].label
        rows.append(build_row(label, run[0].before, run[-1].after))
    rows.append(build_row("New model", before, after))
    return StepSummary(group, strategies, payoff.label if payoff else "net benefit", rows)


def _shared_strategies(before: VersionResults, after: VersionResults, group: GroupKey) -> list[StrategyResult]:
    return [row for row in after.strategies(group) if (group, row.strategy) in before.rows]


def _winners(results: VersionResults, group: GroupKey) -> set[str]:
    return {row.strategy for row in results.best(group)}


def _importance(before: VersionResults, after: VersionResults, group: GroupKey) -> tuple[bool, bool, float]:
    """The pooled result ranks first, then a subgroup whose winner changes, then the one that moves most."""
    relative_changes = [
        abs(gap) / max(abs(row.payoffs[name]), abs(row.payoffs[name] - gap))
        for row in _shared_strategies(before, after, group)
        for name, gap in after.minus(before, (group, row.strategy)).items()
        if gap
    ]
    return group == POOLED, _winners(before, group) != _winners(after, group), max(relative_changes, default=0)


def _choose_strategies(before: VersionResults, after: VersionResults, group: GroupKey) -> list[StrategyResult]:
    """The new winner, with the old one or else the rival against which it moved most. The later one comes first."""
    rows = _shared_strategies(before, after, group)
    old_winners, new_winners = _winners(before, group), _winners(after, group)

    def gain(row: StrategyResult) -> float:
        return (row.net_benefit or 0) - (before.rows[group, row.strategy].net_benefit or 0)

    winner = max(rows, key=lambda row: row.strategy in new_winners)
    others = [row for row in rows if row is not winner]
    rival = max(others, key=lambda row: (row.strategy in old_winners, abs(gain(row) - gain(winner))), default=None)
    return [row for row in reversed(rows) if row is winner or row is rival]


def _merge_small_steps(steps: Sequence[DiffStep], changes: Sequence[float], group: GroupKey) -> list[list[DiffStep]]:
    """Group consecutive small steps, so that the rows still add up. A step that changes the winner is never small."""
    largest = sorted(range(len(steps)), key=lambda index: -abs(changes[index]))[:_MAX_STEPS]

    def is_small(index: int) -> bool:
        same_winner = _winners(steps[index].before, group) == _winners(steps[index].after, group)
        return len(steps) > _MAX_STEPS and same_winner and not (changes[index] and index in largest)

    runs: list[list[DiffStep]] = []
    for small, indices in groupby(range(len(steps)), is_small):
        run = [steps[index] for index in indices]
        runs += [run] if small else [[step] for step in run]
    return runs


def _compared(program: Program) -> tuple[str, str, float] | None:
    """The cost and the effect that a model compares, and whether the effect is gained or averted."""
    comparison = program.comparison
    if comparison is None or comparison.cost is None:
        return None
    return program.payoffs[comparison.cost].name, program.payoffs[comparison.effect].name, comparison.sign
