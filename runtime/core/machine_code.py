"""The machine, written in LLVM's intermediate representation and compiled for this processor.

It is the same for every model, so it is compiled once in a process. There is no fast-math, so a fault stays NaN and
every sum is rounded as it is written.
"""

import ctypes
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import binding, ir

from sojourn.runtime.core.routines import VECTOR, Instruction, Opcode
from sojourn.runtime.random.random_numbers import MIX_FACTORS, MIX_SHIFTS

Value = Any  # of LLVM's

# The function's arguments. The first are addresses, and the others numbers.
ADDRESSES = (
    "instructions",
    "blocks",
    "sum_starts",
    "products",
    "loops",
    "counts",
    "tables",
    "calls",
    "entries",
    "registers",
)
NUMBERS = ("lanes", "call_count", "table_count", "first", "stop")
TABLE_FIELDS = ("address", "rows", "width", "size", "follows_tile")

_FLOAT, _INTEGER, _SHORT, _BYTE, _POINTER = (
    ir.DoubleType(),
    ir.IntType(64),
    ir.IntType(32),
    ir.IntType(8),
    ir.PointerType(),
)
_FLOATS, _INTEGERS = ir.VectorType(_FLOAT, VECTOR), ir.VectorType(_INTEGER, VECTOR)
_LOOP_TYPE = ir.FunctionType(ir.VoidType(), [_POINTER] * 4)


