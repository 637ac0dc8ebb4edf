"""Simulate people in blocks, and keep only each block's means and co-moments, so that memory stays flat.

In a PSA, one block holds the people of several draws.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np

from sojourn.grammar.diagnostics import ModelError, error
from sojourn.runtime.arrays import Array
from sojourn.runtime.core.choice import is_worth_compiling
from sojourn.runtime.engines.microsimulation.arm import pathway_key, simulate_alike
from sojourn.runtime.engines.microsimulation.observers import CycleCounter, CycleSums, SimulationObserver
from sojourn.runtime.engines.microsimulation.population import Population
from sojourn.runtime.engines.microsimulation.walk import ArmOutput
from sojourn.runtime.engines.tree import MAX_TOTAL, Choices, check_wtp
from sojourn.runtime.engines.violations import Cause, Violations
from sojourn.runtime.ir.chains import MAX_CYCLES, ChainRun
from sojourn.runtime.ir.evaluator import MAX_VALUES, Evaluator
from sojourn.runtime.ir.program import Arm, Program
from sojourn.runtime.ir.terms import PERSON
from sojourn.runtime.passes.workload import MAX_PEOPLE_AT_ONCE, estimate_simulation

BASE_CASE = range(1)  # the draws of a simulation of the base case; a PSA's are numbered from 1
_MAX_VARIABLES = 6000  # of one subgroup's strategies together, whose covariances grow with the square of this
_PILOT_PEOPLE, _FIRST_PEOPLE = 2000, 16
_PILOT_ARMS = 500  # at a time, which bounds the memory


@dataclass(frozen=True)
class Moments:
    """The means and co-moments of one subgroup's variables per person, which give the error of any difference.

    The variables are, for each strategy, the accounts and then the trackers' last values. `+` joins two blocks.
    """

    people: int  # in each parameter set
    means: Array  # (sets, variables)
    products: Array  # the sums of the deviations' products, (sets, variables, variables)

    @classmethod
    def of(cls, variables: Array, sets: int) -> Moments:
        """The moments of individual variables, (strategies, variables, individuals)."""
        people = variables.shape[-1] // sets
        values = variables.reshape(-1, sets, people).swapaxes(0, 1)
        with np.errstate(all="ignore"):
            # From the first person's values, so that what is the same for all has no spread, not even by rounding.
            deviations = values - values[:, :, :1]
            shift = deviations.mean(axis=2, keepdims=True)
            deviations -= shift
            products = np.empty((sets, values.shape[1], values.shape[1]))
            for row in range(values.shape[1]):  # BLAS's threads would fight the workers
                half = np.einsum("sp,sbp->sb", deviations[:, row], deviations[:, row:])
                products[:, row, row:] = products[:, row:, row] = half
        return cls(people, (values[:, :, :1] + shift)[:, :, 0], products)

    def __add__(self, other: Moments) -> Moments:
        people, gap = self.people + other.people, other.means - self.means
        between = gap[:, :, None] * gap[:, None, :] * (self.people * other.people / people)
        return Moments(people, self.means + gap * (other.people / people), self.products + other.products + between)


@dataclass(frozen=True)
class SimulationRun:
    """A microsimulation of some arms, with fixed options and a seed. The people are given to each method."""

    program: Program
    arms: tuple[Arm, ...]
    choices: tuple[Choices | None, ...]  # by arm; with None, people spread evenly over the options
    seed: int
    seconds_saved: float = 0.0  # on the whole job, roughly, if it used the compiled core

    @cached_property
    def subgroups(self) -> list[list[int]]:
        """The indices of each subgroup's arms."""
        return [list(indices) for _, indices in groupby(range(len(self.arms)), lambda index: self.arms[index].subgroup)]

    @cached_property
    def _leaders(self) -> list[int]:
        """For each arm, the first of its subgroup with the same pathways. Such arms share one pass."""
        first: dict[Hashable, int] = {}
        keys = ((arm.subgroup, pathway_key(arm, choices)) for arm, choices in zip(self.arms, self.choices, strict=True))
        return [first.setdefault(key, index) for index, key in enumerate(keys)]

    @cached_property
    def labels(self) -> dict[str, str]:
        """The label of each payoff and tracker, by its name."""
        payoffs = {payoff.name: payoff.label for payoff in self.program.payoffs}
        return payoffs | {tracker.name: tracker.label for tracker in self.arms[0].trackers}

    @property
    def variable_count(self) -> int:
        """The number of a person's variables in one strategy: payoffs, their parts and trackers."""
        return len(self.variable_names)

    @cached_property
    def variable_names(self) -> list[str]:
        """Their names, in order."""
        return [account.name for account in self.program.accounts] + [track.name for track in self.arms[0].trackers]

    @cached_property
    def block_size(self) -> int:
        """The most individuals simulated at once. It depends on the model alone, so results round alike anywhere."""
        personal = sum(bool(term.flags & PERSON) for term in self.program.terms)
        values = min(personal, 2000) + 3 * self.variable_count * max(map(len, self.subgroups))
        return 1 << max(min(MAX_PEOPLE_AT_ONCE, MAX_VALUES // (values + 20)), 64).bit_length() - 1

    def check_size(self) -> None:
        """Refuse families of more strategies than the errors of their differences can be kept for.

        A model without families is not refused: it may be a stored one, which must keep running.
        """
        strategies, most = max(map(len, self.subgroups)), _MAX_VARIABLES // max(self.variable_count, 1)
        if strategies > most and self.program.has_families:
            message = (
                f"A simulation sets every strategy against every other, and this model's {strategies:,} are more than "
                f"its limit of {most:,}."
            )
            raise ModelError(
                error("limit", message, hint="Give the families fewer members, with `where` or larger steps.")
            )

    def blocks(self, people: int) -> list[range]:
        """Split this many people into blocks of about equal size."""
        size = math.ceil(people / math.ceil(people / self.block_size))
        return [range(first, min(first + size, people)) for first in range(0, people, size)]

    def variables(
        self,
        evaluator: Evaluator,
        draws: range,
        people: range,
        violations: Violations,
        observers: Sequence[SimulationObserver] = (),
    ) -> Iterator[Array]:
        """Simulate these people in each draw, and yield each subgroup's (strategies, variables, individuals).

        Each subgroup has its own people. `observers` has one for each arm, or is empty.
        """
        accounts = len(self.program.accounts)
        for subgroup in self.program.subgroups:
            if subgroup.weight:
                violations.check(subgroup.weight, evaluator)
        for arm_indices in self.subgroups:
            population = self.population(self.arms[arm_indices[0]], evaluator, draws, people)
            variables = np.zeros((len(arm_indices), self.variable_count, population.size))
            alike: dict[int, list[ArmOutput]] = {}
            for index, totals in zip(arm_indices, variables, strict=True):
                output = ArmOutput(self.arms[index], totals, violations.in_arm(self.arms[index]))
                alike.setdefault(index if observers else self._leaders[index], []).append(output)
            for index, together in alike.items():
                observer = observers[index] if observers else None
                simulate_alike(
                    together, population, self.choices[index], observer, in_core=is_worth_compiling(self.seconds_saved)
                )
                for output in together:
                    output.totals[accounts:] = population.trackers
                    _check_totals(output, population)
            yield variables

    def population(self, arm: Arm, evaluator: Evaluator, draws: range, people: range) -> Population:
        """These people of the arm's subgroup, in each of these draws."""
        return Population(evaluator, draws, people, f"{self.seed} {arm.subgroup or ''}", len(arm.trackers))

    def moments(self, evaluator: Evaluator, draws: range, people: int, violations: Violations) -> list[Moments]:
        """Simulate this many people in each of a batch's draws, and give each subgroup's moments."""
        joined: list[Moments] = []
        for block in self.blocks(people):
            by_subgroup = self.variables(evaluator, draws, block, violations)
            new = [Moments.of(variables, evaluator.size) for variables in by_subgroup]
            with np.errstate(all="ignore"):
                joined = [before + more for before, more in zip(joined, new, strict=True)] if joined else new
        return joined

    def totals(self, moments: Sequence[Moments], evaluator: Evaluator) -> Array:
        """The mean payoffs scaled to each arm's cohort, (arms, payoffs, sets), as the cohort engine gives them."""
        return self.accounts(moments, evaluator)[:, : len(self.program.payoffs)]

    def accounts(self, moments: Sequence[Moments], evaluator: Evaluator) -> Array:
        """As `totals`, followed by the payoffs' parts: (arms, accounts, sets)."""
        means = np.concatenate([subgroup.means.T for subgroup in moments])
        means = means.reshape(len(self.arms), self.variable_count, evaluator.size)
        cohorts = np.stack([evaluator.per_set(arm.cohort.term) for arm in self.arms])
        return means[:, : len(self.program.accounts)] * cohorts[:, None]

    def error_covariances(self, moments: Sequence[Moments], evaluator: Evaluator) -> Iterator[Array]:
        """For each subgroup, the covariances of its accounts' Monte Carlo errors, (sets, totals, totals)."""
        accounts = len(self.program.accounts)
        for arm_indices, subgroup in zip(self.subgroups, moments, strict=True):
            kept = np.flatnonzero(np.arange(len(arm_indices) * self.variable_count) % self.variable_count < accounts)
            cohorts = np.stack([evaluator.per_set(self.arms[index].cohort.term) for index in arm_indices], 1)
            cohorts = cohorts.repeat(accounts, 1)
            scale = cohorts[:, :, None] * cohorts[:, None, :] / (subgroup.people * (subgroup.people - 1))
            yield subgroup.products[:, kept][:, :, kept] * scale


def _check_totals(output: ArmOutput, population: Population) -> None:
    arm, violations = output.arm, output.violations
    violations.check(arm.cohort, population.evaluator)
    check_wtp(arm, population.evaluator, violations)
    if not np.abs(output.totals).max(initial=0) < MAX_TOTAL:
        huge = ~(np.abs(output.totals) < MAX_TOTAL).all(axis=0) & ~violations.invalid[population.everyone.draws]
        population.everyone.record_violation(arm.cohort, huge, violations, Cause.OVERFLOW)


@dataclass(frozen=True)
class SimulationBlock:
    """What is kept of one block of simulated people."""

    moments: list[Moments]  # by subgroup
    kept: list[Array]  # by subgroup, the variables of the people who are kept individually
    cycle_sums: list[CycleSums]  # by arm, if they were asked for
    valid: bool  # whether no constraint was violated


@dataclass(frozen=True)
class SimulationJob:
    """Simulates the base case for any block of people. It pickles, so that workers can run it."""

    simulation: SimulationRun
    keep: int  # how many people, from the first on, have their variables kept individually
    by_cycle: bool = False  # whether to sum the head counts and payoffs by cycle

    def __post_init__(self) -> None:
        self.simulation.check_size()

    def run(self, people: range) -> tuple[SimulationBlock, Violations]:
        """Simulate these people, and also give the violations, which a worker does not send back."""
        base = self.simulation.program.inputs.base
        violations = Violations.for_batch(base)
        counters = [CycleCounter(arm) for arm in self.simulation.arms] if self.by_cycle else []
        moments, kept = [], []
        for variables in self.simulation.variables(base, BASE_CASE, people, violations, counters):
            moments.append(Moments.of(variables, 1))
            kept.append(variables[:, :, : max(self.keep - people.start, 0)].copy())
        sums = [counter.sums for counter in counters]
        return SimulationBlock(moments, kept, sums, valid=not violations.by_place), violations

    def __call__(self, people: range) -> SimulationBlock:
        return self.run(people)[0]


def run_pilot(program: Program) -> Violations:
    """The violations that a small simulation meets. It replaces the base case's checks if there is no cohort."""

    def simulate(people: int) -> Violations:
        base = program.inputs.base
        violations = Violations.for_batch(base)
        for first in range(0, len(program.arms), _PILOT_ARMS):
            arms = program.arms[first : first + _PILOT_ARMS]
            time = estimate_simulation(program, arms, _find_known_cycles(arms, base), people)
            run = SimulationRun(program, arms, (None,) * len(arms), 0, time.saved())
            list(run.variables(base, BASE_CASE, range(people), violations))
        return violations

    if any(run.chain.until for arm in program.arms for run in arm.runs):
        # A condition that never holds takes everyone through the most cycles, which is cheaper to learn from a few.
        first = simulate(_FIRST_PEOPLE)
        if any(violation.context.cause is Cause.TOO_MANY_CYCLES for violation in first.by_place.values()):
            return first
    return simulate(_PILOT_PEOPLE)


def _find_known_cycles(arms: Sequence[Arm], base: Evaluator) -> dict[ChainRun, int]:
    """The horizons that can be told before anyone is simulated."""
    runs = (run for arm in arms for run in arm.runs if not run.chain.until)
    return {run: int(np.clip(np.nan_to_num(base.scalar(run.chain.horizon.term)), 0, MAX_CYCLES)) for run in runs}
