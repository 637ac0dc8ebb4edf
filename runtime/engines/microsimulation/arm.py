"""Take a population through one arm: down its tree, then through its chains, cycle by cycle.

People move in subsets, one for each node that any of them is at, so no Python loop runs over people or draws.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sojourn.runtime.arrays import Array, Indices
from sojourn.runtime.caching import cached_in_owner
from sojourn.runtime.engines.microsimulation.horizons import Horizon
from sojourn.runtime.engines.microsimulation.observers import Occasion, SimulationObserver
from sojourn.runtime.engines.microsimulation.population import Population, Subset
from sojourn.runtime.engines.tree import Choices
from sojourn.runtime.engines.violations import Cause, Violations
from sojourn.runtime.ir.chains import MAX_CYCLES, ChainRun, Reward, State
from sojourn.runtime.ir.constraints import TOLERANCE, Constraint
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.program import Arm
from sojourn.runtime.ir.terms import NumberTerm, TrackerTerm
from sojourn.runtime.ir.trees import Step, TrackerValues
from sojourn.runtime.passes.plans import tunnel_limit
from sojourn.runtime.random.random_numbers import find_forks

Occupants = dict[int, list[Indices]]  # the people in each state


@dataclass(frozen=True)
class ArmOutput:
    """An arm, and where its payoffs and violations are written."""

    arm: Arm
    totals: Array  # (variables, individuals), with the accounts first
    violations: Violations


class Microsimulation:
    """One pass of a population through arms that have the same `pathway_key`, and so differ only in payoffs.

    Without `choices`, people spread evenly over the options, so that all are checked.
    """

    def __init__(
        self,
        outputs: Sequence[ArmOutput],
        population: Population,
        choices: Choices | None,
        observer: SimulationObserver | None = None,
    ) -> None:
        self._outputs, self._population, self._choices, self._observer = outputs, population, choices, observer
        self._violations = outputs[0].violations
        self._runs: Sequence[ChainRun] = ()

    def run(self) -> None:
        """Simulate everyone to the end. The population is left with its trackers' last values."""
        population, arms = self._population, [output.arm for output in self._outputs]
        arrivals: dict[int, Occupants] = {}
        population.tunnel[:] = 1
        everyone = Subset(population, population.indices, population.evaluator, None)
        with np.errstate(all="ignore"):
            for step, subset in self._descend([arm.tree for arm in arms], everyone):
                self._set_trackers(step.tracker_values, subset)
                if step.run is not None and step.state is not None:
                    arrivals.setdefault(step.run, {}).setdefault(step.state, []).append(subset.indices)
            for run, occupants in arrivals.items():
                self._runs = [arm.runs[run] for arm in arms]
                self._follow(self._runs[0], occupants)

    def _descend(self, trees: Sequence[Sequence[Step]], subset: Subset) -> Iterator[tuple[Step, Subset]]:
        """Yield the leaves that anyone reaches, with those who do. `trees` has each arm's form of the tree."""
        steps = trees[0]
        forks, waiting = find_forks(steps), [(0, subset)]
        while waiting:
            index, subset = waiting.pop()
            step, (branches, address) = steps[index], forks[index]
            for arm_index, tree in enumerate(trees):
                for constraint in (*tree[index].updates, *tree[index].constraints):
                    subset.check(constraint, self._outputs[arm_index].violations)
                for payoff, amount in tree[index].payments:
                    self._pay(arm_index, payoff, subset(amount), subset, "move")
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
        """Send each person down one branch, by their random number at this address."""
        if branches and steps[branches[0]].probability is None and self._choices is not None:
            return [(int(self._choices[index][0]), subset)]
        shares = [subset(term) if (term := steps[branch].probability) else np.ones(1) for branch in branches]
        cumulative = shares[:1] or [np.zeros(1)]
        for share in shares[1:]:
            cumulative.append(cumulative[-1] + share)
        if constraint := steps[index].unchecked:
            faults = [abs(cumulative[-1] - 1) > TOLERANCE, *(share < -TOLERANCE for share in shares)]
            invalid = np.broadcast_to(np.any(np.broadcast_arrays(*faults), axis=0), subset.size)
            subset.record_violation(constraint, np.flatnonzero(invalid), self._violations, Cause.UNCHECKED)
        uniforms = subset.uniform(f"{'tree' if subset.stage is None else subset.stage} {address}")
        uniforms *= cumulative[-1]  # so that rounding sends nobody down a last branch of probability 0
        parts, left = [], np.ones(subset.size, dtype=bool)
        for branch, end in zip(branches[:-1], cumulative, strict=False):
            taken = (uniforms < end) & left
            left ^= taken
            parts.append((branch, taken.nonzero()[0]))
        parts += [(branch, left.nonzero()[0]) for branch in branches[-1:]]
        return [(branch, subset.part(rows)) for branch, rows in parts if len(rows)]

    def _set_trackers(self, tracker_values: TrackerValues, subset: Subset) -> None:
        changed = {}  # all are computed before any is written, as one may read another
        for index, term in enumerate(tracker_values):
            if not isinstance(term, TrackerTerm) or term.index != index:
                changed[index] = subset(term)
        for index, values in changed.items():
            self._population.trackers[index][subset.indices] = values

    def _pay(
        self, arm: int, payoff: int, amounts: Array, subset: Subset, occasion: Occasion, weight: Array | float = 1.0
    ) -> None:
        discount = None
        if self._runs:
            chain = self._runs[arm].chain
            discount = (chain.account_move_discounts if occasion == "move" else chain.account_discounts)[payoff]
        if discount:
            subset.check(discount, self._outputs[arm].violations)
        paid = amounts * (weight * subset(discount.term) if discount else weight)
        np.add.at(self._outputs[arm].totals[payoff], subset.indices, paid[0] if len(paid) == 1 else paid)
        if self._observer:
            self._observer.pays(payoff, amounts * weight, paid, subset, occasion)

    def _follow(self, run: ChainRun, occupants: Occupants) -> None:
        """Run these arrivals through a chain, until each has reached their horizon or an inert state."""
        population = self._population
        everyone = np.concatenate([part for parts in occupants.values() for part in parts])
        horizon = Horizon(run, Subset(population, everyone, population.at_stage(0), 0), self._violations)
        if self._observer:
            self._observer.enters(run, horizon.cycles)
        stage = 0
        while occupants and stage <= MAX_CYCLES:
            evaluator = population.at_stage(stage)
            following: Occupants = {}
            for index, subset in self._subsets(occupants, evaluator, stage):
                inert = all(_is_inert(arm_run.chain.states[index], index) for arm_run in self._runs)
                if inert and not (self._observer and horizon.ends_apart):
                    if self._observer:
                        self._observer.stays(index, subset, "for good")
                    continue
                for ending, part in horizon.split(subset):
                    if self._observer:
                        self._observer.stays(index, part, "last" if ending else "stay")
                    self._earn(index, part, horizon.weight(part, ending=ending), stage == 0, ending=ending)
                    if not ending:
                        self._pay_upfront(index, part)
                        self._move(run, index, part, following)
            if run.chain.timing == "within_cycle":
                for index, subset in self._subsets(following, evaluator, stage):
                    self._earn(index, subset, np.array([0.5]), False, ending=False)
            occupants, stage = following, stage + 1
        for arm_run in self._runs:
            self._violations.cycles[arm_run] = max(self._violations.cycles.get(arm_run, 0), horizon.cycles or stage - 1)

    def _subsets(self, occupants: Occupants, evaluator: Evaluator, stage: int) -> Iterator[tuple[int, Subset]]:
        for index, parts in occupants.items():
            parts[:] = [np.concatenate(parts)] if len(parts) > 1 else parts
            yield index, Subset(self._population, parts[0], evaluator, stage)

    def _earn(self, state: int, subset: Subset, weight: Array, first: bool, *, ending: bool) -> None:
        """Pay a state's own payoffs for one stage. The timing's `weight` applies to all but `initial` and `final`."""
        occasion: Occasion = "last" if ending else "stay"
        weighed = subset if weight.all() else subset.part(np.flatnonzero(np.broadcast_to(weight, subset.size)))
        for arm_index, run in enumerate(self._runs):
            for reward in _rewards(run.chain.states[state], first, ending):
                counted, factor = (subset, 1.0) if reward.when else (weighed, weight)
                if counted.size:
                    counted.check(reward.constraint, self._outputs[arm_index].violations)
                if counted.size and not reward.amount.equals(0):
                    for account in reward.accounts:
                        self._pay(arm_index, account, subset(reward.amount), subset, occasion, factor)

    def _pay_upfront(self, state: int, subset: Subset) -> None:
        """Pay a state's `upfront` payoffs for the people who begin a cycle in it."""
        for arm_index, run in enumerate(self._runs):
            for reward in run.chain.states[state].rewards_on("upfront"):
                subset.check(reward.constraint, self._outputs[arm_index].violations)
                for account in () if reward.amount.equals(0) else reward.accounts:
                    self._pay(arm_index, account, subset(reward.amount), subset, "upfront")

    def _move(self, run: ChainRun, index: int, subset: Subset, following: Occupants) -> None:
        """Take people through their state's tree, and add them to `following` under their next state."""
        state, tunnel = run.chain.states[index], self._population.tunnel
        for step, part in self._descend([arm_run.chain.states[index].steps for arm_run in self._runs], subset):
            target = index if step.state is None else step.state
            self._set_trackers(step.tracker_values, part)
            if target == index and state.reads_tunnel:
                limit = tunnel_limit(state, subset.batch, MAX_CYCLES + 1)
                tunnel[part.indices] = np.minimum(tunnel.take(part.indices) + 1, limit)
            elif run.chain.states[target].reads_tunnel:
                tunnel[part.indices] = 1
            following.setdefault(target, []).append(part.indices)


