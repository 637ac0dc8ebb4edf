"""Roll back every arm's decision tree, and run the cohorts that it leads to, for a batch of parameter sets.

Arrays always have an axis of parameter sets. The base case is a batch of one, and a sensitivity analysis a larger batch
with the same checks, so there is no second engine that could drift from this one.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product

import numpy as np

from sojourn.grammar.diagnostics import ModelError, error
from sojourn.runtime.arrays import Array, Indices, Mask
from sojourn.runtime.engines.cohort.chain import run_chain
from sojourn.runtime.engines.cohort.sharing import SharedRuns
from sojourn.runtime.engines.histories import History
from sojourn.runtime.engines.violations import Cause, ViolationContext, Violations
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.program import Arm, Program
from sojourn.runtime.ir.terms import PERSON
from sojourn.runtime.ir.trees import find_decisions
from sojourn.runtime.net_benefit import find_best, net_benefit
from sojourn.runtime.passes.expansion import NeedsSimulationError
from sojourn.runtime.passes.plans import OutputRequest

MAX_POLICIES = 256
MAX_TOTAL, MAX_WTP = 1e120, 1e20  # so that net benefits and variances are numbers too
Choices = dict[int, Indices]  # the option taken at each decision of a tree, by their steps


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


def check_wtp(arm: Arm, evaluator: Evaluator, violations: Violations) -> None:
    """Check an arm's willingness to pay, which must also be small enough for net benefits to be finite."""
    if arm.wtp:
        huge = violations.check(arm.wtp, evaluator) & (evaluator.per_set(arm.wtp.term) > MAX_WTP)
        violations.add(arm.wtp, huge, ViolationContext(cause=Cause.HUGE_WTP))


def run_batch(
    program: Program,
    evaluator: Evaluator,
    *,
    arms: Sequence[Arm] | None = None,
    choices: Sequence[Choices] | None = None,
    request: OutputRequest | None = None,
    on_progress: Callable[[float], None] | None = None,
) -> BatchResult:
    """Run these arms, or all, as trees and cohorts, in each of the evaluator's parameter sets.

    The best options are chosen in each set, unless `choices` fixes them. After each arm, `on_progress` is told how much
    work is done, counted in parameter sets.
    """
    if program.needs_simulation:
        raise NeedsSimulationError(*program.needs_simulation)
    arms = program.arms if arms is None else arms
    totals = np.zeros((len(arms), len(program.accounts), evaluator.size))
    result = BatchResult(program, totals, Violations.for_batch(evaluator), [], [])
    shared = SharedRuns(arms)
    for subgroup in program.subgroups:
        if subgroup.weight:
            result.violations.check(subgroup.weight, evaluator)
    for index, arm in enumerate(arms):
        fixed = choices[index] if choices else None
        tree = ArmTree(program, arm, evaluator, fixed, result.violations.in_arm(arm), shared)
        if request:
            result.arm_histories.append(ArmHistory(np.zeros(totals.shape[1:])))
        totals[index] = tree.totals(0, tree.cohort, result.arm_histories[-1] if request else None, request)
        result.choices.append(tree.choices)
        overflowed = ~(np.abs(totals[index]) < MAX_TOTAL).all(axis=0)
        if overflowed.any():
            context = ViolationContext(cause=Cause.OVERFLOW)
            tree.violations.add(arm.cohort, overflowed & ~result.violations.invalid, context)
        evaluator.trim_caches()
        if on_progress:
            on_progress(evaluator.size * (index + 1) / len(arms))
    return result


