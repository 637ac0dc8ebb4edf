"""The machine's instructions, and the check that a routine stays within its memory.

A *register* holds one number for each *lane*: each parameter set or person of the tile that is being worked on. True
is 1 and false is 0. An instruction works on `rows` consecutive registers, and on the lanes of one *subset*. Subset 0 is
the whole tile, and `NARROW` makes the others.

A routine's instructions fall into *blocks*. Block 0 runs once. Then, for each tile, a schedule says which of the others
run at each of its steps. All else that a routine reads or writes lies in *tables*, (entries, rows, lanes).
"""

from dataclasses import dataclass
from enum import IntEnum, auto
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sojourn.runtime.arrays import Array
from sojourn.runtime.core.ufunc_loops import find_loop

VECTOR = 32  # the lanes of one vector. Registers, and the rows of tables, hold whole vectors
Integers = NDArray[np.int32]


class Opcode(IntEnum):
    """What an instruction does. `a`, `b` and `c` are registers."""

    COPY = 0
    ADD = auto()
    SUBTRACT = auto()
    MULTIPLY = auto()
    DIVIDE = auto()
    NEGATE = auto()
    ABSOLUTE = auto()
    MINIMUM = auto()  # like the next, it passes NaN on
    MAXIMUM = auto()
    LESS = auto()
    LESS_EQUAL = auto()
    EQUAL = auto()
    NOT_EQUAL = auto()
    IS_FINITE = auto()
    SELECT = auto()  # b where a is not 0, or else c
    RANDOM = auto()  # the uniform number of the position a in the stream b, which are the bits of integers
    CALL = auto()  # the numpy function of this `number`, on its arguments
    SUM_PRODUCTS = auto()  # a sum of products of registers for each row, from the sum of this `number` on
    ADD_PRODUCTS = auto()  # the same, added to what the result's registers hold
    LOAD = auto()  # from the table of this `number`: the entry that the schedule gives, from `table_row` on
    STORE = auto()  # a, likewise
    TAKE = auto()  # the value at the flat index a of the table
    PUT = auto()  # b there
    ADD_AT = auto()  # add b there
    SEARCH = auto()  # how many values of a sorted table are at most a
    NARROW = auto()  # the lanes in which a is not 0. They become the subset of this `number`
    PICK = auto()  # a's values in the lanes b


class Instruction(NamedTuple):
    """One instruction. From one of its rows to the next, an operand moves on by its step: 1, or 0 to be repeated."""

    opcode: int
    subset: int
    rows: int
    result: int
    a: int
    b: int
    c: int
    a_step: int
    b_step: int
    c_step: int
    number: int
    table_row: int


class Table(NamedTuple):
    """Numbers in memory. The last axis has length 1, or runs over all lanes, or with `is_scratch` over one tile's."""

    values: Array
    is_scratch: bool = False


class Schedule(NamedTuple):
    """What is done in each tile, step by step."""

    calls: NDArray[np.int64]  # each is a step, and a block to run in it. The first is of block 0
    entries: Integers  # (steps, tables): the entry of each table that is loaded or stored

    @classmethod
    def of(cls, runs: NDArray[np.bool_], entries: Integers) -> "Schedule":
        """From which blocks run at each step, (steps, blocks)."""
        due = runs.copy()
        due[:, 0] = np.arange(len(runs)) == 0
        return cls(np.ascontiguousarray(np.argwhere(due), np.int64), entries)


WITH_PRODUCTS = (Opcode.SUM_PRODUCTS, Opcode.ADD_PRODUCTS)
_WITH_TABLE = (Opcode.LOAD, Opcode.STORE, Opcode.TAKE, Opcode.PUT, Opcode.ADD_AT, Opcode.SEARCH)
_BY_ENTRY = (Opcode.LOAD, Opcode.STORE)
WRITING = (Opcode.STORE, Opcode.PUT, Opcode.ADD_AT)


class BoundsError(Exception):
    """A routine would reach outside its memory. That is a fault in Sojourn, and the routine is not run."""


@dataclass(frozen=True, eq=False)
class Routine:
    """Instructions for the machine. It cannot be made with an index that is out of bounds.

    Indices that come from data, as those of `TAKE` and `PICK` do, are clamped by the machine.
    """

    instructions: Integers  # a row for each, with the fields of `Instruction`
    blocks: Integers  # for each: its first instruction, its stop, and the subset that must have a lane for it to run
    sum_starts: Integers  # where each sum's products begin, and the last one's end
    products: Integers  # (products, 2): the two registers of each
    functions: tuple[np.ufunc, ...]
    registers: int
    subsets: int

    def __post_init__(self) -> None:
        for array, width in ((self.instructions, len(Instruction._fields)), (self.blocks, 3), (self.products, 2)):
            require(array.dtype == np.int32 and array.flags.c_contiguous and array.shape[1:] == (width,))
        require(self.sum_starts.dtype == np.int32 and self.sum_starts.flags.c_contiguous and len(self.blocks))
        code = _by_field(self.instructions)
        require(_lie_below(self.instructions, 2**31 - 1), _lie_below(code.opcode, len(Opcode)), code.rows > 0)
        steps = (1, code.a_step, code.b_step, code.c_step)
        for first, step in zip((code.result, code.a, code.b, code.c), steps, strict=True):
            require(first + (code.rows - 1) * step < self.registers)
        require(code.subset < self.subsets, code.number[code.opcode == Opcode.NARROW] < self.subsets)
        require(code.subset[np.isin(code.opcode, _BY_ENTRY)] == 0)
        require(code.number[code.opcode == Opcode.CALL] < len(self.functions), all(map(find_loop, self.functions)))
        require((code.number + code.rows)[np.isin(code.opcode, WITH_PRODUCTS)] < len(self.sum_starts))
        require(_lie_below(self.sum_starts, len(self.products) + 1), _lie_below(self.products, self.registers))
        require(_lie_below(self.blocks[:, :2], len(self.instructions) + 1), _lie_below(self.blocks[:, 2], self.subsets))

    @cached_property
    def table_uses(self) -> dict[int, "TableUse"]:
        """What it needs of each table that it reads or writes, by the table's number."""
        code = _by_field(self.instructions[np.isin(self.instructions[:, 0], _WITH_TABLE)])
        uses: dict[int, TableUse] = {}
        for number, opcode, stop in np.column_stack([code.number, code.opcode, code.table_row + code.rows]).tolist():
            rows, writes, stores = uses.get(number, (0, False, False))
            rows = max(rows, stop) if opcode in _BY_ENTRY else rows
            uses[number] = TableUse(rows, writes or opcode in WRITING, stores or opcode == Opcode.STORE)
        return uses


class TableUse(NamedTuple):
    """How a routine uses a table."""

    rows: int  # of an entry that it loads or stores. If 0, it only takes and puts at indices, which are clamped
    writes: bool
    stores: bool


def _by_field(instructions: Integers) -> Any:
    """As an `Instruction` whose fields are arrays, and too wide to overflow."""
    return Instruction._make(instructions.T.astype(np.int64))


def padded(lanes: int) -> int:
    """This many lanes, rounded up to whole vectors."""
    return -(-lanes // VECTOR) * VECTOR


def _lie_below(indices: NDArray[np.integer], stop: int) -> NDArray[np.bool_]:
    return (indices >= 0) & (indices < stop)


def require(*conditions: object) -> None:
    """Raise `BoundsError` unless each of these holds, in all its elements."""
    if not all(condition is True or np.all(condition) for condition in conditions):  # type: ignore[call-overload]
        raise BoundsError("A compiled routine would reach outside its memory.")
