"""Which of many strategies to follow over several parameter sets: those that win somewhere, and the closest rest."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sojourn.analysis.cea.groups import StrategyGroup
from sojourn.runtime.arrays import Mask

MANY = 20  # with more strategies than this, tables choose among them


@dataclass(frozen=True)
class Contenders:
    """Strategies by their index. Of several that tie for the best, the first stands for all."""

    winners: list[int]  # the best in some set, the most often first
    others: list[int]  # the closest to the best first, or in the model's order if nothing decides

    def choose(self, least: int, most: int) -> list[int]:
        """Up to `most` of the winners, with enough others to make `least`, in the model's order."""
        return sorted([*self.winners[:most], *self.others[: max(0, least - len(self.winners))]])


def find_contenders(groups: Sequence[StrategyGroup], valid: Mask) -> Contenders:
    """Rank the strategies over the valid sets of every group."""
    count = len(groups[0].arms)
    wins, shortfalls = np.zeros(count), np.full(count, np.inf)
    for group in groups:
        if group.can_decide and valid.any():
            best, benefits = group.best[:, valid], group.net_benefit()[:, valid]
            wins += np.bincount(best.argmax(axis=0), minlength=count)
            gaps = np.where(best, np.inf, benefits.max(axis=0) - benefits)  # a winner's twin adds nothing to see
            shortfalls = np.minimum(shortfalls, gaps.min(axis=1))
    ranked: list[int] = np.lexsort((shortfalls, -wins)).tolist()
    winners = np.count_nonzero(wins)
    return Contenders(ranked[:winners], ranked[winners:])
