"""The efficient frontier: dominance, extended dominance and ICERs, by sorting, in O(n log n)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from sojourn.runtime.arrays import Array
from sojourn.runtime.net_benefit import difference

Status = Literal["frontier", "dominated", "extendedly_dominated"]


@dataclass(frozen=True)
class FrontierPosition:
    """Whether a strategy is on the frontier, and if so its ICER. Strategies that tie share one position."""

    status: Status
    first: int  # the first of the strategies that tie here
    icer: float | None = None
    previous: int | None = None  # the next cheaper strategy on the frontier, which the ICER is taken against


def find_frontier(costs: Sequence[float], effects: Sequence[float]) -> list[FrontierPosition]:
    """Place each strategy on the frontier or off it. More of the effect must be better. Equal strategies tie."""

    def icer(i: int, j: int) -> float:
        return (costs[i] - costs[j]) / (effects[i] - effects[j])

    # Points sort by rising cost, and then by falling effect. So whatever dominates a point comes before it.
    points = [(cost, -effect) for cost, effect in zip(_ranks(costs), _ranks(effects), strict=True)]
    firsts: dict[tuple[int, int], int] = {}
    for index, point in enumerate(points):
        firsts.setdefault(point, index)
    positions: dict[int, FrontierPosition] = {}
    hull: list[int] = []
    most_effect = -math.inf
    for point, i in sorted(firsts.items()):
        if -point[1] <= most_effect:
            positions[i] = FrontierPosition("dominated", i)
            continue
        most_effect = -point[1]
        while len(hull) > 1 and icer(hull[-1], hull[-2]) > icer(i, hull[-1]) * (1 + 1e-9):
            beaten = hull.pop()
            positions[beaten] = FrontierPosition("extendedly_dominated", beaten)
        hull.append(i)
    positions |= {i: FrontierPosition("frontier", i) for i in hull[:1]}
    positions |= {i: FrontierPosition("frontier", i, icer(i, previous), previous) for previous, i in pairwise(hull)}
    return [positions[firsts[point]] for point in points]


def _ranks(values: Sequence[float]) -> list[int]:
    """Each value's place from the least up. Neighbours that differ by rounding alone share one."""
    ranks = [0] * len(values)
    for lower, higher in pairwise(sorted(range(len(values)), key=values.__getitem__)):
        ranks[higher] = ranks[lower] + (difference(values[higher], values[lower]) != 0)
    return ranks


def frontier_distances(costs: Array, effects: Array, frontier: Sequence[int]) -> Array:
    """How far each strategy is from the line through the `frontier`, whose members are in order of cost.

    It is the greater of the gaps in cost and in effect to the nearest point, each as a share of its range.
    """
    across, up = ((values - values.min()) / (np.ptp(values) or 1) for values in (costs, effects))
    # The line rises in both, so its nearest point is on the falling diagonal through the strategy, or else is an end.
    diagonal, members = across + up, list(frontier)
    gaps = [np.abs(values - np.interp(diagonal, diagonal[members], values[members])) for values in (across, up)]
    distances: Array = np.maximum(*gaps)
    return distances
