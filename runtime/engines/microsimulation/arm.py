"""Lead a crowd through one arm: down its tree, then through its chains, cycle by cycle.

People go in parties, one for each node that any of them is at, so no Python loop runs over people or draws.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sojourn.runtime.arrays import Array, Indices
from sojourn.runtime.caching import cached_in_owner
from sojourn.runtime.engines.microsimulation.horizons import Horizon
from sojourn.runtime.engines.microsimulation.observers import Observer, Occasion
from sojourn.runtime.engines.microsimulation.population import Population, Subset
from sojourn.runtime.engines.tree import Choices
from sojourn.runtime.engines.violations import Violations
from sojourn.runtime.ir.constraints import TOLERANCE, Constraint
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.program import MOST_CYCLES, Arm, Reward, Run, State, Step, TrackerValues
from sojourn.runtime.random.random_numbers import find_forks

Occupants = dict[int, list[Indices]]  # the people in each state


@dataclass(frozen=True)
class ArmOutput:
    """An arm, and where its people's payoffs, (payoffs, people), and its breaches go."""

    arm: Arm
    totals: Array
    violations: Violations


class Microsimulation:
    """Without `choices`, people spread evenly over the options, so that all are checked.

    The accounts' arms have the same `course`: people live the same lives in them, and only pay differently.
    """

    def __init__(
        self,
        outputs: Sequence[ArmOutput],
        population: Population,
        choices: Choices | None,
        observer: Observer | None = None,
    ) -> None:
        self._outputs, self._population, self._choices, self._observer = outputs, population, choices, observer
        self._violations = outputs[0].violations
        self._runs: Sequence[Run] = ()

    def run(self) -> None:
        """The crowd is left with its trackers' last values."""
        population, arms = self._population, [account.arm for account in self._outputs]
        arrivals: dict[int, Occupants] = {}
        population.tunnel[:] = 1
        with np.errstate(all="ignore"):
            for step, subset in self._descend(
                [arm.tree for arm in arms], Subset(population, population.indices, population.evaluator, None)
            ):
                self._set_trackers(step.memory, subset)
                if step.run is not None and step.state is not None:
                    arrivals.setdefault(step.run, {}).setdefault(step.state, []).append(subset.indices)
            for run, places in arrivals.items():
                self._runs = [arm.runs[run] for arm in arms]
                self._follow(self._runs[0], places)

    def _descend(self, trees: Sequence[Sequence[Step]], subset: Subset) -> Iterator[tuple[Step, Subset]]:
        """The ends of the tree that anyone reaches, with those who do. Each account has its own form of it."""
        steps = trees[0]
        branching, waiting = find_forks(steps), [(0, subset)]
        while waiting:
            index, subset = waiting.pop()
            step, (branches, address) = steps[index], branching[index]
            for account, tree in enumerate(trees):
                for constraint in (*tree[index].updates, *tree[index].constraints):
                    subset.check(constraint, self._outputs[account].violations)
                for payoff, amount in tree[index].payoffs:
                    self._pay(account, payoff, subset(amount), subset, "move")
            if self._observer:
                self._observer.passes(step, subset)
            if len(branches) > 1 or step.unchecked:
                waiting += self._split(steps, index, branches, subset, address)
            elif branches:
                waiting.append((branches[0], subset))
            else:
                yield step, subset

    def _split(
        self, steps: Sequence[Step], index: int, branches: list[int], subset: Subset, address: str
    ) -> list[tuple[int, Subset]]:
        if branches and steps[branches[0]].probability is None and self._choices is not None:
            return [(int(self._choices[index][0]), subset)]
        shares = [subset(term) if (term := steps[branch].probability) else np.ones(1) for branch in branches]
        ends = shares[:1] or [np.zeros(1)]
        for share in shares[1:]:
            ends.append(ends[-1] + share)
        if constraint := steps[index].unchecked:
            odd = np.any(np.broadcast_arrays(abs(ends[-1] - 1) > TOLERANCE, *(s < -TOLERANCE for s in shares)), axis=0)
            subset.record_violation(
                constraint, np.flatnonzero(np.broadcast_to(odd, subset.size)), self._violations, "unchecked"
            )
        picks = subset.uniform(f"{'tree' if subset.stage is None else subset.stage} {address}")
        picks *= ends[-1]  # so that rounding sends nobody down a last branch of probability 0
        parts, left = [], np.ones(subset.size, dtype=bool)
        for branch, end in zip(branches[:-1], ends, strict=False):
            taken = (picks < end) & left
            left ^= taken
            parts.append((branch, taken.nonzero()[0]))
        parts += [(branch, left.nonzero()[0]) for branch in branches[-1:]]
        return [(branch, subset.part(rows)) for branch, rows in parts if len(rows)]

    def _set_trackers(self, memory: TrackerValues, subset: Subset) -> None:
        changed = [(i, subset(term)) for i, term in enumerate(memory) if term.op != "tracker" or term.data[0] != i]
        for index, values in changed:
            self._population.trackers[index][subset.indices] = values

    def _pay(
        self, account: int, payoff: int, amounts: Array, subset: Subset, occasion: Occasion, weight: Array | float = 1.0
    ) -> None:
        discount = self._runs[account].chain.discounts[payoff] if self._runs else None
        if discount:
            subset.check(discount, self._outputs[account].violations)
        paid = amounts * (weight * subset(discount.term) if discount else weight)
        np.add.at(self._outputs[account].totals[payoff], subset.indices, paid[0] if len(paid) == 1 else paid)
        if self._observer:
            self._observer.pays(payoff, amounts * weight, paid, subset, occasion)

    def _follow(self, run: Run, places: Occupants) -> None:
        population = self._population
        everyone = np.concatenate([who for parts in places.values() for who in parts])
        horizon = Horizon(run, Subset(population, everyone, population.at_stage(0), 0), self._violations)
        if self._observer:
            self._observer.enters(run, horizon.cycles)
        stage = 0
        while places and stage <= MOST_CYCLES:
            at = population.at_stage(stage)
            following: Occupants = {}
            for index, subset in self._subsets(places, at, stage):
                idle = all(_is_inert(own.chain.states[index], index) for own in self._runs)
                if idle and not (self._observer and horizon.ends_apart):
                    if self._observer:
                        self._observer.stays(index, subset, "for good")
                    continue
                for ending, part in horizon.split(subset):
                    if self._observer:
                        self._observer.stays(index, part, "last" if ending else "stay")
                    self._earn(index, part, horizon.weight(part, ending=ending), stage == 0, ending=ending)
                    if not ending:
                        self._move(run, index, part, following)
            if run.chain.timing == "within_cycle":
                for index, subset in self._subsets(following, at, stage):
                    self._earn(index, subset, np.array([0.5]), False, ending=False)
            places, stage = following, stage + 1
        for own in self._runs:
            self._violations.cycles[own] = max(self._violations.cycles.get(own, 0), horizon.cycles or stage - 1)

    def _subsets(self, places: Occupants, at: Evaluator, stage: int) -> Iterator[tuple[int, Subset]]:
        for index, parts in places.items():
            parts[:] = [np.concatenate(parts)] if len(parts) > 1 else parts
            yield index, Subset(self._population, parts[0], at, stage)

    def _earn(self, state: int, subset: Subset, weight: Array, first: bool, *, ending: bool) -> None:
        weighed = subset if weight.all() else subset.part(np.flatnonzero(np.broadcast_to(weight, subset.size)))
        for account, run in enumerate(self._runs):
            for reward in _rewards(run.chain.states[state], first, ending):
                counted, factor = (subset, 1.0) if reward.when else (weighed, weight)
                if counted.size:
                    counted.check(reward.constraint, self._outputs[account].violations)
                if counted.size and not reward.amount.equals(0):
                    self._pay(
                        account, reward.payoff, subset(reward.amount), subset, "last" if ending else "stay", factor
                    )

    def _move(self, run: Run, index: int, subset: Subset, following: Occupants) -> None:
        state, tunnel = run.chain.states[index], self._population.tunnel
        for step, part in self._descend([own.chain.states[index].steps for own in self._runs], subset):
            target = index if step.state is None else step.state
            self._set_trackers(step.memory, part)
            if target == index and state.reads_tunnel:
                tunnel[part.indices] = np.minimum(
                    tunnel.take(part.indices) + 1, _tunnel_limit(state.tunnels, subset.batch)
                )
            elif run.chain.states[target].reads_tunnel:
                tunnel[part.indices] = 1
            following.setdefault(target, []).append(part.indices)


