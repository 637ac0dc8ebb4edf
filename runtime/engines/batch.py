"""Run arms as trees and cohorts, for a batch of parameter sets.

Arrays always have an axis of parameter sets. The base case is a batch of one, and a sensitivity analysis a larger batch
with the same checks.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from sojourn.runtime.arrays import Array
from sojourn.runtime.engines.cohort.chain import CohortEngine
from sojourn.runtime.engines.histories import History
from sojourn.runtime.engines.tree import MAX_TOTAL, ArmTree, Choices
from sojourn.runtime.engines.violations import Cause, ViolationContext, Violations
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.program import Arm, Program
from sojourn.runtime.passes.expansion import NeedsSimulationError
from sojourn.runtime.passes.plans import OutputRequest

_ARMS_AT_ONCE = 1024


@dataclass(frozen=True)
class ArmHistory:
    """How an arm's totals came about: what its tree paid at time 0, and the history of each chain."""

    in_tree: Array  # (accounts, sets)
    histories: list[History] = field(default_factory=list)


@dataclass(frozen=True)
class BatchResult:
    """What running a batch gives."""

    program: Program
    accounts: Array  # the totals of the payoffs and their parts, (arms, accounts, sets)
    violations: Violations
    choices: list[Choices]  # by arm
    arm_histories: list[ArmHistory]  # by arm, or empty if no history was requested

    @property
    def totals(self) -> Array:
        """The payoffs' totals, (arms, payoffs, sets)."""
        return self.accounts[:, : len(self.program.payoffs)]


def run_batch(
    program: Program,
    evaluator: Evaluator,
    *,
    arms: Sequence[Arm] | None = None,
    choices: Sequence[Choices] | None = None,
    request: OutputRequest | None = None,
    batches: int = 1,
    with_examples: bool = True,
    on_progress: Callable[[float], None] | None = None,
) -> BatchResult:
    """Run these arms, or all, as trees and cohorts, in each of the evaluator's parameter sets.

    The best options are chosen in each set, unless `choices` fixes them. `batches` says how many such batches the job
    has. Unless `with_examples`, a violation may tell only which sets fail. `on_progress` is told how much work is done,
    counted in parameter sets.
    """
    if program.needs_simulation:
        raise NeedsSimulationError(*program.needs_simulation)
    arms = program.arms if arms is None else arms
    engine = CohortEngine(batches * math.ceil(len(arms) / _ARMS_AT_ONCE))
    result = _run_arms(program, arms, evaluator, choices, request, Violations.for_batch(evaluator), engine, on_progress)
    if not (with_examples and engine.has_compiled and result.violations.by_place):
        return result
    # The examples are the first that numpy meets. The valid sets can change that only through their horizons.
    again = np.flatnonzero(result.violations.invalid | engine.horizons_differ)
    violations = replace(result.violations, by_place={})
    engine = CohortEngine(may_compile=False)
    _run_arms(program, arms, evaluator.take(again), choices, None, violations.take(again), engine, None)
    return replace(result, violations=violations)


def _run_arms(
    program: Program,
    arms: Sequence[Arm],
    evaluator: Evaluator,
    choices: Sequence[Choices] | None,
    request: OutputRequest | None,
    violations: Violations,
    engine: CohortEngine,
    on_progress: Callable[[float], None] | None,
) -> BatchResult:
    """The trees come first, so that the cohorts of many arms can be followed together."""
    result = BatchResult(program, np.zeros((len(arms), len(program.accounts), evaluator.size)), violations, [], [])
    for subgroup in program.subgroups:
        if subgroup.weight:
            violations.check(subgroup.weight, evaluator)
    for first in range(0, len(arms), _ARMS_AT_ONCE):
        indices = range(first, min(first + _ARMS_AT_ONCE, len(arms)))
        cohorts, owners = [], []
        for index in indices:
            fixed = choices[index] if choices else None
            tree = ArmTree(program, arms[index], evaluator, fixed, violations.in_arm(arms[index]).in_turn(), engine)
            result.accounts[index], of_arm = tree.descend(0, tree.cohort)
            cohorts += of_arm
            owners += [index] * len(of_arm)
            result.choices.append(tree.choices)
            if request:
                result.arm_histories.append(ArmHistory(result.accounts[index].copy()))
            evaluator.trim_caches()
        report = partial(_report_progress, on_progress, indices, evaluator.size / len(arms))
        with np.errstate(all="ignore"):
            followed = engine.follow(cohorts, evaluator, request, report)
            for index, (totals, history) in zip(owners, followed, strict=True):
                result.accounts[index] += totals
                if history:
                    result.arm_histories[index].histories.append(history)
        report(1)
    violations.sort_by_turn()
    _check_overflow(arms, result.accounts, violations)
    return result


def _report_progress(
    on_progress: Callable[[float], None] | None, arms: range, sets_per_arm: float, share: float
) -> None:
    if on_progress:
        on_progress(sets_per_arm * (arms.start + share * len(arms)))


def _check_overflow(arms: Sequence[Arm], accounts: Array, violations: Violations) -> None:
    if accounts.min(initial=0) > -MAX_TOTAL and accounts.max(initial=0) < MAX_TOTAL:
        return
    for arm, totals in zip(arms, accounts, strict=True):
        overflowed = ~(np.abs(totals) < MAX_TOTAL).all(axis=0) & ~violations.invalid[violations.set_indices]
        violations.in_arm(arm).add(arm.cohort, overflowed, ViolationContext(cause=Cause.OVERFLOW))
