"""Simulate people in blocks, for every analysis that does so."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sojourn.analysis.errors import whole_number
from sojourn.analysis.executor import Executor
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.analysis.validation.constraints import report_violations
from sojourn.compiler.lowering.simulable import find_reasons_not_to_simulate
from sojourn.grammar.diagnostics import Diagnostics, ModelError, error
from sojourn.runtime.engines.api import ArmHistory, Choices, SimulationBlock, SimulationJob, SimulationRun, Violations
from sojourn.runtime.ir.program import Arm
from sojourn.runtime.ir.trees import Step, find_decisions
from sojourn.runtime.net_benefit import find_best, net_benefit
from sojourn.runtime.passes.workload import estimate_simulation
from sojourn.runtime.random.random_numbers import MAX_PEOPLE

_MAX_POLICIES = 64
_MIN_PEOPLE_TO_CHOOSE = 20_000


def check_people(people: object) -> int:
    """The number of people to simulate, unless it is out of range."""
    return whole_number("people", people, 2, MAX_PEOPLE)


def require_cohort(model: CheckedModel, hint: str) -> None:
    """Refuse a model that must be simulated, with the way out that this command has."""
    if model.program.needs_simulation:
        raise ModelError(*(replace(reason, hint=hint) for reason in model.program.needs_simulation))


def refuse_violations(model: CheckedModel, violations: Violations) -> None:
    """Raise `ModelError` if any simulated person broke a constraint."""
    if violations.by_place:
        diagnostics = Diagnostics()
        report_violations(model, violations, diagnostics)
        raise ModelError(*model.diagnostics, *diagnostics)


def simulate_arms(
    model: CheckedModel, arms: Sequence[Arm], people: int, seed: int, executor: Executor
) -> list[ArmHistory]:
    """Each arm's head counts and payoffs by cycle, scaled to its cohort."""
    program = model.program
    run = SimulationRun(program, tuple(arms), choose_options(model, arms, people, seed, executor), seed)
    cycle_sums = simulate_blocks(model, SimulationJob(run, 0, by_cycle=True), people, executor).cycle_sums
    return [
        sums.to_history(arm, len(program.accounts), program.inputs.base.scalar(arm.cohort.term) / people)
        for arm, sums in zip(arms, cycle_sums, strict=True)
    ]


def simulate_blocks(model: CheckedModel, job: SimulationJob, people: int, executor: Executor) -> SimulationBlock:
    """Run a job's blocks, and join them in order, so that every run rounds alike and reports the same fault."""
    time = estimate_simulation(model.program, job.simulation.arms, model.cycles, people)
    job = replace(job, simulation=replace(job.simulation, seconds_saved=time.saved()))
    with executor.run(job, job.simulation.blocks(people), time.expected(), "People") as blocks:
        ordered = _in_order(model, job, blocks)
        joined = next(ordered)
        kept = [joined.kept]
        for block in ordered:
            joined = replace(joined, moments=[a + b for a, b in zip(joined.moments, block.moments, strict=True)])
            if block.kept[0].size:
                kept.append(block.kept)
            for sums, more in zip(joined.cycle_sums, block.cycle_sums, strict=True):
                sums.add(more)
    return replace(joined, kept=[np.concatenate(parts, axis=2) for parts in zip(*kept, strict=True)])


def _in_order(
    model: CheckedModel, job: SimulationJob, blocks: Iterator[tuple[range, SimulationBlock]]
) -> Iterator[SimulationBlock]:
    early: dict[int, tuple[range, SimulationBlock]] = {}
    awaited = 0
    for part, block in blocks:
        early[part.start] = part, block
        while awaited in early:
            part, block = early.pop(awaited)
            if not block.valid:
                refuse_violations(model, job.run(part)[1])
            awaited = part.stop
            yield block


def choose_options(
    model: CheckedModel, arms: Sequence[Arm], people: int, seed: int, executor: Executor
) -> tuple[Choices, ...]:
    """The options to take: as the cohort takes them, if there is one. Arms that cannot be simulated are refused."""
    if refused := find_reasons_not_to_simulate(arms, model.program.needs_simulation):
        raise ModelError(*model.diagnostics, *refused)
    if model.cohort_base_case:
        return tuple(model.cohort_base_case.choices[model.program.arm_index[arm]] for arm in arms)
    return tuple(_best_policy(model, arm, max(people, _MIN_PEOPLE_TO_CHOOSE), seed, executor) for arm in arms)


def _best_policy(model: CheckedModel, arm: Arm, people: int, seed: int, executor: Executor) -> Choices:
    """Every combination of options is tried, on other people than those whose results are given."""
    program, options = model.program, find_decisions(arm.tree)
    if not options or program.comparison is None:
        return {}
    candidates: list[Choices] = [{}]
    for decision, offered in options.items():
        candidates = [
            policy | {decision: np.array([option])}
            for policy in candidates
            for option in (offered if is_reachable(arm.tree, policy, decision) else offered[:1])
        ]
        if len(candidates) > _MAX_POLICIES:
            message = f"A simulation tries every combination of options. These pass the limit of {_MAX_POLICIES}."
            span = model.declarations.strategies[arm.strategy].span
            raise ModelError(error("limit", message, span, "Make the policies that matter strategies."))
    policies = tuple(candidates)
    run, base = SimulationRun(program, (arm,) * len(policies), policies, -1 - seed), program.inputs.base
    totals = run.totals(simulate_blocks(model, SimulationJob(run, 0), people, executor).moments, base)
    benefits = net_benefit(program.comparison, totals, base.scalar(arm.wtp.term) if arm.wtp else 0.0)
    return policies[int(find_best(benefits).argmax())]


def is_reachable(tree: Sequence[Step], choices: Choices, step: int) -> bool:
    """Whether the way to this step passes no option that is not taken."""
    while step > 0 and (tree[step].probability or choices[tree[step].parent][0] == step):
        step = tree[step].parent
    return step == 0
