"""Run a routine on the machine, once its schedule and its tables are known to fit it."""

import math
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.runtime.arrays import Array
from sojourn.runtime.core.choice import UnsupportedError, cannot_load
from sojourn.runtime.core.routines import VECTOR, Routine, Schedule, Table, padded, require
from sojourn.runtime.core.ufunc_loops import find_loop

_MAX_REGISTER_VALUES = 16_000_000
_MAX_LANES, _VALUES_IN_CACHE = 1024, 64_000
_WORK_PER_CALL = 500_000_000  # about a twentieth of a second, after which Ctrl-C is heard


class Machine:
    """A routine with its schedule and tables. Each is checked once, when it is given, however often it then runs."""

    def __init__(self, routine: Routine, schedule: Schedule, tables: Mapping[int, Table]) -> None:
        calls, entries = schedule
        require(entries.dtype == np.int32, entries.flags.c_contiguous, entries.ndim == 2 and entries.size > 0)
        require(calls.dtype == np.int64, calls.flags.c_contiguous, calls.shape[1:] == (2,), entries >= 0)
        require(calls >= 0, calls < (len(entries), len(routine.blocks)))
        self._routine, self._schedule, self._last_entries = routine, schedule, entries.max(axis=0).tolist()
        self._loops = np.array([(*(find_loop(each) or ()), each.nin) for each in routine.functions], np.uint64)
        self._descriptions = np.zeros((entries.shape[1], 5), np.uint64)  # as `TABLE_FIELDS`
        self._counts = np.zeros(routine.subsets, np.int64)
        code = routine.instructions, routine.blocks, routine.sum_starts, routine.products, self._loops
        self._addresses = [_address(each) for each in (*code, self._counts, self._descriptions, *schedule)]
        self._tables: dict[int, Table] = {}
        self._by_lane: dict[int, Table] = {}  # those that must be as wide as the lanes that are run
        for number, table in tables.items():
            self.set_table(number, table)

    def set_table(self, number: int, table: Table) -> None:
        """Give the routine this table, or a new one in its place."""
        use, values = self._routine.table_uses.get(number), table.values
        if use is None:
            return
        is_sound = values.dtype == float and values.ndim == 3 and values.size > 0 and values.flags.c_contiguous
        require(is_sound and number < len(self._descriptions) and (values.flags.writeable or not use.writes))
        require(not use.rows or (self._last_entries[number] < len(values) and use.rows <= values.shape[1]))
        self._descriptions[number] = _address(values), *values.shape[1:], values.size, not table.is_scratch
        self._tables[number] = table
        self._by_lane.pop(number, None)
        if use.rows and (use.stores or values.shape[2] > 1):
            self._by_lane[number] = table

    def run(self, size: int, lanes: int) -> None:
        """Run it for so many parameter sets or people, in tiles of so many lanes. Its results are in the tables."""
        routine, (calls, entries), run = self._routine, self._schedule, _load_machine()
        if isinstance(run, str):
            raise cannot_load(run)
        if routine.registers * lanes > _MAX_REGISTER_VALUES:
            raise UnsupportedError
        require(lanes >= VECTOR, lanes & (lanes - 1) == 0, len(self._tables) == len(routine.table_uses))
        require(all(t.values.shape[2] >= (lanes if t.is_scratch else padded(size)) for t in self._by_lane.values()))
        registers = _aligned_zeros(routine.registers * lanes)
        work_per_lane = len(entries) * (len(routine.products) + routine.registers + len(routine.instructions))
        at_once = lanes * max(_WORK_PER_CALL // (lanes * work_per_lane), 1)
        for first in range(0, size, at_once):
            stop = min(first + at_once, size)
            run(*self._addresses, _address(registers), lanes, len(calls), len(self._descriptions), first, stop)


def choose_lanes(routine: Routine, size: int) -> int:
    """Long registers spread the cost of each instruction, as long as they all stay in the processor's cache."""
    lanes = VECTOR
    most = _VALUES_IN_CACHE * math.isqrt(routine.subsets)  # a subset fills only a part of its registers
    while lanes < min(size, _MAX_LANES) and 2 * lanes * routine.registers <= most:
        lanes *= 2
    return lanes


def pad(values: NDArray[Any]) -> Array:
    """These values as a table holds them. The last lane is repeated to fill its vector, so it raises no new fault."""
    missing = padded(values.shape[-1]) - values.shape[-1]
    if missing and values.shape[-1] > 1:
        values = np.concatenate([values, np.repeat(values[..., -1:], missing, axis=-1)], axis=-1)
    return np.ascontiguousarray(values, dtype=float)


@cache
def _load_machine() -> Callable[..., None] | str:
    """The machine's function, or why there is none: too old a llvmlite, or a system that forbids new machine code."""
    try:
        from sojourn.runtime.core.machine_code import compile_machine

        return compile_machine()
    except Exception as problem:
        return f"{type(problem).__name__}: {problem}"


def _address(array: NDArray[Any]) -> int:
    address: int = array.__array_interface__["data"][0]
    return address


def _aligned_zeros(size: int) -> Array:
    """Zeros that start on a cache line."""
    memory = np.zeros(size + VECTOR)
    first = -_address(memory) % 64 // 8
    return memory[first : first + size]
