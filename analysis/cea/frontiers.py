"""The efficient frontier of any burden against any gain, in each group of strategies."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sojourn.analysis.cea.axes import Axes
from sojourn.analysis.cea.groups import StrategyGroup
from sojourn.analysis.cea.quantities import find_quantity
from sojourn.runtime.arrays import Array, Indices
from sojourn.runtime.methods.frontier import FrontierPosition, find_frontier, frontier_distances


@dataclass(frozen=True)
class FrontierStep:
    """What an efficient strategy adds to the one before it. Both amounts are above 0, whichever way the axes run."""

    against: int
    burden: float
    gain: float

    @property
    def ratio(self) -> float:
        """The burden for each unit of gain. Of the compared cost and effect, this is the ICER."""
        return self.burden / self.gain


@dataclass(frozen=True)
class GroupFrontier:
    """The frontier in one group. Strategies are given by their index in it. One that lacks a value takes no part."""

    group: StrategyGroup
    axes: Axes

    @cached_property
    def values(self) -> Array:
        """Each strategy's burden and gain as the model gives them, (strategies, 2), with NaN for a null."""
        both = self.axes.burden, self.axes.gain
        return np.column_stack([find_quantity(self.group, axis.name).values[:, 0] for axis in both])

    @cached_property
    def _oriented(self) -> Array:
        """The values with their signs set so that less burden and more gain are better."""
        return self.values * (-self.axes.burden.sign, self.axes.gain.sign)

    @cached_property
    def _placed(self) -> Indices:
        return np.flatnonzero(np.isfinite(self.values).all(axis=1))

    @cached_property
    def positions(self) -> dict[int, FrontierPosition]:
        """The position of each strategy that has both values."""
        placed = self._placed.tolist()
        found = find_frontier(*self._oriented[placed].T.tolist())
        if len(placed) < len(self.values):
            found = [
                FrontierPosition(p.status, placed[p.first], p.icer, None if p.previous is None else placed[p.previous])
                for p in found
            ]
        return dict(zip(placed, found, strict=True))

    @cached_property
    def ranks(self) -> list[int]:
        """Each strategy's place from the least burden up. Those that tie keep their order, and nulls come last."""
        firsts = [
            self.positions[index].first if index in self.positions else index for index in range(len(self.values))
        ]
        burdens, gains = self._oriented[firsts].T
        order = np.lexsort((-gains, burdens, np.isnan(burdens + gains)))
        ranks: list[int] = np.argsort(order).tolist()
        return ranks

    @cached_property
    def members(self) -> list[int]:
        """The first strategy at each point of the frontier, from the least burden up."""
        firsts = {position.first for position in self.positions.values() if position.status == "frontier"}
        return sorted(firsts, key=self.ranks.__getitem__)

    @cached_property
    def distances(self) -> Array:
        """How far each strategy is from the frontier, as a share of the axes' ranges. A null is infinitely far."""
        distances = np.full(len(self.values), np.inf)
        if self.members:
            burdens, gains = self._oriented[self._placed].T
            members = np.searchsorted(self._placed, self.members).tolist()
            distances[self._placed] = frontier_distances(burdens, gains, members)
        return distances

    def status(self, index: int) -> str | None:
        """`frontier`, `dominated` or `extendedly_dominated`, or None for a strategy that lacks a value."""
        return self.positions[index].status if index in self.positions else None

    def step(self, index: int) -> FrontierStep | None:
        """The step up to a strategy on the frontier. There is none to the first, or to one off it."""
        position = self.positions.get(index)
        if position is None or position.previous is None:
            return None
        burden, gain = (self._oriented[index] - self._oriented[position.previous]).tolist()
        return FrontierStep(position.previous, burden, gain)


class Frontiers:
    """The frontier of two axes in every group."""

    def __init__(self, groups: Sequence[StrategyGroup], axes: Axes) -> None:
        self.axes = axes
        self._by_name = {group.name: GroupFrontier(group, axes) for group in groups}

    def of(self, group: StrategyGroup) -> GroupFrontier:
        """The frontier in one group."""
        return self._by_name[group.name]