def pathway_key(arm: Arm, choices: Choices | None) -> Hashable:
    """A key that is equal for arms in which each person takes the same path, with the same stage weights."""

    def branching(steps: Sequence[Step]) -> Hashable:
        return tuple(
            (s.parent, s.probability, s.tracker_values, s.state, s.run, s.anchor, bool(s.unchecked)) for s in steps
        )

    def terms(*constraints: Constraint | None) -> Hashable:
        return tuple(constraint and constraint.term for constraint in constraints)

    chains = tuple(
        (
            (chain.until, chain.timing, terms(chain.horizon, chain.cycle_length, chain.weights)),
            tuple((branching(state.steps), state.reads_tunnel, terms(state.tunnels)) for state in chain.states),
        )
        for chain in (run.chain for run in arm.runs)
    )
    return branching(arm.tree), chains, tuple((step, int(option[0])) for step, option in (choices or {}).items())


@cached_in_owner(keep=4)
def _rewards(state: State, first: bool, last: bool) -> list[Reward]:
    if first:
        return state.rewards_at("initial", "final") if last else state.rewards_at("initial")
    return state.rewards_at("final") if last else state.rewards_at()


@cached_in_owner(keep=1)
def _is_inert(state: State, index: int) -> bool:
    """Whether it is absorbing, pays only zeros and has only constants to check, like most death states."""
    stays = all(target == index for target, _ in state.moves) and not any(step.updates for step in state.steps)
    constant = len(state.steps) <= 2 and all(isinstance(check.term, NumberTerm) for check in state.constraints)
    pays = state.flows or any(not reward.amount.equals(0) for reward in state.rewards)
    return stays and constant and not pays and all(share.equals(1) for _, share in state.moves)
