"""Roll back an arm's decision tree for a batch of parameter sets, and find the cohorts that it leads to."""

import math
from collections.abc import Mapping
from itertools import product

import numpy as np

from sojourn.grammar.diagnostics import ModelError, error
from sojourn.runtime.arrays import Array, Indices, Mask
from sojourn.runtime.engines.cohort.chain import CohortEngine
from sojourn.runtime.engines.cohort.groups import Cohort
from sojourn.runtime.engines.violations import Cause, ViolationContext, Violations, outside_domain
from sojourn.runtime.ir.constraints import Constraint
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.program import Arm, Program
from sojourn.runtime.ir.terms import PERSON
from sojourn.runtime.ir.trees import find_decisions
from sojourn.runtime.net_benefit import find_best, net_benefit

MAX_POLICIES = 256
MAX_TOTAL, MAX_WTP = 1e120, 1e20  # so that net benefits and variances are numbers too
Choices = dict[int, Indices]  # the option taken at each decision of a tree, by their steps


def check_wtp(arm: Arm, evaluator: Evaluator, violations: Violations) -> None:
    """Check an arm's willingness to pay, which must also be small enough for net benefits to be finite."""
    if arm.wtp:
        huge = violations.check(arm.wtp, evaluator) & (evaluator.per_set(arm.wtp.term) > MAX_WTP)
        violations.add(arm.wtp, huge, ViolationContext(cause=Cause.HUGE_WTP))


class ArmTree:
    """One arm's tree for a batch. Without `choices`, it chooses the best options by rolling back."""

    def __init__(
        self,
        program: Program,
        arm: Arm,
        evaluator: Evaluator,
        choices: Mapping[int, Indices] | None = None,
        violations: Violations | None = None,
        engine: CohortEngine | None = None,
    ) -> None:
        violations = violations or Violations.for_batch(evaluator)
        self._engine = engine or CohortEngine(may_compile=False)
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
                reach[index] = reach[step.parent] * self.evaluator(step.probability).reshape(-1)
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

    def totals(self, root: int, people: Array) -> Array:
        """What these people pay from this step on, (accounts, sets)."""
        totals, cohorts = self.descend(root, people)
        with np.errstate(all="ignore"):
            return sum((paid for paid, _ in self._engine.follow(cohorts, self.evaluator, None)), totals)

    def descend(self, root: int, people: Array) -> tuple[Array, list[Cohort]]:
        """What these people pay in the tree from this step on, (accounts, sets), and the cohorts that they form."""
        totals = np.zeros((len(self.program.accounts), self.evaluator.size))
        with np.errstate(all="ignore"):
            reach = self.reach_from(root, people)
            for index, passing in reach.items():
                step = self.arm.tree[index]
                for constraint in (*step.constraints, *step.updates):
                    if not constraint.term.flags & PERSON:  # a trait that no result depends on
                        self._check(constraint, passing)
                for payoff, amount in step.payments:
                    totals[payoff] += passing * self.evaluator(amount).reshape(-1)
            starts = self._starts(reach)
        cohorts = []
        for index, start in starts.items():
            run = self.arm.runs[index]
            followed = self.admits_newcomers(index) if run.chain.is_open else np.asarray(start.any())
            if followed.any():
                cohorts.append(Cohort(run, start, self.violations.in_turn(), None if followed.all() else followed))
        return totals, cohorts

    def _check(self, constraint: Constraint, passing: Array) -> None:
        if outside_domain(constraint.domain, constraint.term, self.evaluator) is not None:
            self.violations.check(constraint, self.evaluator, passing != 0)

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
