"""Watch a simulation: for the head counts by cycle, or for a few people's whole lives."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Literal, Protocol

import numpy as np

from sojourn.runtime.arrays import Array
from sojourn.runtime.engines.histories import History
from sojourn.runtime.engines.microsimulation.population import Subset
from sojourn.runtime.engines.tree import Detail
from sojourn.runtime.ir.program import Arm, Run, Step
from sojourn.runtime.ir.timing import by_cycle

# On a branch, or in a state: at a stage that begins a cycle, at the last stage, or from now on.
Occasion = Literal["move", "stay", "last", "for good"]


class Observer(Protocol):
    def enters(self, run: Run, cycles: int | None) -> None:
        """All that follows is in this run."""

    def stays(self, state: int, subset: Subset, occasion: Occasion) -> None:
        """They begin a stage in this state. Those who stay for good are not seen again."""

    def passes(self, step: Step, subset: Subset) -> None: ...

    def pays(self, payoff: int, amounts: Array, discounted: Array, subset: Subset, occasion: Occasion) -> None: ...


@dataclass
class Ledger:
    """Sums over people, which add up across blocks. A key starts with the run's number in its arm, and the stage."""

    heads: Counter[tuple[int, int, int, Occasion]] = field(default_factory=Counter)
    paid: dict[tuple[int, int, int, bool], Array] = field(default_factory=dict)
    cycles: Counter[int] = field(default_factory=Counter)

    def add(self, other: Ledger) -> None:
        self.heads += other.heads
        self.cycles |= other.cycles
        for key, amounts in other.paid.items():
            self.paid[key] = self.paid.get(key, 0) + amounts

    def detail(self, arm: Arm, payoffs: int, scale: float) -> Detail:
        """As a cohort would give it, with each person standing for `scale` of them."""
        detail = Detail(np.zeros((payoffs, 1)))
        for (_, _, payoff, _), amounts in filter(lambda item: item[0][0] < 0, self.paid.items()):
            detail.in_tree[payoff] += scale * amounts[0]
        for number in sorted({key[0] for key in self.heads}):
            run, last = arm.runs[number], max(self.cycles[number], *(key[1] for key in self.heads if key[0] == number))
            counts, sums = np.zeros((last + 1, len(run.chain.states), 1)), np.zeros((2, 2, last + 1, payoffs, 1))
            for (own, stage, state, occasion), people in self.heads.items():
                # Those whose horizon ends early have no cycle from that stage, so its measures must not count them.
                if own == number and (occasion != "last" or stage == last):
                    counts[stage : None if occasion == "for good" else stage + 1, state] += scale * people
            for (own, stage, payoff, in_state), amounts in self.paid.items():
                if own == number:
                    sums[:, int(in_state), stage, payoff, 0] = scale * amounts
            amounts, paid = (by_cycle(run.chain.timing, stays) + flows[: max(last, 1)] for flows, stays in sums)
            detail.histories.append(History(run, counts, paid, amounts))
        return detail


class CycleCounter:
    """Fills a ledger."""

    def __init__(self, arm: Arm) -> None:
        self.ledger, self._arm, self._run = Ledger(), arm, -1

    def enters(self, run: Run, cycles: int | None) -> None:
        self._run = self._arm.runs.index(run)
        self.ledger.cycles[self._run] = cycles or 0

    def stays(self, state: int, subset: Subset, occasion: Occasion) -> None:
        self.ledger.heads[self._run, subset.stage or 0, state, occasion] += subset.size

    def passes(self, step: Step, subset: Subset) -> None:
        pass

    def pays(self, payoff: int, amounts: Array, discounted: Array, subset: Subset, occasion: Occasion) -> None:
        sums = np.array([values.sum() * (subset.size // len(values)) for values in (amounts, discounted)])
        # What is earned at a person's last stage falls whole in their last cycle, like a payoff on a branch.
        key = (self._run, max((subset.stage or 0) - (occasion == "last"), 0), payoff, occasion == "stay")
        self.ledger.paid[key] = self.ledger.paid.get(key, 0) + sums


@dataclass
class Episode:
    """One stage of a life, or with no `stage` the tree before it. `path` has the places of the branches taken.

    `trackers` are as they were when it ended, and `paid` is discounted.
    """

    stage: int | None
    run: Run | None
    state: int | None
    trackers: list[float]
    paid: Array
    path: list[Hashable] = field(default_factory=list)


class Biographer:
    """Keeps every person's episodes, so it suits a small crowd."""

    def __init__(self, people: int, payoffs: int) -> None:
        self._payoffs = payoffs
        self._run: Run | None = None
        self.lives = [[Episode(None, None, None, [], np.zeros(payoffs))] for _ in range(people)]

    def enters(self, run: Run, cycles: int | None) -> None:
        self._run = run

    def stays(self, state: int, subset: Subset, occasion: Occasion) -> None:
        for person in subset.indices.tolist():
            trackers = subset.population.trackers[:, person].tolist()
            self.lives[person].append(Episode(subset.stage, self._run, state, trackers, np.zeros(self._payoffs)))

    def passes(self, step: Step, subset: Subset) -> None:
        memory = np.array([np.broadcast_to(subset(term), subset.size) for term in step.memory]).reshape(-1, subset.size)
        for person, trackers in zip(subset.indices.tolist(), memory.T.tolist(), strict=True):
            episode = self.lives[person][-1]
            episode.trackers = trackers
            episode.path += [step.place] * (step.parent >= 0)

    def pays(self, payoff: int, amounts: Array, discounted: Array, subset: Subset, occasion: Occasion) -> None:
        for person, amount in zip(subset.indices.tolist(), np.broadcast_to(discounted, subset.size), strict=True):
            self.lives[person][-1].paid[payoff] += amount
