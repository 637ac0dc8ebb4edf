"""Run a routine on the machine."""

from collections.abc import Mapping

import numpy as np

from sojourn.runtime.arrays import Array
from sojourn.runtime.caching import cached_in_owner
from sojourn.runtime.core.choice import UnsupportedError, forced_engine
from sojourn.runtime.core.routines import VECTOR, Routine, Schedule, Table, padded
from sojourn.runtime.core.ufunc_loops import find_loop

_MAX_REGISTER_VALUES = 16_000_000
_MAX_LANES, _VALUES_IN_CACHE = 512, 64_000
_WORK_PER_CALL = 500_000_000  # about a twentieth of a second, after which Ctrl-C is heard


def run_routine(routine: Routine, numbered: Mapping[int, Table], schedule: Schedule, size: int, lanes: int) -> None:
    """Run it for so many parameter sets or people, in tiles of so many lanes. Its results are in the tables."""
    if routine.registers * lanes > _MAX_REGISTER_VALUES:
        raise UnsupportedError
    unused = Table(np.zeros((1, 1, 1)))
    tables = [numbered.get(number, unused) for number in range(schedule.entries.shape[1])]
    routine.check_arguments(tables, schedule, size, lanes)
    descriptions = [(t.values.ctypes.data, *t.values.shape[1:], t.values.size, not t.is_scratch) for t in tables]
    calls = np.concatenate([[(0, 0)], np.argwhere(schedule.runs[:, 1:]) + np.array([0, 1])]).astype(np.int64, order="C")
    arrays = {
        "instructions": routine.instructions,
        "blocks": routine.blocks,
        "sum_starts": routine.sum_starts,
        "products": routine.products,
        "loops": _find_loops(routine),
        "registers": _aligned_zeros(routine.registers * lanes),
        "counts": np.zeros(routine.subsets, np.int64),
        "tables": np.array(descriptions, np.uint64),
        "calls": calls,
        "entries": schedule.entries,
    }
    run = _load_machine()
    work_per_tile = len(schedule.runs) * lanes * (len(routine.products) + routine.registers + len(routine.instructions))
    at_once = lanes * max(_WORK_PER_CALL // work_per_tile, 1)
    for first in range(0, size, at_once):
        addresses = (array.ctypes.data for array in arrays.values())
        run(*addresses, lanes, len(calls), len(tables), first, min(first + at_once, size))


def choose_lanes(routine: Routine, size: int) -> int:
    """Long registers spread the cost of each instruction, as long as they all stay in the processor's cache."""
    import os

    if os.environ.get("LANES"):
        return int(os.environ["LANES"])
    lanes = VECTOR
    while lanes < min(size, _MAX_LANES) and 2 * lanes * routine.registers <= _VALUES_IN_CACHE:
        lanes *= 2
    return lanes


def pad(values: Array) -> Array:
    """These values as a table holds them. The last lane is repeated to fill its vector, so it raises no new fault."""
    missing = padded(values.shape[-1]) - values.shape[-1]
    if missing and values.shape[-1] > 1:
        values = np.concatenate([values, np.repeat(values[..., -1:], missing, axis=-1)], axis=-1)
    return np.ascontiguousarray(values, dtype=float)


def _load_machine():  # type: ignore[no-untyped-def]
    try:
        from sojourn.runtime.core.machine_code import compile_machine

        return compile_machine()
    except (ImportError, OSError, RuntimeError):  # a broken install, or a system that forbids new machine code
        if forced_engine():
            raise
        raise UnsupportedError from None


@cached_in_owner(keep=1)
def _find_loops(routine: Routine) -> np.ndarray:
    return np.array([(*(find_loop(function) or ()), function.nin) for function in routine.functions], np.uint64)


def _aligned_zeros(size: int) -> Array:
    """Zeros that start on a cache line."""
    memory = np.zeros(size + VECTOR)
    first = -memory.ctypes.data % 64 // 8
    return memory[first : first + size]
