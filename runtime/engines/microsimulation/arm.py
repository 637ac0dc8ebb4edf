"""Take a population through one arm: down its tree, then through its chains, cycle by cycle."""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from sojourn.runtime.arrays import Array, Indices
from sojourn.runtime.caching import cached_in_owner
from sojourn.runtime.core.choice import UnsupportedError
from sojourn.runtime.engines.microsimulation.compiled import (
    Bundle,
    CompiledWalk,
    PeopleRoutine,
    ViolationFoundError,
    Walk,
    trace_walk,
)
from sojourn.runtime.engines.microsimulation.horizons import Horizon
from sojourn.runtime.engines.microsimulation.observers import CycleCounter, Occasion, SimulationObserver
from sojourn.runtime.engines.microsimulation.population import Population, Subset
from sojourn.runtime.engines.microsimulation.walk import ArmOutput, Destination, Stay, Walker, split_by_state
from sojourn.runtime.engines.tree import Choices
from sojourn.runtime.ir.chains import MAX_CYCLES, State
from sojourn.runtime.ir.constraints import Constraint
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.program import Arm
from sojourn.runtime.ir.terms import NumberTerm
from sojourn.runtime.ir.trees import Step

_STATES_IN_A_BUNDLE = 24

Occupants = dict[tuple[int, ...], list[Indices]]  # the people in each bundle of states
Routines = dict[Stay | None, PeopleRoutine | None]  # under None, the tree's


def simulate_alike(
    outputs: Sequence[ArmOutput],
    population: Population,
    choices: Choices | None,
    observer: SimulationObserver | None,
    *,
    in_core: bool,
) -> None:
    """Simulate everyone to the end in arms that have the same `pathway_key`, and so differ only in payoffs.

    The population is left with its trackers' last values. Without `choices`, people spread evenly over the options.
    """
    population.totals = [output.totals for output in outputs]
    if in_core and (observer is None or isinstance(observer, CycleCounter)):
        trial = [replace(output, violations=replace(output.violations, by_place={})) for output in outputs]
        arms = tuple(output.arm for output in outputs)
        routines = _routines_of(arms[0], arms, _as_key(choices), population.evaluator.varying, observer is None)
        with suppress(ViolationFoundError):
            _Microsimulation(trial, population, choices, observer, routines).run()
            if not trial[0].violations.by_place:
                return
        for totals in population.totals:
            totals[:] = 0
        if observer:
            observer.reset()
    _Microsimulation(outputs, population, choices, observer, None).run()


@cached_in_owner(keep=2)
def _routines_of(first: Arm, arms: tuple[Arm, ...], choices: Hashable, varying: int, is_unobserved: bool) -> Routines:
    """A place for the routines of these arms, which all blocks of people share."""
    return {}


