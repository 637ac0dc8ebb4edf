"""The model under audit, and the runs of it that the tests share: as a cohort, or simulated if it must be."""

from collections.abc import Iterator, Mapping, Sequence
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
from sojourn.analysis.validation.explain import ViolationSnapshot, explain_violation
from sojourn.compiler.paths import describe_arm
from sojourn.grammar.diagnostics import Span
from sojourn.runtime.arrays import Array
from sojourn.runtime.engines import api as engines
from sojourn.runtime.engines.api import ArmHistory, Choices, History, SimulationJob, SimulationRun, Violation
from sojourn.runtime.ir.chains import Chain
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.program import Arm, Program
from sojourn.runtime.methods import psa
from sojourn.runtime.methods.batches import Totals
from sojourn.runtime.passes.plans import FULL_HISTORY
from sojourn.runtime.passes.workload import seconds_per_person

_MIN_PEOPLE, _MAX_PEOPLE, _SECONDS_PER_SIMULATION = 1000, 20_000, 0.5
_MAX_SIMULATED_DRAWS = 200
_DRAWS_PER_SIMULATION = 40  # so many draws together have as many people as the base case


@dataclass(frozen=True)
class EngineResults:
    """The base case, as the cohort or the microsimulation gives it."""

    totals: Array  # (arms, payoffs)
    details: list[ArmHistory]
    covariances: list[Array]  # of each subgroup's totals, if they are simulated


@dataclass(frozen=True)
class Rerun:
    """The totals of a changed model, (arms, payoffs). They mean nothing if the change made it invalid."""

    totals: Array
    failure: Failure | None


