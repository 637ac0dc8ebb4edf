"""Follow cohorts through their Markov chains, for a batch of parameter sets: in numpy, or in the compiled core."""

from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from sojourn.runtime.arrays import Indices
from sojourn.runtime.core.choice import UnsupportedError, forced_engine, is_worth_compiling
from sojourn.runtime.engines.cohort.groups import Cohort, Followed, Group, find_groups
from sojourn.runtime.engines.cohort.side_by_side import follow_in_numpy, plan_passes
from sojourn.runtime.engines.histories import History, merge_sets
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.passes.plans import OutputRequest
from sojourn.runtime.passes.workload import estimate_pass


@dataclass
class CohortEngine:
    """How the cohorts of one batch are followed."""

    batches: int = 1  # how many such batches the whole job has, which may repay loading the core
    may_compile: bool = True
    has_compiled: bool = False  # if so, violations lack their examples, which only numpy finds
    horizons_differ: bool = False  # between parameter sets, which then decide the order of the work

    def follow(
        self,
        cohorts: Sequence[Cohort],
        evaluator: Evaluator,
        request: OutputRequest | None,
        on_progress: Callable[[float], None] = lambda _: None,
    ) -> list[Followed]:
        """What each cohort comes to, or 0 where its horizon is invalid. `on_progress` is told the share done."""
        totals = [np.zeros((len(cohort.run.chain.account_discounts), evaluator.size)) for cohort in cohorts]
        histories: list[list[tuple[Indices | None, History]]] = [[] for _ in cohorts]
        groups = deque(find_groups(cohorts, evaluator, request))
        choices = self._choose_for_core(groups)
        for done, in_core in enumerate(choices, 1):
            group = groups.popleft()  # so that its values are freed
            self.horizons_differ |= group.set_indices is not None
            for member, (paid, history) in zip(group.members, self._follow_group(group, in_core), strict=True):
                totals[member.number][:, slice(None) if group.set_indices is None else group.set_indices] = paid
                histories[member.number] += [(group.set_indices, history)] if history else []
            on_progress(done / len(choices))
        for cohort, paid in zip(cohorts, totals, strict=True) if request is None else ():
            for part, payoff in enumerate(cohort.run.chain.part_payoffs, len(cohort.run.chain.discounts)):
                paid[payoff] += paid[part]
        return [(paid, merge_sets(parts, evaluator.size)) for paid, parts in zip(totals, histories, strict=True)]

    def _choose_for_core(self, groups: Sequence[Group]) -> list[bool]:
        saved = [self._seconds_saved(group) for group in groups]
        if not self.may_compile or not is_worth_compiling(sum(max(seconds, 0) for seconds in saved)):
            return [False] * len(groups)
        return [seconds > 0 or bool(forced_engine()) for seconds in saved]

    def _seconds_saved(self, group: Group) -> float:
        passes = [(int(members[0].lengths.max()), len(members)) for members in plan_passes(group)]
        return estimate_pass(group.plan, passes, group.size).saved(self.batches)

    def _follow_group(self, group: Group, in_core: bool) -> list[Followed]:
        if in_core:
            from sojourn.runtime.engines.cohort.compiled.group import follow_in_core

            with suppress(UnsupportedError):
                followed = follow_in_core(group)
                self.has_compiled = True
                return followed
        return follow_in_numpy(group)
