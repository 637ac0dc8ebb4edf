"""The cost-effectiveness frontier: dominance, extended dominance and ICERs."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

from sojourn.runtime.net_benefit import difference

Status = Literal["frontier", "dominated", "extendedly_dominated"]


@dataclass(frozen=True)
class FrontierPosition:
    """Whether a strategy is on the frontier, and if so its ICER."""

    status: Status
    icer: float | None = None
    previous: int | None = None  # the next cheaper strategy on the frontier, which the ICER is taken against


def find_frontier(costs: list[float], effects: list[float]) -> list[FrontierPosition]:
    """Place each strategy on the frontier or off it. More of the effect must be better. Equal strategies tie."""
    indices = range(len(costs))

    def increment(i: int, j: int) -> tuple[float, float]:
        return difference(costs[i], costs[j]), difference(effects[i], effects[j])

    def icer(i: int, j: int) -> float:
        return increment(i, j)[0] / increment(i, j)[1]

    first_equal = [next(j for j in indices if increment(i, j) == (0, 0) or i == j) for i in indices]
    dominated = [any(c >= 0 >= e and (c, e) != (0, 0) for c, e in (increment(i, j) for j in indices)) for i in indices]
    hull: list[int] = []
    for i in sorted({first_equal[i] for i in indices if not dominated[first_equal[i]]}, key=effects.__getitem__):
        while len(hull) > 1 and icer(hull[-1], hull[-2]) > icer(i, hull[-1]) * (1 + 1e-9):
            hull.pop()
        hull.append(i)
    positions = {i: FrontierPosition("frontier") for i in hull[:1]}
    positions |= {i: FrontierPosition("frontier", icer(i, previous), previous) for previous, i in pairwise(hull)}
    off_frontier = [FrontierPosition("dominated" if beaten else "extendedly_dominated") for beaten in dominated]
    return [positions.get(i, off_frontier[i]) for i in first_equal]