def compile_machine() -> Callable[..., None]:
    """The function that runs a routine on the lanes from `first` to `stop`. It releases Python's lock."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_triple(binding.get_process_triple())
    features = binding.get_host_cpu_features().flatten()
    processor = target.create_target_machine(cpu=binding.get_host_cpu_name(), features=features, opt=2, jit=True)
    module = binding.parse_assembly(str(_MachineWriter().write()))
    module.verify()
    passes = binding.create_new_module_pass_manager()
    passes.add_sroa_pass()  # which keeps variables in the processor's registers
    passes.run(module, binding.create_pass_builder(processor, binding.create_pipeline_tuning_options()))
    engine = binding.create_mcjit_compiler(module, processor)
    engine.finalize_object()
    signature = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(ADDRESSES), *[ctypes.c_int64] * len(NUMBERS))
    function = signature(engine.get_function_address("run"))
    function.engine = engine  # type: ignore[attr-defined]  # which owns the code
    return function


def _integer(number: int) -> Value:
    return ir.Constant(_INTEGER, number)


def _floats(number: float) -> Value:
    return ir.Constant(_FLOATS, [number] * VECTOR)


def _integers(number: int) -> Value:
    return ir.Constant(_INTEGERS, [number - 2**64 if number >= 2**63 else number] * VECTOR)


class _MachineWriter:
    """Writes the machine's one function: loops over tiles, blocks and instructions, around a switch."""

    def __init__(self) -> None:
        self._module = ir.Module()
        signature = ir.FunctionType(ir.VoidType(), [_POINTER] * len(ADDRESSES) + [_INTEGER] * len(NUMBERS))
        self._function = ir.Function(self._module, signature, "run")
        self._given = dict(zip(ADDRESSES + NUMBERS, self._function.args, strict=True))
        self._variables = ir.IRBuilder(self._function.append_basic_block())
        self._body = self._function.append_basic_block()
        self._code = ir.IRBuilder(self._body)

    def write(self) -> Value:
        """The module."""
        code, given = self._code, self._given
        with self._loop(given["first"], given["stop"], given["lanes"]) as self._tile:
            left = code.sub(given["stop"], self._tile)
            code.store(code.select(code.icmp_signed("<", left, given["lanes"]), left, given["lanes"]), given["counts"])
            is_later = code.zext(code.icmp_signed(">", self._tile, given["first"]), _INTEGER)
            with self._loop(is_later, given["call_count"]) as call:  # the first call, of block 0, is made only once
                record = self._offset(given["calls"], _INTEGER, code.add(call, call))
                self._step = self._read(record, _INTEGER, 0)
                self._write_block(self._read(record, _INTEGER, 1))
        code.ret_void()
        self._variables.branch(self._body)
        return self._module

    def _write_block(self, block: Value) -> None:
        code, given = self._code, self._given
        record = self._offset(given["blocks"], _SHORT, code.mul(block, _integer(3)))
        first, stop, guard = (self._read(record, _SHORT, place) for place in range(3))
        has_lanes = code.icmp_signed(">", self._read(given["counts"], _INTEGER, guard), _integer(0))
        with code.if_then(has_lanes), self._loop(first, stop) as index:
            self._write_instruction(index)

    def _write_instruction(self, index: Value) -> None:
        code = self._code
        self._record = self._offset(
            self._given["instructions"], _SHORT, code.mul(index, _integer(len(Instruction._fields)))
        )
        self._count = self._read(self._given["counts"], _INTEGER, self._field("subset"))
        done = self._function.append_basic_block()
        switch = code.switch(self._field("opcode"), done)
        for opcode, write in self._list_cases().items():
            code.position_at_end(self._function.append_basic_block())
            switch.add_case(_integer(opcode), code.block)
            with self._loop(0, self._field("rows")) as self._row:
                self._result = self._register(code.add(self._field("result"), self._row))
                steps = {name: code.mul(self._row, self._field(f"{name}_step")) for name in "abc"}
                self._operands = [self._register(code.add(self._field(name), step)) for name, step in steps.items()]
                write()
            code.branch(done)
        code.position_at_end(done)

    def _list_cases(self) -> dict[Opcode, Callable[[], None]]:
        code = self._code

        def on_vectors(arguments: int, operation: Callable[..., Value]) -> Callable[[], None]:
            return lambda: self._map_vectors(operation, self._operands[:arguments], self._result)

        def compare(sign: str, a: Value, b: Value) -> Value:
            holds = code.fcmp_unordered(sign, a, b) if sign == "!=" else code.fcmp_ordered(sign, a, b)
            return code.select(holds, _floats(1), _floats(0))

        def extreme(sign: str, a: Value, b: Value) -> Value:
            return code.select(code.fcmp_unordered("uno", a, a), a, code.select(code.fcmp_ordered(sign, a, b), a, b))

        def absolute(a: Value) -> Value:
            return code.bitcast(code.and_(code.bitcast(a, _INTEGERS), _integers(2**63 - 1)), _FLOATS)

        return {
            Opcode.COPY: on_vectors(1, lambda a: a),
            Opcode.ADD: on_vectors(2, code.fadd),
            Opcode.SUBTRACT: on_vectors(2, code.fsub),
            Opcode.MULTIPLY: on_vectors(2, code.fmul),
            Opcode.DIVIDE: on_vectors(2, code.fdiv),
            Opcode.NEGATE: on_vectors(1, code.fneg),
            Opcode.ABSOLUTE: on_vectors(1, absolute),
            Opcode.MINIMUM: on_vectors(2, lambda a, b: extreme("<", a, b)),
            Opcode.MAXIMUM: on_vectors(2, lambda a, b: extreme(">", a, b)),
            Opcode.LESS: on_vectors(2, lambda a, b: compare("<", a, b)),
            Opcode.LESS_EQUAL: on_vectors(2, lambda a, b: compare("<=", a, b)),
            Opcode.EQUAL: on_vectors(2, lambda a, b: compare("==", a, b)),
            Opcode.NOT_EQUAL: on_vectors(2, lambda a, b: compare("!=", a, b)),
            Opcode.IS_FINITE: on_vectors(1, lambda a: compare("<", absolute(a), _floats(float("inf")))),
            Opcode.SELECT: on_vectors(3, lambda a, b, c: code.select(code.fcmp_unordered("!=", a, _floats(0)), b, c)),
            Opcode.RANDOM: on_vectors(2, self._random),
            Opcode.CALL: self._call,
            Opcode.SUM_PRODUCTS: lambda: self._sum_products(adds=False),
            Opcode.ADD_PRODUCTS: lambda: self._sum_products(adds=True),
            Opcode.LOAD: self._load,
            Opcode.STORE: lambda: self._map_vectors(lambda a: a, self._operands[:1], self._table_row()),
            Opcode.TAKE: self._take,
            Opcode.PUT: lambda: self._put(adds=False),
            Opcode.ADD_AT: lambda: self._put(adds=True),
            Opcode.SEARCH: self._search,
            Opcode.NARROW: self._narrow,
            Opcode.PICK: self._pick,
        }

    # The instructions, for one of their rows

    def _random(self, positions: Value, stream: Value) -> Value:
        """As `random_numbers.uniform`."""
        code = self._code
        bits = code.add(code.bitcast(positions, _INTEGERS), code.bitcast(stream, _INTEGERS))
        for shift, factor in zip(MIX_SHIFTS, (*MIX_FACTORS, 1), strict=True):
            bits = code.mul(code.xor(bits, code.lshr(bits, _integers(shift))), _integers(factor))
        bits = code.or_(code.lshr(bits, _integers(11)), _integers(1))
        return code.fmul(code.sitofp(bits, _FLOATS), _floats(2.0**-53))

    def _call(self) -> None:
        code = self._code
        record = self._offset(self._given["loops"], _INTEGER, code.mul(self._field("number"), _integer(3)))
        function, data, arguments = (self._read(record, _INTEGER, place) for place in range(3))
        arrays, strides = (self._variables.alloca(kind, 4) for kind in (_POINTER, _INTEGER))
        for place, operand in enumerate([*self._operands, self._result]):
            self._write(arrays, place, operand)
            self._write(strides, place, _integer(8))
        self._write(arrays, arguments, self._result)
        callee = code.inttoptr(function, _LOOP_TYPE.as_pointer())
        code.call(callee, [arrays, self._variable(self._count), strides, code.inttoptr(data, _POINTER)])

    def _sum_products(self, *, adds: bool) -> None:
        code, given = self._code, self._given
        starts = self._offset(given["sum_starts"], _SHORT, code.add(self._field("number"), self._row))
        first, stop = (self._read(starts, _SHORT, place) for place in range(2))
        lanes = code.select(code.icmp_signed("<", first, stop), self._count, _integer(0)) if adds else self._count
        with self._loop(0, lanes, VECTOR) as lane:
            total = self._variable(self._vector(self._result, lane) if adds else _floats(0))
            with self._loop(first, stop) as product:
                pair = self._offset(given["products"], _SHORT, code.add(product, product))
                a, b = (self._vector(self._register(self._read(pair, _SHORT, place)), lane) for place in range(2))
                code.store(code.fadd(code.load(total), code.fmul(a, b)), total)
            self._write_vector(self._result, lane, code.load(total))

    def _load(self) -> None:
        code = self._code
        with code.if_else(code.icmp_signed("==", self._table("width"), _integer(1))) as (one_for_all, by_lane):
            with one_for_all:
                single = code.insert_element(
                    _floats(0), self._read(self._table_row(in_tile=False), _FLOAT, 0), _integer(0)
                )
                repeated = code.shuffle_vector(single, single, ir.Constant(ir.VectorType(_SHORT, VECTOR), None))
                self._map_vectors(lambda: repeated, [], self._result)
            with by_lane:
                self._map_vectors(lambda a: a, [self._table_row()], self._result)

    def _take(self) -> None:
        with self._each_index() as (lane, cell):
            self._write(self._result, lane, self._read(cell, _FLOAT, 0))

    def _put(self, *, adds: bool) -> None:
        with self._each_index() as (lane, cell):
            value = self._read(self._operands[1], _FLOAT, lane)
            self._write(cell, 0, self._code.fadd(self._read(cell, _FLOAT, 0), value) if adds else value)

    def _search(self) -> None:
        """A binary search without branches. NaN comes after all values, as in numpy."""
        code, values, size = self._code, self._table_address(), self._table("size")
        with self._loop(0, self._count) as lane:
            key = self._read(self._operands[0], _FLOAT, lane)
            low, length = self._variable(_integer(0)), self._variable(size)
            with self._while(lambda: code.icmp_signed(">", code.load(length), _integer(1))):
                half = code.lshr(code.load(length), _integer(1))
                middle = code.add(code.load(low), half)
                is_passed = code.fcmp_unordered("<=", self._read(values, _FLOAT, middle), key)
                code.store(code.add(code.load(low), code.and_(half, code.sext(is_passed, _INTEGER))), low)
                code.store(code.sub(code.load(length), half), length)
            is_passed = code.fcmp_unordered("<=", self._read(values, _FLOAT, code.load(low)), key)
            self._write(
                self._result, lane, code.sitofp(code.add(code.load(low), code.zext(is_passed, _INTEGER)), _FLOAT)
            )

    def _narrow(self) -> None:
        """A vector's lanes are tested at once, as bits, so that a rare branch costs little."""
        code, found = self._code, self._variable(_integer(0))
        with self._loop(0, self._count, VECTOR) as lane:
            holds = code.fcmp_unordered("!=", self._vector(self._operands[0], lane), _floats(0))
            left = code.sub(self._count, lane)
            left = code.select(code.icmp_signed("<", left, _integer(VECTOR)), left, _integer(VECTOR))
            in_use = code.sub(code.shl(_integer(1), left), _integer(1))
            bits = self._variable(code.and_(code.zext(code.bitcast(holds, ir.IntType(VECTOR)), _INTEGER), in_use))
            with self._while(lambda: code.icmp_signed("!=", code.load(bits), _integer(0))):
                lowest = code.cttz(code.load(bits), ir.Constant(ir.IntType(1), 1))
                self._write(self._result, code.load(found), code.add(lane, lowest))
                code.store(code.add(code.load(found), _integer(1)), found)
                code.store(code.and_(code.load(bits), code.sub(code.load(bits), _integer(1))), bits)
        self._write(self._given["counts"], self._field("number"), code.load(found))

    def _pick(self) -> None:
        last = self._code.sub(self._given["lanes"], _integer(1))  # a power of 2, less 1
        with self._loop(0, self._count) as lane:
            source = self._code.and_(self._read(self._operands[1], _INTEGER, lane), last)
            self._write(self._result, lane, self._read(self._operands[0], _FLOAT, source))

    # Their operands

    def _field(self, name: str) -> Value:
        return self._read(self._record, _SHORT, Instruction._fields.index(name))

    def _register(self, number: Value) -> Value:
        return self._offset(self._given["registers"], _FLOAT, self._code.mul(number, self._given["lanes"]))

    def _table(self, name: str) -> Value:
        first = self._code.mul(self._field("number"), _integer(len(TABLE_FIELDS)))
        return self._read(self._offset(self._given["tables"], _INTEGER, first), _INTEGER, TABLE_FIELDS.index(name))

    def _table_address(self) -> Value:
        return self._code.inttoptr(self._table("address"), _POINTER)

    def _table_row(self, *, in_tile: bool = True) -> Value:
        code, given = self._code, self._given
        entry = self._read(
            given["entries"], _SHORT, code.add(code.mul(self._step, given["table_count"]), self._field("number"))
        )
        row = code.add(code.mul(entry, self._table("rows")), code.add(self._field("table_row"), self._row))
        first = code.mul(self._tile, self._table("follows_tile")) if in_tile else _integer(0)
        return self._offset(self._table_address(), _FLOAT, code.add(code.mul(row, self._table("width")), first))

    @contextmanager
    def _each_index(self) -> Iterator[tuple[Value, Value]]:
        """Each lane, with the table's cell at its index in `a`. An index outside the table, or NaN, is clamped."""
        code, values, zero = self._code, self._table_address(), ir.Constant(_FLOAT, 0)
        last = code.sitofp(code.sub(self._table("size"), _integer(1)), _FLOAT)
        with self._loop(0, self._count) as lane:
            index = self._read(self._operands[0], _FLOAT, lane)
            index = code.select(code.fcmp_ordered(">", index, zero), index, zero)
            index = code.select(code.fcmp_ordered("<", index, last), index, last)
            yield lane, self._offset(values, _FLOAT, code.fptosi(index, _INTEGER))

    # Memory and loops

    def _offset(self, address: Value, kind: Value, index: Value | int) -> Value:
        return self._code.gep(address, [_integer(index) if isinstance(index, int) else index], source_etype=kind)

    def _read(self, address: Value, kind: Value, index: Value | int) -> Value:
        value = self._code.load(self._offset(address, kind, index), typ=kind)
        return self._code.zext(value, _INTEGER) if kind in (_SHORT, _BYTE) else value

    def _write(self, address: Value, index: Value | int, value: Value) -> None:
        self._code.store(value, self._offset(address, value.type, index))

    def _vector(self, address: Value, lane: Value) -> Value:
        return self._code.load(self._offset(address, _FLOAT, lane), typ=_FLOATS, align=8)

    def _write_vector(self, address: Value, lane: Value, vector: Value) -> None:
        self._code.store(vector, self._offset(address, _FLOAT, lane), align=8)

    def _map_vectors(self, operation: Callable[..., Value], operands: list[Value], result: Value) -> None:
        with self._loop(0, self._count, VECTOR) as lane:
            self._write_vector(result, lane, operation(*(self._vector(operand, lane) for operand in operands)))

    def _variable(self, first: Value) -> Value:
        variable = self._variables.alloca(first.type)
        self._code.store(first, variable)
        return variable

    @contextmanager
    def _loop(self, first: Value | int, stop: Value, step: Value | int = 1) -> Iterator[Value]:
        code = self._code
        first, step = (_integer(number) if isinstance(number, int) else number for number in (first, step))
        counter = self._variable(first)
        with self._while(lambda: code.icmp_signed("<", code.load(counter), stop)):
            index = code.load(counter)
            yield index
            code.store(code.add(index, step), counter)

    @contextmanager
    def _while(self, condition: Callable[[], Value]) -> Iterator[None]:
        body, after = self._function.append_basic_block(), self._function.append_basic_block()
        self._code.cbranch(condition(), body, after)
        self._code.position_at_end(body)
        yield
        self._code.cbranch(condition(), body, after)
        self._code.position_at_end(after)
