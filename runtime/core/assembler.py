"""Turn a graph into a routine: leave out what has no effect, sort the rest into blocks, and give it registers."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from sojourn.runtime.arrays import Array
from sojourn.runtime.core.graph import Graph, Node
from sojourn.runtime.core.routines import WITH_PRODUCTS, WRITING, Instruction, Integers, Opcode, Routine

BlockKey = tuple[int, int]  # the phases in which a block is due, or else the sources at whose change it is


@dataclass(frozen=True, eq=False)
class Assembly:
    """A routine, with what its caller needs in order to give it tables and a schedule."""

    routine: Routine
    blocks: list[BlockKey]
    block_costs: list[int]  # in operations on registers
    table_count: int
    constant_tables: dict[int, Array]


def assemble(graph: Graph) -> Assembly:
    """The routine that has the graph's effects."""
    return _Assembler(graph).assemble()


def _block_of(node: Node) -> BlockKey:
    """A node has all the bits that its arguments have, so in the order of these keys it comes after them."""
    return (node.phases, 0) if node.phases else (0, node.sources)


class _Assembler:
    def __init__(self, graph: Graph) -> None:
        self._graph, self._constant_table, self._constants = graph, graph.new_table(), [0.0]
        self._functions: dict[np.ufunc, int] = {}
        self._sum_starts, self._products = [np.zeros(1, np.intp)], [np.zeros((0, 2), np.intp)]
        self._sum_count = self._product_count = 0
        self._registers: dict[int, int] = {}  # the first of each node's, by its number
        self._register_count = 1  # register 0 stands for an operand that is not used
        self._free: defaultdict[int, list[int]] = defaultdict(list)  # by their number of rows

    def assemble(self) -> Assembly:
        nodes = self._find_needed_nodes()
        last_readers = self._find_last_readers(nodes)
        fields: list[int] = []  # of all instructions, end to end
        blocks, keys, costs, count = [(0, 0, 0)], [(0, 0)], [0], 0
        for key, members in groupby(nodes, _block_of):
            first, cost = count, -self._product_count
            for node in members:
                fields += self._write(node, last_readers)
                count, cost = count + 1, cost + node.rows
            guard = max((subset for phase, subset in self._graph.guards.items() if phase & key[0]), default=0)
            if key == (0, 0):
                blocks[0] = (first, count, guard)
            else:
                blocks.append((first, count, guard))
                keys.append(key)
                costs.append(cost + self._product_count)
        routine = Routine(
            _integers(fields).reshape(-1, len(Instruction._fields)),
            _integers(blocks),
            _integers(np.concatenate(self._sum_starts)),
            _integers(np.concatenate(self._products)),
            tuple(self._functions),
            self._register_count,
            self._graph.subset_count,
        )
        constants = self._graph.constant_tables | {self._constant_table: np.reshape(self._constants, (1, -1, 1))}
        return Assembly(routine, keys, costs, self._graph.table_count, constants)

    def _find_needed_nodes(self) -> list[Node]:
        """The instructions that the effects need, in the order in which they run."""
        needed = {effect.number for effect in self._graph.effects}
        for node in reversed(self._graph.nodes):
            if node.number in needed:
                needed.update([argument.number for argument in node.args])
        return sorted(
            (node for node in self._graph.nodes if node.number in needed and node.opcode is not None), key=_block_of
        )

    def _find_last_readers(self, nodes: list[Node]) -> dict[int, int]:
        """The last reader of each node that only its own block reads. After that, its registers are free again."""
        last_readers, lasting = {}, set()
        blocks = {node.number: _block_of(node) for node in nodes}
        for node in nodes:
            block = blocks[node.number]
            for argument in node.args:
                owner = argument.owner.number
                last_readers[owner] = node.number
                if blocks.get(owner) != block:
                    lasting.add(owner)
        return {number: reader for number, reader in last_readers.items() if number not in lasting}

    def _write(self, node: Node, last_readers: dict[int, int]) -> list[int]:
        """The fields of its `Instruction`."""
        assert node.opcode is not None
        operands = [self._first_register(argument) for argument in node.args]
        steps = [1 if argument.rows > 1 else 0 for argument in node.args]
        if node.target is not None:
            result = self._first_register(node.target)
        else:
            result = 0 if node.opcode in WRITING else self._allocate(node, is_temporary=node.number in last_readers)
        details = (0, 0) if node.detail is None else self._find_details(node, operands, steps)
        for argument in node.args:
            if last_readers.get(argument.owner.number) == node.number:
                del last_readers[argument.owner.number]
                self._free[argument.owner.rows].append(self._registers[argument.owner.number])
        if node.opcode in WITH_PRODUCTS:
            operands = steps = []
        unused = [0] * (3 - len(operands))
        return [int(node.opcode), node.subset, node.rows, result, *operands, *unused, *steps, *unused, *details]

    def _find_details(self, node: Node, operands: list[int], steps: list[int]) -> tuple[int, int]:
        """The instruction's `number` and `table_row`."""
        if node.opcode in WITH_PRODUCTS:
            return self._add_sums(node, operands, steps), 0
        if node.opcode is Opcode.CALL:
            return self._functions.setdefault(node.detail, len(self._functions)), 0
        if node.opcode is Opcode.NARROW:
            return node.detail, 0
        if isinstance(node.detail, float):
            self._constants.append(node.detail)
            return self._constant_table, len(self._constants) - 1
        table, row = node.detail
        return table, row

    def _first_register(self, node: Node) -> int:
        if node.owner.number not in self._registers:  # a variable
            self._allocate(node.owner, is_temporary=False)
        return self._registers[node.owner.number] + node.first_row

    def _allocate(self, node: Node, *, is_temporary: bool) -> int:
        if is_temporary and self._free[node.rows]:
            self._registers[node.number] = self._free[node.rows].pop()
        else:
            self._registers[node.number] = self._register_count
            self._register_count += node.rows
        return self._registers[node.number]

    def _add_sums(self, node: Node, registers: list[int], steps: list[int]) -> int:
        """List the node's products by the row that they go to, and give the number of its first sum."""
        lengths = np.array([len(targets) for targets in node.detail], dtype=np.intp)
        targets = np.concatenate([np.zeros(0, np.intp), *node.detail])
        within = np.arange(len(targets)) - np.repeat(np.cumsum(lengths) - lengths, lengths)
        firsts, strides = (
            np.repeat(np.array(each, np.intp).reshape(-1, 2), lengths, axis=0) for each in (registers, steps)
        )
        products, targets = (firsts + strides * within[:, None])[targets >= 0], targets[targets >= 0]
        self._products.append(products[np.argsort(targets, kind="stable")])
        self._sum_starts.append(self._product_count + np.cumsum(np.bincount(targets, minlength=node.rows)))
        self._product_count += len(targets)
        self._sum_count += node.rows
        return self._sum_count - node.rows


def _integers(values: object) -> Integers:
    return np.array(values, dtype=np.int32)
