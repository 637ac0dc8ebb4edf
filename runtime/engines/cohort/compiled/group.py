"""Run a group's routine, and read each member's results from its tables."""

import math

import numpy as np

from sojourn.runtime.arrays import Array, Indices
from sojourn.runtime.core.choice import UnsupportedError
from sojourn.runtime.core.machine import Machine, choose_lanes
from sojourn.runtime.core.routines import Table, padded
from sojourn.runtime.engines.cohort.accumulator import PayoffAccumulator
from sojourn.runtime.engines.cohort.compiled.given import GivenValues
from sojourn.runtime.engines.cohort.compiled.schedule import GroupSchedule, make_schedule
from sojourn.runtime.engines.cohort.compiled.stage import StageRoutine, write_stage
from sojourn.runtime.engines.cohort.groups import Followed, Group
from sojourn.runtime.engines.violations import ViolationContext
from sojourn.runtime.ir.evaluator import MAX_VALUES


def follow_in_core(group: Group) -> list[Followed]:
    """What each member comes to. Violations tell which sets fail at each place, but give no example."""
    values, plan, size = GivenValues(group), group.plan, group.size
    runs, ends_apart = tuple(member.cohort.run for member in group.members), len(group.members[0].lengths) > 1
    stage = write_stage(plan, runs, group.evaluator.varying, values.longest, ends_apart)
    if stage is None or (values.cycles + 2).sum() * stage.assembly.table_count > MAX_VALUES:
        raise UnsupportedError
    factors = values.factors
    tables = {number: Table(constants) for number, constants in stage.assembly.constant_tables.items()}
    entries: dict[int, Indices] = {}
    for given in stage.given:
        table, of_members = values.fill(given)
        tables[given.table] = Table(table)
        if len(table) > 1:
            entries[given.table] = np.broadcast_to(of_members, (len(runs), values.longest + 2))
    steps = make_schedule(stage, plan, values.cycles, entries)
    lanes = choose_lanes(stage.assembly.routine, size)
    tables |= _make_outputs(stage, steps, size, lanes)
    Machine(stage.assembly.routine, steps.schedule, tables).run(size, lanes)
    group.evaluator.trim_caches()

    for constraint, hits in zip(stage.constraints, tables[stage.violations].values[0], strict=True):
        if hits.any():
            group.members[0].cohort.violations.add(constraint, hits[:size] != 0, ViolationContext())
    outputs = {number: table.values[:, :, :size] for number, table in tables.items()}
    if plan.request is None:
        last = steps.results[np.arange(len(runs)), values.cycles]
        return [(outputs[stage.result][entry, : len(runs[0].chain.account_discounts)], None) for entry in last]
    followed: list[Followed] = []
    for member, run in enumerate(runs):
        stages = values.cycles[member] + 1
        paid = PayoffAccumulator(factors[member], plan.payoff_groups, size)
        results = steps.results[member, :stages]
        _pay_recorded(paid, stage, outputs, results, steps.phases[member, :stages])
        history = paid.history(run, outputs[stage.result][results, : plan.counted], plan.request)
        followed.append((paid.totals.sum(axis=1), history))
    return followed


def _make_outputs(stage: StageRoutine, steps: GroupSchedule, size: int, lanes: int) -> dict[int, Table]:
    """The tables that the routine writes to."""
    count, width = int(steps.results.max()) + 1, padded(size)
    shapes = {table: (steps.slots, rows, lanes) for table, rows in stage.saved_rows.items()}
    shapes |= {recorded.table: (count, recorded.outputs, width) for recorded in stage.recorded}
    shapes |= {stage.result: (count, stage.result_rows, width), stage.violations: (1, len(stage.constraints), width)}
    if sum(map(math.prod, shapes.values())) > 2 * MAX_VALUES:
        raise UnsupportedError
    tables = {table: Table(np.zeros(shape), is_scratch=table in stage.saved_rows) for table, shape in shapes.items()}
    return tables | {restored: tables[saved] for restored, saved in stage.restored_from.items()}


def _pay_recorded(
    paid: PayoffAccumulator, stage: StageRoutine, outputs: dict[int, Array], results: Indices, phases: Indices
) -> None:
    paid.record(range(len(results)))
    for recorded in stage.recorded:
        due = np.flatnonzero(phases & recorded.phase)
        if len(due):
            paid.pay(recorded.purpose, range(due[0], due[-1] + 1), outputs[recorded.table][results[due]], recorded.rows)
