"""Which of many strategies to follow over several parameter sets: those that win somewhere, and the closest rest.

For one set, such as the base case, `shortlist.py` chooses by the frontier instead.
"""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from sojourn.analysis.cea.groups import StrategyGroup
from sojourn.runtime.arrays import Mask

MANY_STRATEGIES = 20  # with more strategies than this, tables choose among them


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
            shortfalls = np.minimum(shortfalls, (benefits.max(axis=0) - benefits).min(axis=1))
    ranked = list(gather_identical_members(groups, np.lexsort((shortfalls, -wins)).tolist()))
    winners = np.count_nonzero(wins)
    return Contenders(ranked[:winners], ranked[winners:])


def gather_identical_members(groups: Sequence[StrategyGroup], strategies: Iterable[int]) -> dict[int, list[int]]:
    """These strategies, gathered under the first of those in their family that have the same totals in every set.

    A factor often makes no difference to some members, as when two stopping ages fall between the same two tests.
    """
    firsts: dict[object, int] = {}
    gathered: dict[int, list[int]] = {}
    for index in strategies:
        key: object = index
        if family := groups[0].arms[index].family:
            key = family, hashlib.sha256(b"".join(group.payoffs[index].tobytes() for group in groups)).digest()
        gathered.setdefault(firsts.setdefault(key, index), []).append(index)
    return gathered
