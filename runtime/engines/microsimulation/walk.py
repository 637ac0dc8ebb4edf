"""What happens to people in an arm's tree, and in one stage of a state: their branches, payoffs and trackers.

People move in subsets, one for each node that any of them is at, so no Python loop runs over people or draws. The same
code is run on a `Subset` by numpy, and traced on a `TracedSubset` for the compiled core. So both give the same lives.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import accumulate
from operator import add, or_
from typing import Any, Protocol, Self, TypeVar

import numpy as np

from sojourn.runtime.arrays import Array
from sojourn.runtime.caching import cached_in_owner
from sojourn.runtime.engines.microsimulation.observers import Occasion, SimulationObserver
from sojourn.runtime.engines.microsimulation.population import Subset
from sojourn.runtime.engines.tree import Choices
from sojourn.runtime.engines.violations import Cause, Violations
from sojourn.runtime.ir.chains import MAX_CYCLES, Chain, Reward, State
from sojourn.runtime.ir.constraints import TOLERANCE, Constraint
from sojourn.runtime.ir.numerics import is_known_to_hold
from sojourn.runtime.ir.program import Arm
from sojourn.runtime.ir.terms import Term, TrackerTerm
from sojourn.runtime.ir.trees import Step, TrackerValues
from sojourn.runtime.passes.plans import tunnel_limit
from sojourn.runtime.random.random_numbers import Address, branch_address, find_forks

Destination = tuple[int, int]  # the index of a run in its arm, and of a state in its chain


class People(Protocol):
    """Some individuals. Values have an entry for each, or one for all. `Subset` documents the methods."""

    def __call__(self, term: Term) -> Array: ...
    def where(self, mask: Any) -> Self | None: ...
    def uniform(self, address: Address) -> Array: ...
    def setting(self, find: Callable[[Subset], float]) -> Any: ...
    def pick(self, values: Array, whole: Self) -> Array: ...
    def states(self) -> Array: ...
    def tunnel(self) -> Array: ...
    def check(self, constraint: Constraint, violations: Violations, counted: Any = True) -> None: ...
    def record_violation(self, constraint: Constraint, failing: Any, violations: Violations, cause: Cause) -> None: ...
    def pay(self, arm: int, account: int, amounts: Array) -> None: ...
    def show_payment(self, observer: Any, account: int, amounts: Array, paid: Array, occasion: Any) -> None: ...
    def set_tracker(self, index: int, values: Array) -> None: ...
    def set_tunnel(self, positions: Any) -> None: ...


P = TypeVar("P", bound=People)


@dataclass(frozen=True)
class ArmOutput:
    """An arm, and where its payoffs and violations are written."""

    arm: Arm
    totals: Array  # (variables, individuals), with the accounts first
    violations: Violations


@dataclass(frozen=True)
class Stay:
    """A stage in any of some states."""

    run: int
    states: tuple[int, ...]
    is_first: bool
    is_last: bool
    moves: bool  # whether a cycle begins, and not only the state's own payoffs are due


class Walker:
    """Walks people through arms that differ only in payoffs. Without `choices`, they spread evenly over the options."""

    def __init__(
        self, outputs: Sequence[ArmOutput], choices: Choices | None, observer: SimulationObserver | None
    ) -> None:
        self._outputs, self._choices, self._observer = outputs, choices, observer

    def descend_tree(self, people: P, _weight: Array) -> Iterator[tuple[Destination, P]]:
        """Take people down the arm's tree, and yield those who arrive in a chain. No weight applies there."""
        for step, part in self._descend([output.arm.tree for output in self._outputs], people, ()):
            self._set_trackers(step.tracker_values, part)
            if step.run is not None and step.state is not None:
                yield (step.run, step.state), part

    def spend_stage(self, stay: Stay, people: P, weight: Array) -> Iterator[tuple[Destination, P]]:
        """Pay for a stage that has this weight, and yield the people under their next state if they move."""
        for state, part in split_by_state(people, stay.states):
            yield from self._spend_stage_in(state, stay, part, part.pick(weight, people))

    def _spend_stage_in(self, state: int, stay: Stay, people: P, weight: Array) -> Iterator[tuple[Destination, P]]:
        chains = [output.arm.runs[stay.run].chain for output in self._outputs]
        occasion: Occasion = "last" if stay.is_last else "stay"
        for arm, chain in enumerate(chains):
            for reward in _find_rewards(chain.states[state], stay.is_first, stay.is_last):
                self._earn(arm, chain, reward, people, occasion, np.ones(1) if reward.when else weight)
        if not stay.moves:
            return
        for arm, chain in enumerate(chains):
            for reward in chain.states[state].rewards_on("upfront"):
                self._earn(arm, chain, reward, people, "upfront", np.ones(1))
        states = chains[0].states
        for step, part in self._descend([chain.states[state].steps for chain in chains], people, chains):
            target = state if step.state is None else step.state
            self._set_trackers(step.tracker_values, part)
            if target == state and states[target].reads_tunnel:
                part.set_tunnel(np.minimum(part.tunnel() + 1, part.setting(partial(_last_position, states[target]))))
            elif states[target].reads_tunnel:
                part.set_tunnel(1)
            yield (stay.run, target), part

    def _descend(self, trees: Sequence[Sequence[Step]], people: P, chains: Sequence[Chain]) -> Iterator[tuple[Step, P]]:
        """Yield the leaves that anyone reaches, with those who do. `trees` has each arm's form of the tree."""
        steps = trees[0]
        forks, waiting = find_forks(steps), [(0, people)]
        while waiting:
            index, people = waiting.pop()
            step, (branches, address) = steps[index], forks[index]
            for arm, tree in enumerate(trees):
                for constraint in (*tree[index].updates, *tree[index].constraints):
                    people.check(constraint, self._outputs[arm].violations)
                for account, amount in tree[index].payments:
                    self._pay(arm, chains[arm] if chains else None, account, people(amount), people, "move")
            if self._observer and isinstance(people, Subset):
                self._observer.passes(step, people)
            if len(branches) > 1 or step.unchecked:
                waiting += self._split(steps, index, branches, people, address)
            elif branches:
                waiting.append((branches[0], people))
            else:
                yield step, people

    def _split(
        self, steps: Sequence[Step], index: int, branches: list[int], people: P, address: str
    ) -> list[tuple[int, P]]:
        """Send each person down one branch, by their random number at this address."""
        if branches and steps[branches[0]].probability is None and self._choices is not None:
            return [(int(self._choices[index][0]), people)]
        shares = [people(term) if (term := steps[branch].probability) else np.ones(1) for branch in branches]
        cumulative = list(accumulate(shares, add)) or [np.zeros(1)]
        if constraint := steps[index].unchecked:
            invalid = reduce(or_, (share < -TOLERANCE for share in shares), abs(cumulative[-1] - 1) > TOLERANCE)
            people.record_violation(constraint, invalid, self._outputs[0].violations, Cause.UNCHECKED)
        # Scaled, so that rounding sends nobody down a last branch of probability 0.
        uniforms = people.uniform(partial(branch_address, address)) * cumulative[-1]
        masks, left = [], np.True_
        for end in cumulative[:-1]:
            masks.append((uniforms < end) & left)
            left = left & ~masks[-1]
        parts = zip(branches, map(people.where, [*masks, left]), strict=False)
        return [(branch, part) for branch, part in parts if part is not None]

    def _set_trackers(self, tracker_values: TrackerValues, people: People) -> None:
        changed = {}  # all are computed before any is written, as one may read another
        for index, term in enumerate(tracker_values):
            if not isinstance(term, TrackerTerm) or term.index != index:
                changed[index] = people(term)
        for index, values in changed.items():
            people.set_tracker(index, values)

    def _earn(self, arm: int, chain: Chain, reward: Reward, people: People, occasion: Occasion, weight: Array) -> None:
        if is_known_to_hold(weight == 0):
            return
        people.check(reward.constraint, self._outputs[arm].violations, weight != 0)
        for account in () if reward.amount.equals(0) else reward.accounts:
            self._pay(arm, chain, account, people(reward.amount), people, occasion, weight)

    def _pay(
        self,
        arm: int,
        chain: Chain | None,
        account: int,
        amounts: Array,
        people: People,
        occasion: Occasion,
        weight: Array | float = 1.0,
    ) -> None:
        discount = chain and (chain.account_move_discounts if occasion == "move" else chain.account_discounts)[account]
        if discount:
            people.check(discount, self._outputs[arm].violations)
        paid = amounts * (weight * people(discount.term) if discount else weight)
        people.pay(arm, account, paid)
        if self._observer:
            people.show_payment(self._observer, account, amounts * weight, paid, occasion)


def split_by_state(people: P, states: tuple[int, ...]) -> list[tuple[int, P]]:
    """Those who are in each of these states, if any are. All must be in one of them."""
    if len(states) == 1:
        return [(states[0], people)]
    present = people.states()
    return [(state, part) for state in states if (part := people.where(present == state)) is not None]


def _last_position(state: State, subset: Subset) -> int:
    return tunnel_limit(state, subset.batch, MAX_CYCLES + 1)


@cached_in_owner(keep=4)
def _find_rewards(state: State, is_first: bool, is_last: bool) -> list[Reward]:
    """The state's own payoffs at such a stage."""
    if is_first:
        return state.rewards_at("initial", "final") if is_last else state.rewards_at("initial")
    return state.rewards_at("final") if is_last else state.rewards_at()
