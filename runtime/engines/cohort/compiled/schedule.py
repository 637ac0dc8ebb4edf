"""Put the steps of a group's members in order, and work out which blocks of the routine each must run.

Members that have been given the same values so far share their steps, as screening policies do until their first test.
So the steps form a tree. It is walked member by member, which keeps a cohort in its registers and suits formulas that
seldom change; or stage by stage, which lets members share formulas that change at every stage. The cheaper way wins.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sojourn.runtime.arrays import Indices, Mask
from sojourn.runtime.core.routines import Schedule
from sojourn.runtime.engines.cohort.compiled.phases import STAYS, Phase
from sojourn.runtime.engines.cohort.compiled.stage import StageRoutine
from sojourn.runtime.ir.terms import bits
from sojourn.runtime.passes.plans import Plan


class GroupSchedule(NamedTuple):
    """The schedule, and where each member's results are."""

    schedule: Schedule
    results: Indices  # (members, stages): the entry of the tables to which each stage writes
    phases: Indices  # (members, stages)
    slots: int  # for the variables of steps that are saved


class _Steps(NamedTuple):
    """The distinct steps, in some order."""

    members: Indices  # the first that takes each
    positions: Indices  # in that member's steps: its stage, plus 1
    parents: Indices  # the step before, or -1


def make_schedule(stage: StageRoutine, plan: Plan, cycles: Indices, entries: Mapping[int, Indices]) -> GroupSchedule:
    """`cycles` has each member's. `entries` has, for each table that has several, those of each member and step."""
    phases = _find_phases(plan, cycles)
    kinds = _number_rows(np.stack([phases, *entries.values()], axis=-1).reshape(phases.size, -1)).reshape(phases.shape)
    step_of, steps = _merge_common_beginnings(kinds, phases != 0)
    by_stage = np.lexsort((kinds[steps.members, steps.positions], steps.positions))
    orders = [np.arange(len(by_stage)), by_stage][: len(cycles)]
    candidates = [(order, _find_runs(stage, _reorder(steps, order), phases, entries)) for order in orders]
    order, (runs, is_saved) = min(candidates, key=lambda each: each[1][0].sum(axis=0) @ stage.assembly.block_costs)
    steps, step_of = _reorder(steps, order), np.argsort(order)[step_of]

    slots = _assign_slots(steps.parents, is_saved)
    is_last = (phases[steps.members, steps.positions] & Phase.FINISH) != 0
    results = np.arange(len(order)) if plan.request else np.cumsum(is_last) * is_last
    columns = np.zeros((len(order), stage.assembly.table_count), np.int32)
    for table, of_members in entries.items():
        columns[:, table] = of_members[steps.members, steps.positions]
    columns[:, list(stage.saved_rows)] = slots[:, None]
    columns[:, list(stage.restored_from)] = slots[steps.parents, None]
    columns[:, [stage.result, *(recorded.table for recorded in stage.recorded)]] = results[:, None]
    return GroupSchedule(Schedule.of(runs, columns), results[step_of[:, 1:]], phases[:, 1:], int(slots.max()) + 1)


def _find_phases(plan: Plan, cycles: Indices) -> Indices:
    """Those that each member's steps have in any order, or 0 after its last."""
    phases = np.zeros((len(cycles), cycles.max() + 2), np.intp)
    for length in set(cycles.tolist()):
        own = np.zeros(phases.shape[1], np.intp)
        stages = own[1 : length + 2]
        own[: length + 2] = Phase.STEP | Phase.ALARM | Phase.ADVANCE
        own[0] |= Phase.BEGIN
        own[: length + 1] |= Phase.AHEAD
        stages |= Phase.STAGE
        stages[0] |= Phase.FIRST
        stages[:-1] |= Phase.CYCLE
        stages[-1] |= Phase.FINISH
        for part, when in plan.stays_during(range(length + 1), length):
            stages[part.start : part.stop] |= STAYS[when]
        phases[cycles == length] = own
    return phases


def _number_rows(rows: Indices) -> Indices:
    """A number for each row, which only equal rows share. Similar rows have numbers close together."""
    order = np.lexsort(rows.T)
    numbers = np.empty(len(rows), np.intp)
    numbers[order] = np.cumsum(np.r_[False, np.diff(rows[order], axis=0).any(axis=1)])
    return numbers


def _merge_common_beginnings(kinds: Indices, exists: Mask) -> tuple[Indices, _Steps]:
    """The number of each member's steps, (members, steps), and the distinct steps, member by member."""
    order = np.array(sorted(range(len(kinds)), key=lambda member: kinds[member].tolist()))
    is_shared = np.zeros(kinds.shape, bool)
    is_shared[1:] = np.logical_and.accumulate(kinds[order[1:]] == kinds[order[:-1]], axis=1)
    is_new = exists[order] & ~is_shared
    numbers = np.maximum.accumulate(np.where(is_new, np.cumsum(is_new).reshape(kinds.shape) - 1, 0), axis=0)
    rows, positions = np.nonzero(is_new)
    parents = np.where(positions > 0, numbers[rows, positions - 1], -1)
    return numbers[np.argsort(order)], _Steps(order[rows], positions, parents)


def _reorder(steps: _Steps, order: Indices) -> _Steps:
    parents = steps.parents[order]
    return _Steps(steps.members[order], steps.positions[order], np.where(parents < 0, -1, np.argsort(order)[parents]))


def _find_runs(
    stage: StageRoutine, steps: _Steps, phases: Indices, entries: Mapping[int, Indices]
) -> tuple[Mask, Mask]:
    """Which blocks run at each step, and whether the step is saved."""
    count = len(steps.parents)
    is_restored = (steps.parents >= 0) & (steps.parents != np.arange(count) - 1)
    is_saved = np.isin(np.arange(count), steps.parents[is_restored])
    due = phases[steps.members, steps.positions] | is_restored * Phase.RESTORE | is_saved * Phase.SAVE
    changes = {table: np.diff(each[steps.members, steps.positions], prepend=-1) != 0 for table, each in entries.items()}
    changing = sum(1 << table for table in entries)
    runs = np.zeros((len(stage.assembly.blocks), count), bool)
    for block, (needed, sources) in zip(runs, stage.assembly.blocks, strict=True):
        if needed:
            block[:] = due & needed == needed
        else:
            block[0] = True
            for table in bits(sources & changing):
                block |= changes[table]
    return runs.T, is_saved


def _assign_slots(parents: Indices, is_saved: Mask) -> Indices:
    """Where each saved step keeps its variables. A slot is used again once the last step has been restored from it."""
    slots, free, count = np.zeros(len(parents), np.intp), list[int](), 0
    last_child = dict(zip(parents.tolist(), range(len(parents)), strict=True))
    freed_at = {last_child[step]: step for step in np.flatnonzero(is_saved).tolist()}
    for step in sorted({*freed_at, *freed_at.values()}):
        if step in freed_at:
            free.append(slots[freed_at[step]])
        if is_saved[step]:
            slots[step], count = (free.pop(), count) if free else (count, count + 1)
    return slots