class AuditContext:
    """What every test is given. Each run of the model is made once, when a test first asks for it."""

    def __init__(
        self, model: CheckedModel, roles: ResolvedRoles, draws: int, people: int | None, seed: int, executor: Executor
    ) -> None:
        self.executor = executor
        self.model, self.roles, self.draws, self.seed = model, roles, draws, seed
        self.program, self.evaluator = model.program, model.program.inputs.base
        self.simulated = model.cohort_base_case is None
        self.drawn_inputs = psa.drawn_inputs(self.program)  # the indices of those that a PSA draws
        # From an estimate of the work, not from a clock, so that an audit is the same on every machine.
        affordable = _SECONDS_PER_SIMULATION / seconds_per_person(self.program.arms, model.cycles)
        self.people = people or int(np.clip(round(affordable, -3), _MIN_PEOPLE, _MAX_PEOPLE))

    @cached_property
    def choices(self) -> tuple[Choices, ...]:
        """The option that each arm takes at each of its decisions."""
        if self.model.cohort_base_case:
            return tuple(self.model.cohort_base_case.choices)
        return choose_options(self.model, self.program.arms, self.people, self.seed, self.executor)

    @cached_property
    def simulation(self) -> EngineResults:
        """The base case as a microsimulation."""
        run = SimulationRun(self.program, self.program.arms, self.choices, self.seed)
        block = simulate_blocks(self.model, SimulationJob(run, 0, by_cycle=True), self.people, self.executor)
        details = [
            recorded.to_history(arm, len(self.program.accounts), self.cohort_size(arm) / self.people)
            for arm, recorded in zip(self.program.arms, block.cycle_sums, strict=True)
        ]
        covariances = [matrices[0] for matrices in run.error_covariances(block.moments, self.evaluator)]
        return EngineResults(run.totals(block.moments, self.evaluator)[:, :, 0], details, covariances)

    @cached_property
    def base(self) -> EngineResults:
        """The base case: as a cohort, unless the model must be simulated."""
        if self.simulated:
            return self.simulation
        result = engines.run_batch(self.program, self.evaluator, choices=self.choices, request=FULL_HISTORY)
        return EngineResults(result.totals[:, :, 0], result.arm_histories, [])

    @cached_property
    def base_groups(self) -> list[StrategyGroup]:
        """The base case's strategies, compared within each subgroup."""
        return self.compare(self.base.totals)

    @cached_property
    def base_errors(self) -> list[StandardErrors]:
        """The standard errors of each of `base_groups`, if the model is simulated."""
        weights = self._totals(self.base.totals).weights[:, 0]
        return standard_errors(self.base_groups, self.base.covariances, weights) if self.simulated else []

    @cached_property
    def entered_chains(self) -> dict[Arm, dict[Chain, int]]:
        """The cycles of each chain that people enter."""
        cycles: dict[Arm, dict[Chain, int]] = {}
        for arm, history in self.histories():
            cycles.setdefault(arm, {})[history.run.chain] = len(history.counts) - 1
        return cycles

    @cached_property
    def psa_sample(self) -> psa.PsaSample:
        """A PSA. A simulated one is kept small."""
        draws = min(self.draws, _MAX_SIMULATED_DRAWS) if self.simulated else self.draws
        people = max(self.people // _DRAWS_PER_SIMULATION, 2) if self.simulated else None
        return run_draws(self.model, self.program.arms, draws, self.seed, people, self.executor)

    def histories(self) -> Iterator[tuple[Arm, History]]:
        """The base case's trace of each chain that people enter, with its arm."""
        for arm, detail in zip(self.program.arms, self.base.details, strict=True):
            yield from ((arm, history) for history in detail.histories)

    def rerun(self, program: Program, evaluator: Evaluator | None = None, *, choose: bool = False) -> Rerun:
        """Run a changed model on the same people. Options stay as they were, unless a cohort is to `choose` anew."""
        evaluator = evaluator or program.inputs.base
        if self.simulated or program.needs_simulation:
            run = SimulationRun(program, program.arms, self.choices, self.seed)
            violations = engines.Violations.for_batch(evaluator)
            totals = run.totals(run.moments(evaluator, engines.BASE_CASE, self.people, violations), evaluator)
        else:
            result = engines.run_batch(program, evaluator, choices=None if choose else self.choices)
            totals, violations = result.totals, result.violations
        first = next(iter(violations.by_place.values()), None)
        return Rerun(totals[:, :, 0], self.describe_violation(first, evaluator) if first else None)

    def rerun_each(self, program: Program, sets: Sequence[Mapping[int, float]]) -> list[Rerun]:
        """`rerun` for parameter sets that each move a few inputs. A cohort runs valid ones as one batch."""
        if not (self.simulated or program.needs_simulation):
            choices = [{step: option.repeat(len(sets)) for step, option in arm.items()} for arm in self.choices]
            result = engines.run_batch(program, program.inputs.batch(sets), choices=choices, with_examples=False)
            if not result.violations.by_place:
                return [Rerun(result.totals[:, :, index], None) for index in range(len(sets))]
        return [self.rerun(program, program.inputs.batch([moves])) for moves in sets]

    def describe_violation(self, violation: Violation, evaluator: Evaluator) -> Failure:
        """Word a violated constraint as the checker would."""
        diagnostic = explain_violation(ViolationSnapshot.capture(violation, evaluator), self.model.bindings.origins)
        if diagnostic is None:
            return Failure("A formula has no valid value.", violation.constraint.span)
        return Failure(diagnostic.message, diagnostic.span)

    def compare(self, totals: Array) -> list[StrategyGroup]:
        """Compare the strategies within each subgroup, at these totals."""
        return build_groups(self.model, self.program.arms, self._totals(totals))

    def cohort_size(self, arm: Arm) -> float:
        """How many people start in an arm."""
        return self.evaluator.scalar(arm.cohort.term)

    def people_in(self, arm: Arm) -> float:
        """How many people an arm has at most. That is its cohort, unless a `start` gives numbers or an inflow adds."""
        histories = self.base.details[self.program.arm_index[arm]].histories
        return max(self.cohort_size(arm), sum(float(history.counts.sum(axis=1).max()) for history in histories))

    def cycle_years(self, chain: Chain) -> float:
        """The length of a chain's cycle in years."""
        return self.evaluator.scalar(chain.cycle_length.term)

    def state_span(self, chain: Chain, state: int) -> Span:
        """Where a state's name is declared."""
        return self.model.declarations.chains[chain.name].states[chain.states[state].name].name.span

    def payoff_names(self, payoffs: Sequence[int]) -> list[str]:
        """The names of the payoffs with these indices."""
        return [self.program.payoffs[payoff].name for payoff in payoffs]

    def _totals(self, totals: Array) -> Totals:
        return Totals.of(self.program, self.program.arms, self.evaluator, totals[:, :, None])


def where(arm: Arm) -> str:
    """Name the arm for a message, as in ` in strategy A`, or give nothing if the model has only one."""
    return f" {describe_arm(arm)}".rstrip()
