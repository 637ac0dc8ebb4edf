"""Which of many strategies to show first: the best, the rest of the frontier, and then those near it.

For several parameter sets, as in a sweep, `contenders.py` chooses by the wins instead.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np

from sojourn.analysis.cea.contenders import MANY_STRATEGIES
from sojourn.analysis.cea.frontiers import GroupFrontier
from sojourn.analysis.cea.groups import StrategyGroup
from sojourn.analysis.cea.incremental import Entry, IncrementalAnalysis

NEAR = 0.02  # the greatest distance from the frontier that is near, as a share of each axis's range
_FALLBACK = 10  # how many to show if none of them is on the frontier


@dataclass(frozen=True)
class GroupShortlist:
    """The strategies to show in one group. Each list has the most important first, and one of any that tie."""

    group: StrategyGroup
    entries: Sequence[Entry]  # all that were asked for
    frontier: GroupFrontier | None
    comparator: str | None

    @cached_property
    def efficient(self) -> list[Entry]:
        """Those on the frontier: the best and its neighbours, the two ends, and then ever more finely between them."""
        on_it = sorted(self._distinct(on_frontier=True), key=self.place)
        best = next((place for place, entry in enumerate(on_it) if entry.row.best), None)
        around = [] if best is None else [best + step for step in (0, 1, -1, 2, -2)]
        places = [*around[:3], 0, len(on_it) - 1, *around[3:], *_coarse_to_fine(len(on_it))]
        return [on_it[place] for place in dict.fromkeys(places) if 0 <= place < len(on_it)]

    @cached_property
    def near(self) -> list[Entry]:
        """Those off the frontier but near it, the nearest first."""
        return [entry for entry in self._by_distance if self.frontier and self.frontier.distances[entry.index] <= NEAR]

    @cached_property
    def leading(self) -> list[Entry]:
        """The best, the comparator, and the frontier: or the nearest to it, if none is on it, or else all in order."""
        if self.frontier is None:
            rest: Sequence[Entry] = sorted(self.entries, key=self.place)
        else:
            rest = self.efficient or self._by_distance[:_FALLBACK] or self.entries[:_FALLBACK]
        best = next((entry for entry in self.entries if entry.row.best), rest[0])
        comparator = [entry for entry in self.entries if entry.row.strategy == self.comparator]
        return list({entry.index: entry for entry in (best, *comparator, *rest)}.values())

    def place(self, entry: Entry) -> float:
        """Where a strategy stands in a table: by its burden, or else from the best down, or else as in the model."""
        if self.frontier is not None:
            return self.frontier.ranks[entry.index]
        return -self._benefits[entry.index] if self.group.can_decide else entry.index

    def count_ties(self, entry: Entry) -> int:
        """How many others have the same burden and gain."""
        position = self.frontier and self.frontier.positions.get(entry.index)
        return self._tie_sizes[position.first] - 1 if position else 0

    @cached_property
    def _benefits(self) -> list[float]:
        benefits: list[float] = self.group.net_benefit()[:, 0].tolist()
        return benefits

    @cached_property
    def _tie_sizes(self) -> Counter[int]:
        positions = self.frontier.positions if self.frontier else {}
        return Counter(positions[entry.index].first for entry in self.entries if entry.index in positions)

    @cached_property
    def _by_distance(self) -> list[Entry]:
        distances = self.frontier.distances if self.frontier else np.empty(0)
        return sorted(self._distinct(on_frontier=False), key=lambda entry: distances[entry.index])

    def _distinct(self, *, on_frontier: bool) -> Iterable[Entry]:
        positions = self.frontier.positions if self.frontier else {}
        by_point: dict[int, Entry] = {}
        for entry in self.entries:
            position = positions.get(entry.index)
            if position and (position.status == "frontier") == on_frontier:
                known = by_point.get(position.first)
                if known is None or (entry.row.best and not known.row.best):
                    by_point[position.first] = entry
        return by_point.values()


def has_many(analysis: IncrementalAnalysis) -> bool:
    """Whether too many strategies were asked for to show them all."""
    return len(analysis.entries) > MANY_STRATEGIES * len(analysis.groups)


def build_shortlists(analysis: IncrementalAnalysis) -> list[GroupShortlist]:
    """A shortlist for each group, in their order."""
    frontiers, shortlists = analysis.frontiers, []
    first = analysis.groups[0][0].arms[0]  # as a rule it is usual care, unless it is one of a family
    comparator = analysis.against or (None if first.family else first.strategy)
    for _, in_group in groupby(analysis.entries, lambda entry: entry.group.name):
        entries = list(in_group)
        group = entries[0].group
        shortlists.append(GroupShortlist(group, entries, frontiers.of(group) if frontiers else None, comparator))
    return shortlists


def leading_strategies(analysis: IncrementalAnalysis) -> IncrementalAnalysis:
    """The analysis with only the leading few of each group, in the order of a table."""
    shortlists = build_shortlists(analysis)
    return analysis.showing(
        [entry for each in shortlists for entry in sorted(each.leading[:MANY_STRATEGIES], key=each.place)]
    )


def take_turns(lists: Sequence[Sequence[Entry]], most: int) -> list[Entry]:
    """The first of each list, then the second of each, and so on, up to `most` in all."""
    return [each[rank] for rank in range(most) for each in lists if rank < len(each)][:most]


def _coarse_to_fine(count: int) -> list[int]:
    """The numbers below `count`, in an order whose every beginning is spread evenly over them."""
    spread = (np.arange(count) * (1 + 5**0.5) / 2 % 1 * count).astype(int)  # steps of the golden ratio
    return [*spread.tolist(), *range(count)]
