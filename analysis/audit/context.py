"""The model under audit, and the runs of it that the tests share: as a cohort, or simulated if it must be."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sojourn.analysis.audit.findings import Failure
from sojourn.analysis.audit.roles import ResolvedRoles
from sojourn.analysis.cea.groups import StrategyGroup, build_groups
from sojourn.analysis.executor import Executor
from sojourn.analysis.psa.draws import run_draws
from sojourn.analysis.simulation.people import choose_options, simulate_blocks
from sojourn.analysis.simulation.standard_errors import StandardErrors, standard_errors
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.analysis.validation.explain import Scene, explain
from sojourn.compiler.paths import in_arm
from sojourn.grammar.diagnostics import Span
from sojourn.runtime.arrays import Array
from sojourn.runtime.engines.histories import History
from sojourn.runtime.engines.microsimulation.runs import BASE_CASE, Job, SimulationRun
from sojourn.runtime.engines.tree import Choices, Detail, evaluate
from sojourn.runtime.engines.violations import Violation, Violations
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.program import Arm, Chain, Program
from sojourn.runtime.methods import psa
from sojourn.runtime.methods.batches import Totals
from sojourn.runtime.passes.outputs import FULL_HISTORY
from sojourn.runtime.passes.workload import seconds_a_person

_MOST_PEOPLE, _LEAST_PEOPLE, _SECONDS_A_SIMULATION = 20_000, 1000, 0.5
_SIMULATED_DRAWS, _DRAWS_PER_CROWD = 200, 40


@dataclass(frozen=True)
class EngineResults:
    """`totals` is (arms, payoffs). A simulation has `errors`: each subgroup's covariances of its totals."""

    totals: Array
    details: list[Detail]
    errors: list[Array]


@dataclass(frozen=True)
class Rerun:
    """The totals of a changed model, (arms, payoffs). They mean nothing if it has a `fault`."""

    totals: Array
    fault: Failure | None


class AuditContext:
    def __init__(
        self, model: CheckedModel, roles: ResolvedRoles, draws: int, people: int | None, seed: int, executor: Executor
    ) -> None:
        self.executor = executor
        self.model, self.roles, self.draws, self.seed = model, roles, draws, seed
        self.program, self.evaluator = model.program, model.program.inputs.base
        self.simulated = model.solved is None
        # From an estimate of the work, not from a clock, so that an audit is the same on every machine.
        affordable = _SECONDS_A_SIMULATION / seconds_a_person(self.program.arms, model.cycles)
        self.people = people or int(np.clip(round(affordable, -3), _LEAST_PEOPLE, _MOST_PEOPLE))

    @cached_property
    def choices(self) -> tuple[Choices, ...]:
        if self.model.solved:
            return tuple(self.model.solved.choices)
        return choose_options(self.model, self.program.arms, self.people, self.seed, self.executor)

    @cached_property
    def trial(self) -> SimulationRun:
        return SimulationRun(self.program, self.program.arms, self.choices, self.seed)

    @cached_property
    def simulation(self) -> EngineResults:
        found = simulate_blocks(self.model, Job(self.trial, 0, by_cycle=True), self.people, self.executor)
        details = [
            ledger.detail(arm, len(self.program.payoffs), self.size(arm) / self.people)
            for arm, ledger in zip(self.program.arms, found.ledgers, strict=True)
        ]
        errors = [each[0] for each in self.trial.errors(found.moments, self.evaluator)]
        return EngineResults(self.trial.totals(found.moments, self.evaluator)[:, :, 0], details, errors)

    @cached_property
    def base(self) -> EngineResults:
        if self.simulated:
            return self.simulation
        outcome = evaluate(self.program, self.evaluator, choices=self.choices, watch=FULL_HISTORY)
        return EngineResults(outcome.totals[:, :, 0], outcome.details, [])

    @cached_property
    def base_groups(self) -> list[StrategyGroup]:
        return self.groups(self.base.totals)

    @cached_property
    def noise(self) -> list[StandardErrors]:
        """Of each of the base case's groups, if it is simulated."""
        weights = self._totals(self.base.totals).weights[:, 0]
        return standard_errors(self.base_groups, self.base.errors, weights) if self.simulated else []

    @cached_property
    def drawn(self) -> list[int]:
        return psa.drawn_inputs(self.program)

    @cached_property
    def sample(self) -> psa.Sample:
        draws = min(self.draws, _SIMULATED_DRAWS) if self.simulated else self.draws
        people = max(self.people // _DRAWS_PER_CROWD, 2) if self.simulated else None
        return run_draws(self.model, self.program.arms, draws, self.seed, people, self.executor)

    def histories(self) -> Iterator[tuple[Arm, History]]:
        for arm, detail in zip(self.program.arms, self.base.details, strict=True):
            yield from ((arm, history) for history in detail.histories)

    def rerun(self, program: Program, evaluator: Evaluator | None = None, *, choose: bool = False) -> Rerun:
        """The same people in a changed model. Options stay as they were, unless a cohort is to `choose` anew."""
        evaluator = evaluator or program.inputs.base
        if self.simulated or program.needs_simulation:
            trial, violations = SimulationRun(program, program.arms, self.choices, self.seed), Violations.of(evaluator)
            totals = trial.totals(trial.moments(evaluator, BASE_CASE, self.people, violations), evaluator)
        else:
            outcome = evaluate(program, evaluator, choices=None if choose else self.choices)
            totals, violations = outcome.totals, outcome.violations
        first = next(iter(violations.found.values()), None)
        return Rerun(totals[:, :, 0], self.fault(first, evaluator) if first else None)

    def fault(self, violation: Violation, evaluator: Evaluator) -> Failure:
        said = explain(Scene.of(violation, evaluator), self.model.bindings.origins)
        return (
            Failure(said.message, said.span)
            if said
            else Failure("A formula has no valid value.", violation.constraint.span)
        )

    def groups(self, totals: Array) -> list[StrategyGroup]:
        return build_groups(self.model, self.program.arms, self._totals(totals))

    def size(self, arm: Arm) -> float:
        return self.evaluator.scalar(arm.cohort.term)

    def years_a_cycle(self, chain: Chain) -> float:
        return self.evaluator.scalar(chain.cycle_length.term)

    def state_span(self, chain: Chain, state: int) -> Span:
        return self.model.declarations.chains[chain.name].states[chain.states[state].name].name.span

    def names(self, payoffs: Sequence[int]) -> list[str]:
        return [self.program.payoffs[payoff].name for payoff in payoffs]

    def _totals(self, totals: Array) -> Totals:
        return Totals.of(self.program, self.program.arms, self.evaluator, totals[:, :, None])


def where(arm: Arm) -> str:
    """To follow a word, with its space."""
    return f" {in_arm(arm)}".rstrip()
