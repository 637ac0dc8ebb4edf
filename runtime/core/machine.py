"""Run a routine on the machine."""

import math
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.runtime.arrays import Array
from sojourn.runtime.caching import cached_in_owner
from sojourn.runtime.core.choice import UnsupportedError, cannot_load
from sojourn.runtime.core.routines import VECTOR, Routine, Schedule, Table, padded
from sojourn.runtime.core.ufunc_loops import find_loop

_MAX_REGISTER_VALUES = 16_000_000
_MAX_LANES, _VALUES_IN_CACHE = 1024, 64_000
_WORK_PER_CALL = 500_000_000  # about a twentieth of a second, after which Ctrl-C is heard


def run_routine(routine: Routine, numbered: Mapping[int, Table], schedule: Schedule, size: int, lanes: int) -> None:
    """Run it for so many parameter sets or people, in tiles of so many lanes. Its results are in the tables."""
    run = _load_machine()
    if isinstance(run, str):
        raise cannot_load(run)
    if routine.registers * lanes > _MAX_REGISTER_VALUES:
        raise UnsupportedError
    unused = Table(np.zeros((1, 1, 1)))
    tables = [numbered.get(number, unused) for number in range(schedule.entries.shape[1])]
    routine.check_arguments(tables, schedule, size, lanes)
    described = np.array(
        [(_address(t.values), *t.values.shape[1:], t.values.size, not t.is_scratch) for t in tables], np.uint64
    )
    registers, counts = _aligned_zeros(routine.registers * lanes), np.zeros(routine.subsets, np.int64)
    memory = [*_find_arrays(routine), registers, counts, described, schedule.calls, schedule.entries]  # as `ADDRESSES`
    addresses = [_address(array) for array in memory]
    work_per_tile = (
        len(schedule.entries) * lanes * (len(routine.products) + routine.registers + len(routine.instructions))
    )
    at_once = lanes * max(_WORK_PER_CALL // work_per_tile, 1)
    for first in range(0, size, at_once):
        run(*addresses, lanes, len(schedule.calls), len(tables), first, min(first + at_once, size))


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


@cached_in_owner(keep=1)
def _find_arrays(routine: Routine) -> tuple[NDArray[Any], ...]:
    loops = np.array([(*(find_loop(function) or ()), function.nin) for function in routine.functions], np.uint64)
    return routine.instructions, routine.blocks, routine.sum_starts, routine.products, loops


def _address(array: NDArray[Any]) -> int:
    address: int = array.__array_interface__["data"][0]
    return address


def _aligned_zeros(size: int) -> Array:
    """Zeros that start on a cache line."""
    memory = np.zeros(size + VECTOR)
    first = -_address(memory) % 64 // 8
    return memory[first : first + size]
