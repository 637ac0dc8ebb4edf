"""Observers of a simulation: one sums the head counts and payoffs by cycle, and one records a few whole lives."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Literal, Protocol

import numpy as np

from sojourn.runtime.arrays import Array
from sojourn.runtime.engines.batch import ArmHistory
from sojourn.runtime.engines.histories import History
from sojourn.runtime.engines.microsimulation.population import Subset
from sojourn.runtime.ir.chains import ChainRun
from sojourn.runtime.ir.program import Arm
from sojourn.runtime.ir.timing import stages_to_cycles
from sojourn.runtime.ir.trees import Step

# When an event happens: on a branch, in advance for a cycle, at a stage that begins a cycle, at the last stage, or at
# all stages from now on.
Occasion = Literal["move", "upfront", "stay", "last", "for good"]


class SimulationObserver(Protocol):
    """Is told of every event in one arm of a simulation."""

    def enters(self, run: ChainRun, cycles: int | None) -> None:
        """All later events are in this run. `cycles` is its longest horizon, if that is known."""

    def stays(self, state: int, subset: Subset, occasion: Occasion) -> None:
        """These people begin a stage in this state. Those who stay "for good" are not reported again."""

    def passes(self, step: Step, subset: Subset) -> None:
        """These people pass a step of the arm's tree, or of a state's."""

    def pays(self, payoff: int, amounts: Array, discounted: Array, subset: Subset, occasion: Occasion) -> None:
        """These people incur a payoff. The arrays have an entry for each, or one for all."""


@dataclass
class CycleSums:
    """Head counts and payoffs by cycle, summed over people, so that blocks can be added up.

    A run is its index in the arm, or -1 for the tree. Each payoff is a pair: undiscounted and discounted.
    """

    heads: Counter[tuple[int, int, int, Occasion]] = field(default_factory=Counter)  # by run, stage, state, occasion
    paid: dict[tuple[int, int, int, bool], Array] = field(default_factory=dict)  # by run, stage, payoff, in a state
    cycles: Counter[int] = field(default_factory=Counter)  # by run

    def add(self, other: CycleSums) -> None:
        """Add another block's sums to these."""
        self.heads += other.heads
        self.cycles |= other.cycles
        for key, amounts in other.paid.items():
            self.paid[key] = self.paid.get(key, 0) + amounts

    def to_history(self, arm: Arm, accounts: int, scale: float) -> ArmHistory:
        """The sums in the form that a cohort gives, with each simulated person standing for `scale` people."""
        arm_history = ArmHistory(np.zeros((accounts, 1)))
        heads_by_run, paid_by_run = defaultdict(list), defaultdict(list)
        for (number, stage, state, occasion), people in self.heads.items():
            heads_by_run[number].append((stage, state, occasion, people))
        for (number, stage, payoff, in_state), amounts in self.paid.items():
            paid_by_run[number].append((stage, payoff, in_state, amounts))
        for _, payoff, _, amounts in paid_by_run[-1]:
            arm_history.in_tree[payoff] += scale * amounts[0]
        for number, heads in sorted(heads_by_run.items()):
            run, last = arm.runs[number], max(self.cycles[number], *(stage for stage, *_ in heads))
            counts, sums = np.zeros((last + 1, len(run.chain.states), 1)), np.zeros((2, 2, last + 1, accounts, 1))
            for stage, state, occasion, people in heads:
                # Those whose horizon ends early have no cycle from that stage, so its measures must not count them.
                if occasion != "last" or stage == last:
                    counts[stage : None if occasion == "for good" else stage + 1, state] += scale * people
            for stage, payoff, in_state, amounts in paid_by_run[number]:
                sums[:, int(in_state), stage, payoff, 0] = scale * amounts
            amounts, paid = (stages_to_cycles(run.chain.timing, stays) + flows[: max(last, 1)] for flows, stays in sums)
            arm_history.histories.append(History(run, counts, paid, amounts))
        return arm_history


class CycleCounter:
    """An observer that sums the head counts and payoffs by cycle."""

    def __init__(self, arm: Arm) -> None:
        self._arm = arm
        self.reset()

    def reset(self) -> None:
        """Forget all that it was told."""
        self.sums, self._run = CycleSums(), -1

    def enters(self, run: ChainRun, cycles: int | None) -> None:
        """Begin the sums of a run."""
        self._run = self._arm.runs.index(run)
        self.sums.cycles[self._run] = cycles or 0

    def stays(self, state: int, subset: Subset, occasion: Occasion) -> None:
        """Count these people at this stage."""
        self.sums.heads[self._run, subset.stage or 0, state, occasion] += subset.size

    def passes(self, step: Step, subset: Subset) -> None:
        """Branches are not counted."""

    def pays(self, payoff: int, amounts: Array, discounted: Array, subset: Subset, occasion: Occasion) -> None:
        """Add the amounts to their cycle."""
        sums = np.array([values.sum() * (subset.size // len(values)) for values in (amounts, discounted)])
        self.add_payment(payoff, sums, subset.stage, occasion)

    def add_payment(self, payoff: int, sums: Array, stage: int | None, occasion: Occasion) -> None:
        """Add what some people pay in all, undiscounted and discounted."""
        # What is earned at a person's last stage falls whole in their last cycle, like a payoff on a branch.
        key = (self._run, max((stage or 0) - (occasion == "last"), 0), payoff, occasion == "stay")
        self.sums.paid[key] = self.sums.paid.get(key, 0) + sums


@dataclass
class Episode:
    """One stage of one person's life, or their way through the decision tree before it."""

    stage: int | None  # None in the tree
    run: ChainRun | None
    state: int | None
    trackers: list[float]  # their values at its end
    paid: Array  # each payoff, discounted
    path: list[Hashable] = field(default_factory=list)  # the graph's nodes of the branches taken


class LifeRecorder:
    """An observer that keeps every person's episodes in `lives`, so it suits only a few people."""

    def __init__(self, people: int, payoffs: int) -> None:
        self._payoffs = payoffs
        self._run: ChainRun | None = None
        self.lives = [[Episode(None, None, None, [], np.zeros(payoffs))] for _ in range(people)]

    def enters(self, run: ChainRun, cycles: int | None) -> None:
        """Note the run of the episodes that follow."""
        self._run = run

    def stays(self, state: int, subset: Subset, occasion: Occasion) -> None:
        """Begin an episode for each of these people."""
        for person in subset.indices.tolist():
            trackers = subset.population.trackers[:, person].tolist()
            self.lives[person].append(Episode(subset.stage, self._run, state, trackers, np.zeros(self._payoffs)))

    def passes(self, step: Step, subset: Subset) -> None:
        """Add the branch to each person's episode, and update its trackers."""
        values = np.array([np.broadcast_to(subset(term), subset.size) for term in step.tracker_values])
        for person, trackers in zip(subset.indices.tolist(), values.reshape(-1, subset.size).T.tolist(), strict=True):
            episode = self.lives[person][-1]
            episode.trackers = trackers
            if step.parent >= 0:
                episode.path.append(step.node_id)

    def pays(self, payoff: int, amounts: Array, discounted: Array, subset: Subset, occasion: Occasion) -> None:
        """Add the discounted amount to each person's episode."""
        if payoff >= self._payoffs:  # a part, which is paid to its payoff too
            return
        for person, amount in zip(subset.indices.tolist(), np.broadcast_to(discounted, subset.size), strict=True):
            self.lives[person][-1].paid[payoff] += amount
