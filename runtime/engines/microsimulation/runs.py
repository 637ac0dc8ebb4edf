"""Simulate blocks of people in every arm, and keep only what adds up, so that memory stays flat."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np

from sojourn.runtime.arrays import Array
from sojourn.runtime.engines.microsimulation.arm import ArmOutput, Microsimulation, pathway_key
from sojourn.runtime.engines.microsimulation.observers import CycleCounter, Ledger, Observer
from sojourn.runtime.engines.microsimulation.population import Population
from sojourn.runtime.engines.tree import GREATEST_TOTAL, Choices, check_wtp
from sojourn.runtime.engines.violations import Violations
from sojourn.runtime.ir.evaluator import MOST_VALUES, Evaluator
from sojourn.runtime.ir.program import Arm, Program
from sojourn.runtime.ir.terms import PERSON

BASE_CASE = range(1)
_MAX_BLOCK_SIZE = 2**16
_PILOT_PEOPLE, _FIRST_PEOPLE = 2000, 16


@dataclass(frozen=True)
class Moments:
    """Of one subgroup's outcomes per person: in each strategy, the payoffs and then the trackers' last values.

    `means` is (sets, outcomes). `products` sums the products of the deviations, (sets, outcomes, outcomes), and so
    gives the error of any difference between strategies.
    """

    people: int
    means: Array
    products: Array

    @classmethod
    def of(cls, outcomes: Array, sets: int) -> Moments:
        """From (strategies, outcomes, individuals)."""
        people = outcomes.shape[-1] // sets
        values = outcomes.reshape(-1, sets, people).swapaxes(0, 1)
        with np.errstate(all="ignore"):
            # From the first person's values, so that what is the same for all has no spread, not even by rounding.
            deviations = values - values[:, :, :1]
            shift = deviations.mean(axis=2, keepdims=True)
            deviations -= shift
            products = np.einsum("sap,sbp->sab", deviations, deviations)  # BLAS's threads would fight the workers
        return cls(people, (values[:, :, :1] + shift)[:, :, 0], products)

    def __add__(self, other: Moments) -> Moments:
        people, gap = self.people + other.people, other.means - self.means
        between = gap[:, :, None] * gap[:, None, :] * (self.people * other.people / people)
        return Moments(people, self.means + gap * (other.people / people), self.products + other.products + between)


@dataclass(frozen=True)
class SimulationRun:
    """Arms, with their options' `choices`, and the seed of the people who go through them."""

    program: Program
    arms: tuple[Arm, ...]
    choices: tuple[Choices | None, ...]
    seed: int

    @cached_property
    def subgroups(self) -> list[list[int]]:
        return [list(each) for _, each in groupby(range(len(self.arms)), lambda index: self.arms[index].subgroup)]

    @cached_property
    def _leaders(self) -> list[int]:
        """For each arm, the first of its subgroup in which people live the same lives."""
        first: dict[Hashable, int] = {}
        keys = ((arm.subgroup, pathway_key(arm, choices)) for arm, choices in zip(self.arms, self.choices, strict=True))
        return [first.setdefault(key, index) for index, key in enumerate(keys)]

    @cached_property
    def labels(self) -> dict[str, str]:
        """Of a person's outcomes in one strategy, by their names."""
        payoffs = {payoff.name: payoff.label for payoff in self.program.payoffs}
        return payoffs | {tracker.name: tracker.label for tracker in self.arms[0].trackers}

    @property
    def width(self) -> int:
        return len(self.program.payoffs) + len(self.arms[0].trackers)

    @cached_property
    def crowd_size(self) -> int:
        """It follows from the model alone, so that results round alike everywhere."""
        personal = sum(bool(term.flags & PERSON) for term in self.program.terms)
        values = min(personal, 2000) + 3 * self.width * max(map(len, self.subgroups))
        return 1 << max(min(_MAX_BLOCK_SIZE, MOST_VALUES // (values + 20)), 64).bit_length() - 1

    def blocks(self, people: int) -> list[range]:
        size = math.ceil(people / math.ceil(people / self.crowd_size))
        return [range(first, min(first + size, people)) for first in range(0, people, size)]

    def outcomes(
        self,
        evaluator: Evaluator,
        draws: range,
        people: range,
        violations: Violations,
        observers: Sequence[Observer] = (),
    ) -> Iterator[Array]:
        """For each subgroup, (strategies, outcomes, individuals). Subgroups are different people."""
        payoffs = len(self.program.payoffs)
        for subgroup in self.program.subgroups:
            if subgroup.weight:
                violations.holds(subgroup.weight, evaluator)
        for members in self.subgroups:
            population = self.population(self.arms[members[0]], evaluator, draws, people)
            outcomes = np.zeros((len(members), self.width, population.size))
            outputs = {
                index: ArmOutput(self.arms[index], own, violations.in_arm(self.arms[index]))
                for index, own in zip(members, outcomes, strict=True)
            }
            alike: dict[int, list[ArmOutput]] = {}
            for index, account in outputs.items():
                alike.setdefault(index if observers else self._leaders[index], []).append(account)
            for index, together in alike.items():
                Microsimulation(
                    together, population, self.choices[index], observers[index] if observers else None
                ).run()
                for account in together:
                    account.totals[payoffs:] = population.trackers
                    _check_totals(account, population)
            yield outcomes

    def population(self, arm: Arm, evaluator: Evaluator, draws: range, people: range) -> Population:
        return Population(evaluator, draws, people, f"{self.seed} {arm.subgroup or ''}", len(arm.trackers))

    def moments(self, evaluator: Evaluator, draws: range, people: int, violations: Violations) -> list[Moments]:
        """Of each subgroup, for a batch of draws."""
        found: list[Moments] = []
        for block in self.blocks(people):
            new = [
                Moments.of(outcomes, evaluator.size) for outcomes in self.outcomes(evaluator, draws, block, violations)
            ]
            with np.errstate(all="ignore"):
                found = [before + more for before, more in zip(found, new, strict=True)] if found else new
        return found

    def totals(self, moments: Sequence[Moments], evaluator: Evaluator) -> Array:
        """As a cohort's, (arms, payoffs, sets)."""
        means = np.concatenate([each.means.T for each in moments]).reshape(len(self.arms), self.width, evaluator.size)
        cohorts = np.stack([evaluator.each(arm.cohort.term) for arm in self.arms])
        return means[:, : len(self.program.payoffs)] * cohorts[:, None]

    def errors(self, moments: Sequence[Moments], evaluator: Evaluator) -> Iterator[Array]:
        """For each subgroup, the covariances of the errors in its totals, (sets, totals, totals)."""
        payoffs = len(self.program.payoffs)
        for members, each in zip(self.subgroups, moments, strict=True):
            kept = np.flatnonzero(np.arange(len(members) * self.width) % self.width < payoffs)
            cohorts = np.stack([evaluator.each(self.arms[index].cohort.term) for index in members], 1).repeat(
                payoffs, 1
            )
            scale = cohorts[:, :, None] * cohorts[:, None, :] / (each.people * (each.people - 1))
            yield each.products[:, kept][:, :, kept] * scale


def _check_totals(account: ArmOutput, population: Population) -> None:
    arm, violations = account.arm, account.violations
    violations.holds(arm.cohort, population.evaluator)
    check_wtp(arm, population.evaluator, violations)
    if not np.abs(account.totals).max(initial=0) < GREATEST_TOTAL:
        huge = ~(np.abs(account.totals) < GREATEST_TOTAL).all(axis=0) & ~violations.invalid[population.everyone.draws]
        population.everyone.record_violation(arm.cohort, np.flatnonzero(huge), violations, "overflow")


@dataclass(frozen=True)
class Block:
    """By subgroup: the moments, and the outcomes of those people who are kept. By arm: the ledgers, if asked for."""

    moments: list[Moments]
    kept: list[Array]
    ledgers: list[Ledger]
    sound: bool


@dataclass(frozen=True)
class Job:
    """The base case, for a block of people. The outcomes of the first `keep` people are kept one by one."""

    trial: SimulationRun
    keep: int
    by_cycle: bool = False

    def run(self, people: range) -> tuple[Block, Violations]:
        base = self.trial.program.inputs.base
        violations, censuses = Violations.of(base), [CycleCounter(arm) for arm in self.trial.arms if self.by_cycle]
        moments, kept = [], []
        for outcomes in self.trial.outcomes(base, BASE_CASE, people, violations, censuses):
            moments.append(Moments.of(outcomes, 1))
            kept.append(outcomes[:, :, : max(self.keep - people.start, 0)].copy())
        return Block(moments, kept, [census.ledger for census in censuses], not violations.found), violations

    def __call__(self, people: range) -> Block:
        return self.run(people)[0]


def pilot(program: Program) -> Violations:
    """What a few people meet with. This stands in for the checks of a base case that no cohort can give."""
    trial = SimulationRun(program, program.arms, (None,) * len(program.arms), 0)
    if any(run.chain.until for arm in program.arms for run in arm.runs):
        # A condition that never holds takes everyone through the most cycles, which is cheaper to learn from a few.
        first = Job(trial, 0).run(range(_FIRST_PEOPLE))[1]
        if any(violation.moment.cause == "too many cycles" for violation in first.found.values()):
            return first
    return Job(trial, 0).run(range(_PILOT_PEOPLE))[1]
