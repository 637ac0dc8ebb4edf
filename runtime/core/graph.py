"""Trace numpy code into a graph of the machine's instructions.

A `Node` stands in for an array, and records what numpy is asked to do with it. So a function's row in the table of
functions is its only definition, for numpy and for the core. Code that looks at its values, as `if x.any()` does,
cannot be traced, and raises `UnsupportedError`.

A node is computed only when it can have changed. That is set by two masks, which it takes over from its arguments:
`sources`, the tables whose entries change from step to step, and `phases`, the kinds of step in which it is due.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from functools import cache, reduce
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from sojourn.runtime.arrays import Array, Indices
from sojourn.runtime.core.choice import UnsupportedError
from sojourn.runtime.core.routines import Opcode
from sojourn.runtime.core.ufunc_loops import find_loop

Value = Any  # a node, or a constant: a number, or an array that holds one
Products = Sequence[tuple[Indices, Value, Value]]  # each adds `a * b`, row by row, to these rows, or at -1 to none

_ARITHMETIC = {
    np.add: Opcode.ADD,
    np.subtract: Opcode.SUBTRACT,
    np.multiply: Opcode.MULTIPLY,
    np.divide: Opcode.DIVIDE,
    np.negative: Opcode.NEGATE,
    np.absolute: Opcode.ABSOLUTE,
    np.minimum: Opcode.MINIMUM,
    np.maximum: Opcode.MAXIMUM,
}
_TESTS = {
    np.less: Opcode.LESS,
    np.less_equal: Opcode.LESS_EQUAL,
    np.equal: Opcode.EQUAL,
    np.not_equal: Opcode.NOT_EQUAL,
    np.isfinite: Opcode.IS_FINITE,
}
_MIRRORED = {np.greater: np.less, np.greater_equal: np.less_equal}


class Node(NDArrayOperatorsMixin):
    """An instruction's value, in `rows` registers. Without an `opcode` it is a variable, or a view of `args[0]`."""

    def __init__(self, graph: Graph, opcode: Opcode | None, args: Sequence[Node], detail: Any = None) -> None:
        self.graph, self.opcode, self.args, self.detail = graph, opcode, args, detail
        self.number, self.is_mask = len(graph.nodes), False
        self.owner, self.first_row = self, 0  # of a view: the node whose registers it shows, and where it begins
        self.target: Node | None = None  # the variable that it writes to, if it has no registers of its own
        self.rows, self.phases, self.sources, self.subset = 1, 0, 0, 0
        for argument in args:
            self.rows, self.subset = max(self.rows, argument.rows), max(self.subset, argument.subset)
            self.phases |= argument.phases
            self.sources |= argument.sources
        graph.nodes.append(self)

    def view(self, rows: slice | None = None, *, phases: int = 0) -> Node:
        """Some of its rows. What is computed from the view is due only in these further `phases`."""
        first, stop, _ = (rows or slice(None)).indices(self.rows)
        view = Node(self.graph, None, [self])
        view.owner, view.first_row = self.owner, self.first_row + first
        view.rows, view.is_mask, view.phases = stop - first, self.is_mask, self.phases | phases
        return view

    @property
    def dtype(self) -> type:
        """As an array's."""
        return bool if self.is_mask else float

    def astype(self, kind: type, *, copy: bool = True) -> Value:
        """Integers are held as floats too."""
        if kind is not float:
            return np.trunc(self)
        if not self.is_mask:
            return self
        view = self.view()
        view.is_mask = False
        return view

    def take_from(self, values: Array) -> Node:
        """A constant array's values at these indices."""
        node = self.graph.take(self.graph.constant_table(values), self)
        node.is_mask = values.dtype == bool
        return node

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Value, **options: Any) -> Value:
        if method != "__call__" or options:
            raise UnsupportedError
        return self.graph.apply_ufunc(ufunc, args)

    def __array_function__(self, function: Callable[..., Any], _: Any, args: Any, options: dict[str, Any]) -> Value:
        if function not in _ARRAY_FUNCTIONS:
            raise UnsupportedError
        return _ARRAY_FUNCTIONS[function](self.graph, *args, **options)

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise UnsupportedError

    __array__ = __bool__ = __len__ = __getitem__ = __getattr__ = _refuse


