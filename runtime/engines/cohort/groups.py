"""Sort the cohorts of a batch into groups that can be followed in one pass."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sojourn.runtime.arrays import Array, Indices, Mask
from sojourn.runtime.engines.cohort.horizons import count_cycles
from sojourn.runtime.engines.histories import History
from sojourn.runtime.engines.violations import Violations
from sojourn.runtime.ir.chains import ChainRun
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.passes.layout import Layout
from sojourn.runtime.passes.plans import OutputRequest, Plan, lay_out, plan_chain
from sojourn.runtime.passes.shapes import Shape, find_shape

_MAX_PASSES = 4  # with more different horizons, a batch's parameter sets are run together
_MAX_MEMBERS, _MAX_STAGES = 256, 65_536  # of a group: the latter of all its members together

Followed = tuple[Array, History | None]  # a cohort's totals, (accounts, sets), and its history if one was requested


@dataclass(frozen=True)
class Cohort:
    """The people who `start` a run, (entry points, sets), and where its violations are recorded."""

    run: ChainRun
    start: Array
    violations: Violations
    followed: Mask | None = None  # the parameter sets in which an option leads there, if not all

    def take(self, set_indices: Indices) -> Cohort:
        """The same in some of the parameter sets."""
        return Cohort(self.run, self.start[:, set_indices], self.violations.take(set_indices))


@dataclass(frozen=True)
class Member:
    """A cohort in a group."""

    number: int  # its place among the cohorts that were sorted
    cohort: Cohort
    lengths: Indices  # its cycles: one number for all parameter sets, or one for each


@dataclass(frozen=True)
class Group:
    """Cohorts whose runs have one shape and the same rows, so that the first one's plan serves all."""

    layout: Layout  # before the plan leaves any state out
    request: OutputRequest | None
    members: list[Member]
    batch: Evaluator
    set_indices: Indices | None  # those of the batch that it covers, if not all

    @property
    def size(self) -> int:
        """How many parameter sets it covers."""
        return self.batch.size if self.set_indices is None else len(self.set_indices)

    @cached_property
    def evaluator(self) -> Evaluator:
        """That of its parameter sets."""
        return self.batch if self.size == self.batch.size else self.batch.take(self.set_indices)

    @cached_property
    def plan(self) -> Plan:
        """That of the first member."""
        return plan_chain(self.members[0].cohort.run, self.layout, self.request)


def find_groups(cohorts: Sequence[Cohort], evaluator: Evaluator, request: OutputRequest | None) -> Iterator[Group]:
    """Check their horizons, and group them. A set that is not followed, or whose horizon is invalid, is in no group."""
    alike: dict[tuple[Shape | None, Layout, bytes], list[Member]] = {}
    for number, cohort in enumerate(cohorts):
        run, violations = cohort.run, cohort.violations
        cycles = _count_cycles(cohort, evaluator)
        longest = int(cycles.max())
        violations.cycles[run] = max(violations.cycles.get(run, 0), longest)
        if longest >= 0:
            lengths = cycles[:1] if cycles.min() == longest else cycles
            shape = find_shape(run).shape if len(cohorts) > 1 else None
            key = shape, lay_out(run, longest, evaluator), lengths.tobytes() if len(lengths) > 1 else b""
            alike.setdefault(key, []).append(Member(number, cohort, lengths))
    for (_, layout, _), members in alike.items():
        longest = max(int(member.lengths.max()) for member in members)
        most = min(_MAX_MEMBERS, _MAX_STAGES // (longest + 1) + 1)
        for first in range(0, len(members), most):
            yield from _split_by_horizon(Group(layout, request, members[first : first + most], evaluator, None))


def _count_cycles(cohort: Cohort, evaluator: Evaluator) -> Indices:
    if cohort.followed is None:
        return count_cycles(cohort.run, cohort.start, evaluator, cohort.violations)
    cycles, set_indices = np.full(evaluator.size, -1), np.flatnonzero(cohort.followed)
    cycles[set_indices] = _count_cycles(cohort.take(set_indices), evaluator.take(set_indices))
    return cycles


def _split_by_horizon(group: Group) -> Iterator[Group]:
    """A pass takes about as long for one set as for many. But a history and a `final` payoff need one last stage."""
    cycles = group.members[0].lengths
    if len(cycles) == 1:
        yield group
        return
    lengths = np.unique(cycles[cycles >= 0])
    if len(lengths) > _MAX_PASSES and not group.request and not group.plan.pays_final:
        passes = [(np.flatnonzero(cycles >= 0), cycles[cycles >= 0])]
    else:
        passes = [(np.flatnonzero(cycles == length), np.array([length])) for length in lengths]
    for set_indices, own in passes:
        members = [Member(member.number, member.cohort.take(set_indices), own) for member in group.members]
        yield Group(group.layout, group.request, members, group.batch, set_indices)
