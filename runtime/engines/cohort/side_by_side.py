"""Follow a group in numpy. In a small batch, its members stand side by side as if they were further parameter sets."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sojourn.runtime.engines.cohort.groups import Followed, Group, Member
from sojourn.runtime.engines.cohort.numpy_pass import MIN_SETS_FOR_EPOCHS, NumpyPass
from sojourn.runtime.engines.violations import Violations
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.terms import STAGE, Term
from sojourn.runtime.passes.plans import plan_chain
from sojourn.runtime.passes.shapes import AlikeRuns, is_leaf

_MAX_SETS, _MAX_VALUES = 2048, 200_000  # side by side, and of the cohorts' vector


def follow_in_numpy(group: Group) -> list[Followed]:
    """What each member comes to."""
    results: dict[int, Followed] = {}
    for members in plan_passes(group):
        if len(members) > 1:
            results |= _follow_side_by_side(group, members)
    return [results.get(member.number) or _follow_alone(group, member) for member in group.members]


def plan_passes(group: Group) -> list[list[Member]]:
    """The members that go into each pass. They must have the same horizon."""
    sets = group.size
    most = min(_MAX_SETS, _MAX_VALUES // max(group.plan.layout.size, 1)) // sets if sets < MIN_SETS_FOR_EPOCHS else 1
    by_horizon: dict[int, list[Member]] = {}
    for member in group.members:
        by_horizon.setdefault(int(member.lengths[0]), []).append(member)
    most = max(most, 1)
    return [same[first : first + most] for same in by_horizon.values() for first in range(0, len(same), most)]


def _follow_alone(group: Group, member: Member) -> Followed:
    cohort = member.cohort
    plan = plan_chain(cohort.run, group.layout, group.request)
    followed = NumpyPass(cohort.run, plan, member.lengths, cohort.start, group.evaluator, cohort.violations).run()
    group.evaluator.trim_caches()
    return followed


def _follow_side_by_side(group: Group, members: Sequence[Member]) -> dict[int, Followed]:
    """The results by number. A member with a violation is left out, to be run alone for its wording."""
    runs, sets = tuple(member.cohort.run for member in members), group.size
    evaluator = _SideBySide.of(AlikeRuns(runs), group.evaluator)
    start = np.concatenate([member.cohort.start for member in members], axis=1)
    lengths = members[0].lengths if len(members[0].lengths) == 1 else np.tile(members[0].lengths, len(members))
    plan, violations = plan_chain(runs[0], group.layout, group.request), Violations.for_batch(evaluator)
    totals, history = NumpyPass(runs[0], plan, lengths, start, evaluator, violations).run()
    is_valid = ~violations.invalid.reshape(len(members), sets).any(axis=1)
    results = {}
    for position in np.flatnonzero(is_valid).tolist():
        own = slice(position * sets, (position + 1) * sets)
        results[members[position].number] = totals[:, own], history and history.part(runs[position], own)
    return results


class _SideBySide(Evaluator):
    """Evaluates the first run's terms for all alike runs: the parameter sets of each in turn."""

    has_common_clocks = False

    @classmethod
    def of(cls, alike: AlikeRuns, batch: Evaluator) -> Evaluator:
        """The evaluator for these runs in this batch."""
        evaluator = cls({}, batch.size * len(alike.runs))
        evaluator._given |= {"alike": alike, "batch": batch}
        return evaluator

    def compute(self, term: Term) -> Any:
        """A leaf has the value of each run's counterpart."""
        if not is_leaf(term):
            return super().compute(term)
        batch = self._batch_at_stages if term.flags & STAGE else self._given["batch"]
        values = [batch(counterpart) for counterpart in self._given["alike"].counterparts(term)]
        if len(values) == 1:
            return values[0] if values[0].shape[-1] == 1 else np.tile(values[0], self.size // batch.size)
        by_stage = self._given["stage"].shape[:-1] if term.flags & STAGE else ()
        stacked = np.empty((*by_stage, len(values), batch.size))
        for position, value in enumerate(values):
            stacked[..., position, :] = value
        return stacked.reshape(*stacked.shape[:-2], -1)

    @cached_property
    def _batch_at_stages(self) -> Evaluator:
        batch: Evaluator = self._given["batch"]
        return batch.at_stages(self._given["stage"])
