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
    CompiledWalk,
    PeopleRoutine,
    ViolationFoundError,
    Walk,
    trace_walk,
)
from sojourn.runtime.engines.microsimulation.horizons import Horizon
from sojourn.runtime.engines.microsimulation.observers import CycleCounter, SimulationObserver
from sojourn.runtime.engines.microsimulation.population import Population, Subset
from sojourn.runtime.engines.microsimulation.walk import ArmOutput, Destination, Stay, Walker
from sojourn.runtime.engines.tree import Choices
from sojourn.runtime.ir.chains import MAX_CYCLES, State
from sojourn.runtime.ir.constraints import Constraint
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.program import Arm
from sojourn.runtime.ir.terms import NumberTerm
from sojourn.runtime.ir.trees import Step

Occupants = dict[int, list[Indices]]  # the people in each state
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
    """One pass of a population. With `routines` it uses the compiled core, wherever a walk can be traced."""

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
        self._compiled: dict[Stay | None, CompiledWalk | None] = {}

    def run(self) -> None:
        population = self._population
        arrivals: dict[int, Occupants] = {}
        population.tunnel[:] = 1
        everyone = Subset(population, population.indices, population.evaluator, None)
        with np.errstate(all="ignore"):
            for (run, state), indices in self._walk(None, everyone, np.ones(1)):
                arrivals.setdefault(run, {}).setdefault(state, []).append(indices)
            for run, occupants in arrivals.items():
                self._follow(run, occupants)

    def _walk(self, stay: Stay | None, subset: Subset, weight: Array) -> list[tuple[Destination, Indices]]:
        """Take people through a stay, or without one down the tree, and give those who go to each state."""
        walk: Walk = partial(self._walker.spend_stage, stay) if stay else self._walker.descend_tree
        if self._routines is not None and stay not in self._compiled:
            self._compiled[stay] = self._compile(self._routines, stay, walk, subset)
        if compiled := self._compiled.get(stay):
            with suppress(UnsupportedError):
                return compiled.run(subset, weight)
        return [(destination, part.indices) for destination, part in walk(subset, weight)]

    def _compile(self, routines: Routines, stay: Stay | None, walk: Walk, subset: Subset) -> CompiledWalk | None:
        if stay not in routines:
            routines[stay] = trace_walk(walk, self._population.evaluator.varying, in_chain=stay is not None)
        routine, counter = routines[stay], self._observer if isinstance(self._observer, CycleCounter) else None
        return CompiledWalk(routine, subset, counter) if routine else None

    def _follow(self, number: int, occupants: Occupants) -> None:
        """Run these arrivals through a chain, until each has reached their horizon or an inert state."""
        population, runs = self._population, [arm.runs[number] for arm in self._arms]
        everyone = np.concatenate([part for parts in occupants.values() for part in parts])
        horizon = Horizon(runs[0], Subset(population, everyone, population.at_stage(0), 0), self._violations)
        if self._observer:
            self._observer.enters(runs[0], horizon.cycles)
        stage = 0
        while occupants and stage <= MAX_CYCLES:
            evaluator = population.at_stage(stage)
            following: Occupants = {}
            for index, subset in self._subsets(occupants, evaluator, stage):
                states = [run.chain.states[index] for run in runs]
                if all(_is_inert(state, index) for state in states) and not (self._observer and horizon.ends_apart):
                    if self._observer:
                        self._observer.stays(index, subset, "for good")
                    continue
                is_first = stage == 0 and any(reward.when == "initial" for state in states for reward in state.rewards)
                for ending, part in horizon.split(subset):
                    if self._observer:
                        self._observer.stays(index, part, "last" if ending else "stay")
                    stay = Stay(number, index, is_first, ending, moves=not ending)
                    for (_, target), indices in self._walk(stay, part, horizon.weight(part, ending=ending)):
                        following.setdefault(target, []).append(indices)
            if runs[0].chain.timing == "within_cycle":
                for index, subset in self._subsets(following, evaluator, stage):
                    self._walk(Stay(number, index, False, False, moves=False), subset, np.array([0.5]))
            occupants, stage = following, stage + 1
        for run in runs:
            self._violations.cycles[run] = max(self._violations.cycles.get(run, 0), horizon.cycles or stage - 1)

    def _subsets(self, occupants: Occupants, evaluator: Evaluator, stage: int) -> Iterator[tuple[int, Subset]]:
        for index, parts in occupants.items():
            parts[:] = [np.concatenate(parts)] if len(parts) > 1 else parts
            yield index, Subset(self._population, parts[0], evaluator, stage)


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