class ArmTree:
    """One arm's tree for a batch. Without `choices`, it chooses the best options by rolling back."""

    def __init__(
        self,
        program: Program,
        arm: Arm,
        evaluator: Evaluator,
        choices: Mapping[int, Indices] | None = None,
        violations: Violations | None = None,
        shared: SharedRuns | None = None,
    ) -> None:
        violations = violations or Violations.for_batch(evaluator)
        self._shared = shared or SharedRuns(())
        self.program, self.arm, self.evaluator, self.violations = program, arm, evaluator, violations
        self.cohort = np.where(violations.check(arm.cohort, evaluator), evaluator.per_set(arm.cohort.term), 1.0)
        check_wtp(arm, evaluator, violations)
        self.choices: Choices = dict(choices or {})
        if choices is None:
            self._choose()

    def reach(self, *, every_option: bool = False) -> dict[int, Array]:
        """The people of the cohort who pass each step. With `every_option`, all take each option of a decision."""
        return self.reach_from(0, self.cohort, every_option=every_option)

    def arrivals(self, *, every_option: bool = False) -> dict[int, Array]:
        """The people of the cohort who begin each run, (entry points, sets)."""
        return self._starts(self.reach(every_option=every_option))

    def options_taken(self) -> list[int]:
        """For a batch of one: the option chosen at each decision that someone reaches, in the tree's order."""
        reach = self.reach()
        return [int(option[0]) for decision, option in sorted(self.choices.items()) if reach[decision].any()]

    def reach_from(self, root: int, people: Array, *, every_option: bool = False) -> dict[int, Array]:
        """How many of these people pass each step, from `root` down."""
        steps, reach = self.arm.tree, {root: people}
        for index in range(root + 1, len(steps)):
            step = steps[index]
            if step.parent < root:
                break
            if step.probability:
                reach[index] = reach[step.parent] * self.evaluator.per_set(step.probability)
            else:
                taken = True if every_option else self.choices[step.parent] == index
                reach[index] = reach[step.parent] * taken
        return reach

    def _starts(self, reach: Mapping[int, Array]) -> dict[int, Array]:
        starts: dict[int, Array] = {}
        for index, people in reach.items():
            step = self.arm.tree[index]
            if step.run is not None:
                if step.run not in starts:
                    starts[step.run] = np.zeros((len(self.arm.runs[step.run].entry_points), self.evaluator.size))
                starts[step.run][step.entry_point] += people
        return starts

    def admits_newcomers(self, run: int) -> Mask:
        """In which sets newcomers join this run: wherever the options lead to it, even by a probability of 0."""
        steps, opened = self.arm.tree, np.zeros(self.evaluator.size, dtype=bool)
        if self.arm.runs[run].has_inflow:
            ways = [~opened]
            for index, step in enumerate(steps[1:], 1):
                ways.append(ways[step.parent] & (bool(step.probability) or self.choices[step.parent] == index))
                opened |= ways[index] & (step.run == run)
        return opened

    def totals(
        self, root: int, people: Array, arm_history: ArmHistory | None = None, request: OutputRequest | None = None
    ) -> Array:
        """What these people pay from this step on, (accounts, sets). It also fills `arm_history`, if given."""
        totals = np.zeros((len(self.program.accounts), self.evaluator.size))
        with np.errstate(all="ignore"):
            reach = self.reach_from(root, people)
            for index, passing in reach.items():
                step = self.arm.tree[index]
                for constraint in (*step.constraints, *step.updates):
                    if not constraint.term.flags & PERSON:  # a trait that no result depends on
                        self.violations.check(constraint, self.evaluator, passing != 0)
                for payoff, amount in step.payments:
                    totals[payoff] += passing * self.evaluator.per_set(amount)
            if arm_history:
                arm_history.in_tree[:] = totals
            for index, start in self._starts(reach).items():
                run = self.arm.runs[index]
                followed = self.admits_newcomers(index) if run.chain.is_open else start.any()
                if not followed.any():
                    continue
                if not followed.all():  # only some parameter sets take the option that leads there
                    set_indices = np.flatnonzero(followed)
                    batch, view = self.evaluator.take(set_indices), self.violations.take(set_indices)
                    totals[:, set_indices] += run_chain(run, start[:, set_indices], batch, view)[0]
                elif arm_history:
                    run_totals, history = run_chain(run, start, self.evaluator, self.violations, request)
                    totals += run_totals
                    if history:
                        arm_history.histories.append(history)
                else:
                    totals += self._shared.totals(run, start, self.evaluator, self.violations)
        return totals

    def _choose(self) -> None:
        """Take the best option at each decision, the last decisions first."""
        options = find_decisions(self.arm.tree)
        if not options:
            return
        if any(run.reads_population for run in self.arm.runs):
            self._choose_together(options)
            return
        reach = self.reach(every_option=True)
        for decision in sorted(options, reverse=True):
            totals = [self.totals(option, reach[option]) for option in options[decision]]
            self.choices[decision] = np.asarray(options[decision])[self._best(totals)]

    def _choose_together(self, options: Mapping[int, list[int]]) -> None:
        """Compare whole policies: where formulas read `count`, an option also affects those who do not take it."""
        if math.prod(map(len, options.values())) > MAX_POLICIES:
            message = f"With `count`, every combination of options is run. These pass the limit of {MAX_POLICIES}."
            raise ModelError(error("limit", message, self.arm.cohort.span, "Make the policies that matter strategies."))
        policies, totals = np.array(list(product(*options.values()))), []
        for policy in policies:
            self.choices = dict(zip(options, policy[:, None], strict=True))
            totals.append(self.totals(0, self.cohort))
        self.choices = dict(zip(options, policies[self._best(totals)].T, strict=True))

    def _best(self, totals: list[Array]) -> Indices:
        """The index of the best totals in each parameter set. The first wins a tie."""
        comparison, wtp = self.program.comparison, self.arm.wtp
        if comparison is None:
            return np.zeros(self.evaluator.size, dtype=np.intp)
        with np.errstate(all="ignore"):  # totals that overflow are a violation already
            benefits = net_benefit(comparison, np.stack(totals), self.evaluator.per_set(wtp.term) if wtp else 0.0)
            return np.asarray(find_best(benefits).argmax(axis=0))