class _Microsimulation:
    """One pass of a population. With `routines` it uses the compiled core, wherever a walk can be traced.

    numpy walks the people of each state apart. The core walks a *bundle* of states at once, which takes fewer calls.
    """

    def __init__(
        self,
        outputs: Sequence[ArmOutput],
        population: Population,
        choices: Choices | None,
        observer: SimulationObserver | None,
        routines: Routines | None,
    ) -> None:
        self._arms, self._violations = [output.arm for output in outputs], outputs[0].violations
        self._population, self._observer, self._routines = population, observer, routines
        self._walker = Walker(outputs, choices, observer)
        self._compiled: dict[Stay | None, CompiledWalk] = {}
        self._bundles: dict[Destination, tuple[int, ...]] = {}  # of the states that are not alone

    def run(self) -> None:
        population = self._population
        arrivals: dict[int, Occupants] = {}
        population.tunnel[:] = 1
        everyone = Subset(population, population.indices, population.evaluator, None)
        with np.errstate(all="ignore"):
            for (run, states), indices in self._walk(None, everyone, np.ones(1)):
                arrivals.setdefault(run, {}).setdefault(states, []).append(indices)
            for run, occupants in arrivals.items():
                self._follow(run, occupants if self._routines is None else self._bundle(run, occupants))

    def _follow(self, number: int, occupants: Occupants) -> None:
        """Run these arrivals through a chain, until each has reached their horizon or an inert state."""
        population, runs = self._population, [arm.runs[number] for arm in self._arms]
        everyone = np.concatenate([part for parts in occupants.values() for part in parts])
        horizon = Horizon(runs[0], Subset(population, everyone, population.at_stage(0), 0), self._violations)
        if self._observer:
            self._observer.enters(runs[0], horizon.cycles)
        has_initial = any(
            each.when == "initial" for run in runs for state in run.chain.states for each in state.rewards
        )
        stage = 0
        while occupants and stage <= MAX_CYCLES:
            evaluator = population.at_stage(stage)
            following: Occupants = {}
            for states, subset in self._subsets(occupants, evaluator, stage):
                if self._is_inert(number, states[0]) and not (self._observer and horizon.ends_apart):
                    self._show_stay(states, subset, "for good")
                    continue
                for ending, part in horizon.split(subset):
                    self._show_stay(states, part, "last" if ending else "stay")
                    stay = Stay(number, states, has_initial and stage == 0, ending, moves=not ending)
                    for (_, targets), indices in self._walk(stay, part, horizon.weight(part, ending=ending)):
                        following.setdefault(targets, []).append(indices)
            if runs[0].chain.timing == "within_cycle":
                for states, subset in self._subsets(following, evaluator, stage):
                    self._walk(Stay(number, states, False, False, moves=False), subset, np.array([0.5]))
            occupants, stage = following, stage + 1
        for run in runs:
            self._violations.cycles[run] = max(self._violations.cycles.get(run, 0), horizon.cycles or stage - 1)

    def _subsets(self, occupants: Occupants, at: Evaluator, stage: int) -> Iterator[tuple[tuple[int, ...], Subset]]:
        for states, parts in occupants.items():
            parts[:] = [np.concatenate(parts)] if len(parts) > 1 else parts
            yield states, Subset(self._population, parts[0], at, stage)

    def _is_inert(self, run: int, state: int) -> bool:
        return all(_is_inert(arm.runs[run].chain.states[state], state) for arm in self._arms)

    def _show_stay(self, states: tuple[int, ...], subset: Subset, occasion: Occasion) -> None:
        if self._observer:
            for state, part in split_by_state(subset, states):
                self._observer.stays(state, part, occasion)

    def _walk(self, stay: Stay | None, subset: Subset, weight: Array) -> list[tuple[Bundle, Indices]]:
        """Take people through a stay, or without one down the tree, and give those who go to each bundle."""
        if stay not in self._compiled and (routine := self._find_routine(stay)):
            counter = self._observer if isinstance(self._observer, CycleCounter) else None
            self._compiled[stay] = CompiledWalk(routine, subset, counter, self._bundle_of)
        if stay in self._compiled:
            with suppress(UnsupportedError):
                return self._compiled[stay].run(subset, weight)
        moves = list(self._find_walk(stay)(subset, weight))
        for (_, state), part in moves if self._bundles else ():
            self._population.states[part.indices] = state
        return [(self._bundle_of(destination), part.indices) for destination, part in moves]

    def _find_walk(self, stay: Stay | None) -> Walk:
        return partial(self._walker.spend_stage, stay) if stay else self._walker.descend_tree

    def _find_routine(self, stay: Stay | None) -> PeopleRoutine | None:
        if self._routines is None:
            return None
        if stay not in self._routines:
            varying = self._population.evaluator.varying
            self._routines[stay] = trace_walk(self._find_walk(stay), varying, in_chain=stay is not None)
        return self._routines[stay]

    def _bundle_of(self, destination: Destination) -> Bundle:
        return destination[0], self._bundles.get(destination, (destination[1],))

    def _bundle(self, run: int, occupants: Occupants) -> Occupants:
        """Bundle the run's states wherever the core can walk them, and sort the people who arrive accordingly."""
        active = [state for state in self._arms[0].runs[run].reachable if not self._is_inert(run, state)]
        for first in range(0, len(active), _STATES_IN_A_BUNDLE):
            states = tuple(active[first : first + _STATES_IN_A_BUNDLE])
            if self._find_routine(Stay(run, states, False, False, moves=True)):
                self._bundles |= {(run, state): states for state in states}
        bundled: Occupants = {}
        for (state,), parts in occupants.items():
            self._population.states[np.concatenate(parts)] = state
            bundled.setdefault(self._bundle_of((run, state))[1], []).extend(parts)
        return bundled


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
    return branching(arm.tree), chains, _as_key(choices)


def _as_key(choices: Choices | None) -> Hashable:
    return None if choices is None else tuple((step, int(option[0])) for step, option in choices.items())


@cached_in_owner(keep=1)
def _is_inert(state: State, index: int) -> bool:
    """Whether it is absorbing, pays only zeros and has only constants to check, like most death states."""
    stays = all(target == index for target, _ in state.moves) and not any(step.updates for step in state.steps)
    constant = len(state.steps) <= 2 and all(isinstance(check.term, NumberTerm) for check in state.constraints)
    pays = state.flows or any(not reward.amount.equals(0) for reward in state.rewards)
    return stays and constant and not pays and all(share.equals(1) for _, share in state.moves)
