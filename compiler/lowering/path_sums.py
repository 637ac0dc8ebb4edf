"""Sum what a state's tree pays, and where it leads, over all its paths."""

from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Generic, TypeVar

from sojourn.runtime.ir.operators import Op
from sojourn.runtime.ir.term_factory import Terms
from sojourn.runtime.ir.terms import Term
from sojourn.runtime.ir.trees import Step, TrackerValues

K = TypeVar("K")


class PathSums(Generic[K]):
    """Rolls the steps' amounts back to the root, by a key such as their payoff. Call it on a tree.

    It works from the leaves up, so states that share a subtree share its terms. Trees that share a step share all that
    lies below it too, and that is summed only once.
    """

    def __init__(self, terms: Terms, amounts_at: Callable[[Step], Iterable[tuple[K, Term]]]) -> None:
        self._terms, self._amounts_at = terms, amounts_at
        self._weighted: dict[Step, list[tuple[K, Term]]] = {}  # the sums from a step on, times its probability

    def __call__(self, steps: Sequence[Step]) -> list[tuple[K, Term]]:
        terms, weighted = self._terms, self._weighted
        below, needed = {0: self._own_amounts(steps[0])}, []
        for index, step in enumerate(steps):
            if step.parent in below:
                needed.append(index)
                if step not in weighted:
                    below[index] = self._own_amounts(step)
        for index in reversed(needed):
            step = steps[index]
            if index in below:
                weighted[step] = self._weigh(below[index], step.probability)
            for key, amount in weighted[step]:
                below[step.parent].setdefault(key, []).append(amount)
        totals = ((key, terms.total(reversed(amounts))) for key, amounts in below[0].items())
        return [(key, total) for key, total in totals if total is not terms.zero]

    def _own_amounts(self, step: Step) -> dict[K, list[Term]]:
        amounts: dict[K, list[Term]] = {}
        for key, amount in self._amounts_at(step):
            amounts.setdefault(key, []).append(amount)
        return amounts

    def _weigh(self, amounts: dict[K, list[Term]], share: Term | None) -> list[tuple[K, Term]]:
        terms = self._terms
        if share is None or share is terms.zero:
            return []
        return [(key, terms.apply(Op.MULTIPLY, share, terms.total(reversed(each)))) for key, each in amounts.items()]


def sum_jumps_by(terms: Terms, key: Callable[[int, TrackerValues], K]) -> PathSums[K]:
    """Gives the probability of a tree's jumps, summed by a key of each one's state and trackers' values."""
    return PathSums(terms, lambda at: [] if at.state is None else [(key(at.state, at.tracker_values), terms.one)])


def sum_jumps(terms: Terms, steps: Sequence[Step], jumps: Collection[int]) -> Term:
    """The probability of taking one of these jumps, which are given by their indices in `steps`."""
    taken = {steps[index] for index in jumps}
    sums = PathSums(terms, lambda step: [(0, terms.one)] if step in taken else [])
    return terms.total(total for _, total in sums(steps))