def pathway_key(arm: Arm, choices: Choices | None) -> Hashable:
    """All that decides what becomes of a person in this arm, and how much each stage counts."""

    def ways(steps: Sequence[Step]) -> Hashable:
        return tuple((s.parent, s.probability, s.memory, s.state, s.run, s.anchor, bool(s.unchecked)) for s in steps)

    def terms(*constraints: Constraint | None) -> Hashable:
        return tuple(constraint and constraint.term for constraint in constraints)

    chains = tuple(
        (
            (chain.until, chain.timing, terms(chain.horizon, chain.cycle_length, chain.weights)),
            tuple((ways(state.steps), state.reads_tunnel, terms(state.tunnels)) for state in chain.states),
        )
        for chain in (run.chain for run in arm.runs)
    )
    return ways(arm.tree), chains, tuple((step, int(option[0])) for step, option in (choices or {}).items())


def _tunnel_limit(tunnels: Constraint | None, evaluator: Evaluator) -> int:
    """A limit that differs between draws is also part of the formulas."""
    limit = np.nan_to_num(evaluator(tunnels.term), nan=1).max() if tunnels else np.inf
    return int(np.clip(np.rint(limit), 1, MOST_CYCLES + 1))


@cached_in_owner(keep=4)
def _rewards(state: State, first: bool, last: bool) -> list[Reward]:
    return state.rewards_at(*["initial"] * first, *["final"] * last)


@cached_in_owner(keep=1)
def _is_inert(state: State, index: int) -> bool:
    """Whether nothing more comes of the people in it, as with most dead."""
    stays = all(target == index for target, _ in state.moves) and not any(step.updates for step in state.steps)
    constant = all(constraint.term.op == "number" for constraint in state.constraints) and len(state.steps) <= 2
    pays = state.flows or any(not reward.amount.equals(0) for reward in state.rewards)
    return stays and constant and not pays and all(share.equals(1) for _, share in state.moves)
