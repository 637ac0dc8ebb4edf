"""A routine with any index changed is either refused, or stays within its memory."""

from dataclasses import replace

import numpy as np
import pytest

import sojourn
from sojourn.runtime.core import machine
from sojourn.runtime.core.routines import BoundsError, Schedule, Table

MODEL = """
horizon 4 years
timing half_cycle
payoff cost discount 3%
param p = 0.2 ~ beta(sd=0.05)
track visits = 0 in 0 .. 2
table price interpolate clamp
    n  amount
    0  10
    2  30
start Well
state Well
    cost = price.amount[visits] * _tunnel ^ p
    -> Well: 1 - p * exp(-_time)
        set visits = visits + 1
    -> Dead: #
state Dead absorbing
"""
GUARD, MARK = 4096, 1234.5


@pytest.fixture
def calls(monkeypatch):
    """The arguments of each routine that a PSA and a simulation run."""
    seen, run = [], machine.Machine.run

    def watched(self, size, lanes):
        seen.append((self._routine, dict(self._tables), self._schedule, size, lanes))
        run(self, size, lanes)

    monkeypatch.setenv("SOJOURN_ENGINE", "compiled")
    model = sojourn.loads(MODEL)
    with monkeypatch.context() as patch:
        patch.setattr(machine.Machine, "run", watched)
        model.psa(70, workers=1)
        model.simulate(70, workers=1)
    return seen


def run_routine(routine, tables, schedule, size, lanes):
    machine.Machine(routine, schedule, tables).run(size, lanes)


def changed(array, random):
    array = array.copy()
    if array.size:
        place = random.integers(array.size)
        array.flat[place] = random.choice([-1, 0, 1, 2, 2**31 - 2, array.flat[place] + 1, random.integers(300)])
    return array


def test_no_changed_routine_writes_outside_its_memory(calls, monkeypatch):
    random, refused, ran, blocks = np.random.default_rng(0), 0, 0, []

    def guarded(size):
        blocks.append(np.full(size + 2 * GUARD, MARK))
        return blocks[-1][GUARD:-GUARD]

    monkeypatch.setattr(machine, "_aligned_zeros", guarded)
    for _ in range(1500):
        routine, tables, schedule, size, lanes = calls[random.choice([0, 0, 1, 2, 3])]
        blocks.clear()
        copies = {
            number: Table(guarded(t.values.size).reshape(t.values.shape), t.is_scratch) for number, t in tables.items()
        }
        for number, table in tables.items():
            copies[number].values[:] = table.values
        field = random.choice([*["instructions"] * 6, "blocks", "sum_starts", "products", "calls", "entries"])
        try:
            if field in Schedule._fields:
                schedule = schedule._replace(**{field: changed(getattr(schedule, field), random)})
            else:
                routine = replace(routine, **{field: changed(getattr(routine, field), random)})
            run_routine(routine, copies, schedule, size, lanes)
            ran += 1
        except BoundsError:
            refused += 1
        assert all((block[:GUARD] == MARK).all() and (block[-GUARD:] == MARK).all() for block in blocks)
    assert min(ran, refused) > 300


@pytest.mark.parametrize(
    "spoil",
    [
        lambda values: values[:, :, :-1].copy(),
        lambda values: np.zeros(values.shape, np.float32),
        lambda values: np.broadcast_to(values, values.shape),
        lambda values: values[:0],
    ],
    ids=["too short", "of another type", "read-only", "empty"],
)
def test_a_table_that_does_not_fit_is_refused(calls, spoil):
    routine, tables, schedule, size, lanes = calls[0]
    spoiled = {number: table._replace(values=spoil(table.values)) for number, table in tables.items()}
    with pytest.raises(BoundsError):
        run_routine(routine, spoiled, schedule, size, lanes)


def test_more_parameter_sets_than_the_tables_hold_are_refused(calls):
    routine, tables, schedule, size, lanes = calls[0]
    with pytest.raises(BoundsError):
        run_routine(routine, tables, schedule, size + 32, lanes)
