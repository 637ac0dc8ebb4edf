"""The incremental analysis of a base case, a scenario, a simulation or a PSA's means."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from sojourn.analysis.cea.axes import choose_axes
from sojourn.analysis.cea.frontiers import Frontiers
from sojourn.analysis.cea.groups import StrategyGroup, check_comparator
from sojourn.analysis.cea.rows import Increment, StrategyResult, increment_between
from sojourn.analysis.formatting import format_amount
from sojourn.grammar.diagnostics import Diagnostic, warning
from sojourn.runtime.ir.program import Arm, Program
from sojourn.runtime.net_benefit import difference


@dataclass(frozen=True)
class Entry:
    """A strategy's row, with the group in which it is compared."""

    row: StrategyResult
    group: StrategyGroup
    index: int  # its position in the group
    rivals: list[StrategyResult]  # every row of the group, this one too

    @property
    def accounts(self) -> list[float]:
        """The totals of its payoffs, and then of their parts."""
        return self.group.totals_of(self.index)


@dataclass(frozen=True)
class IncrementalAnalysis:
    """Totals, the frontier and the winners, in each subgroup and pooled."""

    program: Program
    groups: Sequence[tuple[StrategyGroup, list[StrategyResult]]]
    entries: Sequence[Entry]  # of the strategies that are shown
    against: str | None  # the comparator, if the user named one
    frontiers: Frontiers | None  # of the axes that the user chose, or else of the model's cost and effect

    @property
    def warnings(self) -> Sequence[Diagnostic]:
        """What may be amiss with the axes that the user chose."""
        return self.frontiers.axes.warnings if self.frontiers else ()

    @cached_property
    def arms(self) -> frozenset[Arm]:
        """The arms of the entries. A pooled entry has none of its own."""
        return frozenset(entry.group.arms[entry.index] for entry in self.entries if not entry.group.pooled)

    def showing(self, entries: Sequence[Entry]) -> "IncrementalAnalysis":
        """The same comparison with only these entries, in their order, and only their groups."""
        names = {entry.group.name for entry in entries}
        return replace(self, groups=[pair for pair in self.groups if pair[0].name in names], entries=entries)

    def by_burden(self) -> list[Entry]:
        """The entries of each group in the frontier's order, from the least cost or other burden up."""
        frontiers, places = self.frontiers, {group.name: place for place, (group, _) in enumerate(self.groups)}
        assert frontiers is not None
        return sorted(self.entries, key=lambda e: (places[e.group.name], frontiers.of(e.group).ranks[e.index]))

    def with_axes(self, x: str | None, y: str | None) -> "IncrementalAnalysis":
        """The same comparison with the frontier of these axes."""
        groups = [group for group, _ in self.groups]
        axes = choose_axes(groups, x, y)
        return replace(self, frontiers=Frontiers(groups, axes) if axes else None)

    @property
    def has_icers(self) -> bool:
        """Whether there are two strategies or more, with a cost and an effect."""
        return self.program.compares_costs and len(self.entries[0].rivals) > 1

    @property
    def winners(self) -> list[tuple[StrategyGroup, list[StrategyResult]]]:
        """The best strategy, or those that tie, in each group that has a decision to make."""
        deciding = [(group, rows) for group, rows in self.groups if group.can_decide and len(rows) > 1]
        return [(group, [row for row in rows if row.best]) for group, rows in deciding]

    @cached_property
    def _comparator_index(self) -> int:
        assert self.against is not None
        return self.groups[0][0].index(self.against)

    @property
    def comparator_label(self) -> str:
        """What tables call the comparator."""
        return self.groups[0][0].arms[self._comparator_index].label

    def differences(self, entry: Entry) -> list[float]:
        """A strategy's totals less the comparator's, by account. Unlike in an `Increment`, no sign is turned."""
        return list(map(difference, entry.accounts, entry.group.totals_of(self._comparator_index)))

    def against_comparator(self, entry: Entry) -> Increment:
        """A strategy's increment over the comparator."""
        comparator = entry.rivals[self._comparator_index]
        return increment_between(self.program, entry.row.payoffs, comparator.payoffs, comparator.strategy)


def analyse_increments(
    groups: Sequence[StrategyGroup], shown: Collection[str], against: str | None = None
) -> IncrementalAnalysis:
    """Every strategy takes part in the comparison, also when only some are `shown`."""
    comparator = check_comparator(groups[0], against)
    ranked = [(group, group.rows()) for group in groups]
    entries = [
        Entry(row, group, index, rows)
        for group, rows in ranked
        for index, row in enumerate(rows)
        if row.strategy in shown
    ]
    return IncrementalAnalysis(groups[0].program, ranked, entries, comparator, None).with_axes(None, None)


def close_call_warning(group: StrategyGroup, best: int, other: int, lead: float, hint: str) -> Diagnostic:
    """For a lead in net benefit that lies within the Monte Carlo error."""
    pair = f"`{group.arms[best].strategy}` leads `{group.arms[other].strategy}`"
    where = f" in {group.label}" if group.label else ""
    return warning("unconverged", f"{pair}{where} by {format_amount(lead)}, which may be chance.", hint=hint)