class Graph:
    """The nodes of one routine, and its `effects`: the nodes that write to a variable or a table."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.effects: list[Node] = []
        self.table_count, self.subset_count = 0, 1
        self.constant_tables: dict[int, Array] = {}  # by number. The caller of the routine gives the others
        self.guards: dict[int, int] = {}  # the phases that are skipped unless a subset has a lane
        self._known: dict[Hashable, Node] = {}
        self._table_of_array: dict[int, tuple[Array, int]] = {}

    def new_table(self) -> int:
        """The number of a table, which is also its column in the schedule."""
        self.table_count += 1
        return self.table_count - 1

    def as_node(self, value: Value) -> Node:
        """The node itself, or that of a constant."""
        if isinstance(value, Node):
            return value
        if np.size(value) != 1:
            raise UnsupportedError
        number = float(np.asarray(value).item())
        key = number.hex()  # which tells 0 from -0, and finds NaN again
        if key not in self._known:
            self._known[key] = Node(self, Opcode.LOAD, [], number)
        return self._known[key]

    def apply(self, opcode: Opcode, *args: Value, detail: Hashable = None, is_mask: bool = False) -> Node:
        """The one node of this instruction on these arguments."""
        nodes = [self.as_node(argument) for argument in args]
        key = (opcode, detail, is_mask, *[node.number for node in nodes])
        if key not in self._known:
            self._known[key] = Node(self, opcode, nodes, detail)
            self._known[key].is_mask = is_mask
        return self._known[key]

    def apply_ufunc(self, ufunc: np.ufunc, args: Sequence[Value]) -> Value:
        """What numpy's function makes of these values, of which at least one is a node."""
        if ufunc in _MIRRORED:
            ufunc, args = _MIRRORED[ufunc], args[::-1]
        if all(map(_is_mask, args)):
            return self._apply_to_masks(ufunc, args)
        if ufunc is np.power and not isinstance(args[1], Node) and args[1] == 2:  # as numpy does
            ufunc, args = np.multiply, [args[0], args[0]]
        if ufunc in _ARITHMETIC:
            return self.apply(_ARITHMETIC[ufunc], *args)
        if ufunc in _TESTS:
            return self.apply(_TESTS[ufunc], *args, is_mask=True)
        if find_loop(ufunc) is None:
            raise UnsupportedError
        return self.apply(Opcode.CALL, *args, detail=ufunc)

    def _apply_to_masks(self, ufunc: np.ufunc, args: Sequence[Value]) -> Value:
        if ufunc is np.invert:
            return self.apply(Opcode.EQUAL, args[0], 0, is_mask=True)
        if ufunc not in (np.bitwise_and, np.bitwise_or):
            raise UnsupportedError
        is_and = ufunc is np.bitwise_and
        for constant, other in (args, args[::-1]):
            if not isinstance(constant, Node):
                return other if bool(constant) == is_and else constant
        return self.apply(Opcode.MULTIPLY if is_and else Opcode.MAXIMUM, *args, is_mask=True)

    def where(self, condition: Value, then: Value, otherwise: Value) -> Value:
        """As `np.where`."""
        if not isinstance(condition, Node):
            return then if condition else otherwise
        return self.apply(Opcode.SELECT, condition, then, otherwise, is_mask=_is_mask(then) and _is_mask(otherwise))

    def sum_products(self, rows: int, products: Products) -> Node:
        """A sparse map: so many rows, each the sum of the products that go to it, in their order."""
        factors = [self.as_node(factor) for _, *pair in products for factor in pair]
        node = Node(self, Opcode.SUM_PRODUCTS, factors, [targets for targets, _, _ in products])
        node.rows = rows
        return node

    def load(self, table: int, rows: int = 1, *, first_row: int = 0, phases: int = 0, sources: int = 0) -> Node:
        """Rows of a table's entry. Without `phases` or `sources` they are loaded only once, for all tiles."""
        node = Node(self, Opcode.LOAD, [], (table, first_row))
        node.rows, node.phases, node.sources = rows, phases, sources
        return node

    def store(self, table: int, value: Node) -> None:
        """Write the value to a table's entry."""
        self.effects.append(Node(self, Opcode.STORE, [value], (table, 0)))

    def take(self, table: int, index: Value) -> Node:
        """The values at these flat indices of a table."""
        return self.apply(Opcode.TAKE, index, detail=(table, 0))

    def put(self, table: int, index: Node, value: Value, *, adds: bool = False) -> None:
        """Write the values at these flat indices of a table, or add them there."""
        self.effects.append(Node(self, Opcode.ADD_AT if adds else Opcode.PUT, [index, self.as_node(value)], (table, 0)))

    def search(self, ordered: Array, keys: Value, side: str = "left") -> Node:
        """As `np.searchsorted`, from the right."""
        if side != "right" or isinstance(ordered, Node):
            raise UnsupportedError
        return self.apply(Opcode.SEARCH, keys, detail=(self.constant_table(ordered), 0))

    def narrow(self, mask: Node) -> Node:
        """The lanes in which the mask holds. They are a new subset, whose number is the node's `detail`."""
        node = Node(self, Opcode.NARROW, [mask], self.subset_count)
        self.subset_count += 1
        return node

    def pick(self, value: Value, lanes: Node) -> Value:
        """A value in the lanes that `narrow` gave. One that is the same in every lane needs no picking."""
        if not isinstance(value, Node) or not (value.phases or value.sources):
            return value
        node = self.apply(Opcode.PICK, value, lanes, is_mask=value.is_mask)
        node.subset = lanes.detail
        return node

    def variable(self, rows: int, phases: int) -> Node:
        """Registers that keep their values from step to step. What reads them is due in these phases."""
        node = Node(self, None, [])
        node.rows, node.phases = rows, phases
        return node

    def assign(self, variable: Node, value: Value, phases: int) -> None:
        """Give a variable this value in these phases."""
        self._write_to(variable, Node(self, Opcode.COPY, [self.as_node(value).view(phases=phases)]))

    def add_products(self, variable: Node, products: Products) -> None:
        """Add a sparse map's output to a variable, which the products must not read."""
        node = self.sum_products(variable.rows, products)
        node.opcode = Opcode.ADD_PRODUCTS
        self._write_to(variable, node)

    def restore(self, variable: Node, table: int, phases: int) -> None:
        """Load a variable from a table's entry in these phases."""
        self._write_to(variable, self.load(table, phases=phases))

    def guard(self, phase: int, mask: Node) -> None:
        """Skip this phase, which must be a later one than the mask's, unless the mask holds in some lane."""
        self.effects.append(self.narrow(mask))
        self.guards[phase] = self.effects[-1].detail

    def _write_to(self, variable: Node, node: Node) -> None:
        node.target, node.rows = variable, variable.rows
        self.effects.append(node)

    def forget_nodes(self) -> None:
        """Free the nodes, once they are assembled."""
        self.nodes, self.effects, self._known = [], [], {}

    def constant_table(self, array: Array) -> int:
        """The table that holds this array."""
        if id(array) not in self._table_of_array:
            self._table_of_array[id(array)] = array, self.new_table()
            self.constant_tables[self.table_count - 1] = np.array(array, dtype=float).reshape(1, 1, -1)
        return self._table_of_array[id(array)][1]


@cache
def can_trace(compute: Callable[..., Any], arguments: int) -> bool:
    """Whether the core can compute this function of so many arguments."""
    graph = Graph()
    with suppress(UnsupportedError), np.errstate(all="ignore"):
        compute(*(graph.variable(1, 1) for _ in range(arguments)))
        return True
    return False


def _is_mask(value: Value) -> bool:
    return value.is_mask if isinstance(value, Node) else np.asarray(value).dtype == bool


def _select(graph: Graph, conditions: Sequence[Value], values: Sequence[Value], default: Value) -> Value:
    cases = reversed(list(zip(conditions, values, strict=True)))
    return reduce(lambda otherwise, case: graph.where(case[0], case[1], otherwise), cases, default)


_ARRAY_FUNCTIONS: dict[Callable[..., Any], Callable[..., Value]] = {
    np.where: Graph.where,
    np.select: _select,
    np.searchsorted: Graph.search,
    np.clip: lambda _, x, low, high: np.minimum(np.maximum(x, low), high),
    np.ones_like: lambda _, x: np.ones(1),
}
