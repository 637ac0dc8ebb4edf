"""The cost-effectiveness frontier: dominance, extended dominance and ICERs."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

from sojourn.runtime.net_benefit import difference

Status = Literal["frontier", "dominated", "extendedly_dominated"]


@dataclass(frozen=True)
class Standing:
    """A strategy's place on the plane. `previous` is the cheaper one on the frontier that its ICER is taken against."""

    status: Status
    icer: float | None = None
    previous: int | None = None


def frontier(costs: list[float], effects: list[float]) -> list[Standing]:
    """The standing of each strategy, where more of the effect is better."""
    indices = range(len(costs))

    def gap(i: int, j: int) -> tuple[float, float]:
        return difference(costs[i], costs[j]), difference(effects[i], effects[j])

    def icer(i: int, j: int) -> float:
        return gap(i, j)[0] / gap(i, j)[1]

    twin = [next(j for j in indices if gap(i, j) == (0, 0) or i == j) for i in indices]
    dominated = [any(c >= 0 >= e and (c, e) != (0, 0) for c, e in (gap(i, j) for j in indices)) for i in indices]
    hull: list[int] = []
    for i in sorted({twin[i] for i in indices if not dominated[twin[i]]}, key=effects.__getitem__):
        while len(hull) > 1 and icer(hull[-1], hull[-2]) > icer(i, hull[-1]) * (1 + 1e-9):
            hull.pop()
        hull.append(i)
    standings = {i: Standing("frontier") for i in hull[:1]}
    standings |= {i: Standing("frontier", icer(i, previous), previous) for previous, i in pairwise(hull)}
    return [standings.get(i) or Standing("dominated" if dominated[i] else "extendedly_dominated") for i in twin]
