"""Record what a `Walker` does to some people, as a routine for the compiled core."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np

from sojourn.runtime.arrays import Array
from sojourn.runtime.core.choice import UnsupportedError
from sojourn.runtime.core.graph import Graph, Node, Value
from sojourn.runtime.core.routines import Opcode
from sojourn.runtime.engines.microsimulation.observers import Occasion
from sojourn.runtime.engines.microsimulation.population import (
    NestedPeople,
    Subset,
    follows_from_traits,
    follows_from_tunnel,
)
from sojourn.runtime.engines.violations import Cause, Violations, is_inside
from sojourn.runtime.ir import terms as t
from sojourn.runtime.ir.constraints import Constraint
from sojourn.runtime.ir.evaluator import compute_derived
from sojourn.runtime.ir.tables import read_rows
from sojourn.runtime.ir.terms import PERSON, STAGE, TUNNEL, Term, bottom_up
from sojourn.runtime.random.random_numbers import Address, trait_address

EACH_TILE = 1  # the one phase of a routine for people
Finder = Callable[[Subset], Any]  # gives a value for the people on whom the routine is run


class PeopleGraph(Graph):
    """A graph whose lanes are people. What it reads and writes is found anew for each subset that it is run on."""

    def __init__(self, varying: int, *, in_chain: bool) -> None:
        super().__init__()
        self.varying = varying  # the inputs that differ between the batch's draws
        self.in_chain = in_chain
        self.indices, self.weights, self.settings, self.streams, self.faults = (self.new_table() for _ in range(5))
        self.sums, self.payments = self.new_table(), dict[tuple[int, Occasion], int]()  # two cells for each payment
        self.lasting_arrays: dict[int, Finder] = {}  # by table: those that serve a whole pass
        self.arrays_by_stage: dict[int, Finder] = {}
        self.setting_finders: list[Finder] = []  # the rows of `settings`: numbers that are the same for all
        self.addresses: list[Address] = []  # the rows of `streams`
        self.subsets: list[TracedSubset] = []
        self.common: dict[Term, Value] = {}  # the terms that are the same for all
        self._tables: dict[object, int] = {}
        self._streams: dict[object, Node] = {}

    def table_of(self, key: object, find: Finder) -> int:
        """The table of the array that `find` gives. Equal keys share one. The key of a term's values is the term."""
        if key not in self._tables:
            self._tables[key] = self.new_table()
            changes = isinstance(key, Term) and key.flags & (STAGE | TUNNEL)
            (self.arrays_by_stage if changes else self.lasting_arrays)[self._tables[key]] = find
        return self._tables[key]

    def setting(self, find: Finder) -> Node:
        """The node of a number that is the same for all."""
        self.setting_finders.append(find)
        return self.load(self.settings, first_row=len(self.setting_finders) - 1)

    def stream(self, address: Address) -> Node:
        """The node of the key of a random stream."""
        if (address.func, address.args) not in self._streams:
            self._streams[address.func, address.args] = self.load(self.streams, first_row=len(self.addresses))
            self.addresses.append(address)
        return self._streams[address.func, address.args]

    def forget_nodes(self) -> None:
        """Free the nodes, once they are assembled."""
        super().forget_nodes()
        self.subsets, self.common, self._streams = [], {}, {}


class TracedSubset(NestedPeople):
    """Stands in for a `Subset`, and has its methods. A violation is only flagged: numpy must then find and word it."""

    def __init__(self, graph: PeopleGraph, origin: tuple[Self, Node] | None = None) -> None:
        self._graph, self._origin = graph, origin
        self._indices: Node = (
            graph.pick(origin[0]._indices, origin[1]) if origin else graph.load(graph.indices, phases=EACH_TILE)
        )
        self._values: dict[Term, Value] = {}
        self._is_sound: Value = np.True_
        graph.subsets.append(self)

    def __call__(self, term: Term) -> Any:
        for part in bottom_up([term], self._borrow):
            self._values[part] = self._compute(part)
        return self._values[term]

    def where(self, mask: Any) -> TracedSubset:
        return TracedSubset(self._graph, (self, self._narrow(mask))) if isinstance(mask, Node) else self

    def uniform(self, address: Address) -> Any:
        positions = self._read("positions", lambda subset: subset.population.positions.view(float))
        return self._graph.apply(Opcode.RANDOM, positions, self._graph.stream(address))

    def setting(self, find: Finder) -> Node:
        return self._graph.setting(find)

    def states(self) -> Any:
        return self._read("states", lambda subset: subset.population.states)

    def tunnel(self) -> Any:
        return self._read("tunnel", _find_tunnel)

    def check(self, constraint: Constraint, violations: Violations, counted: Any = True) -> None:
        if not constraint.term.broken:
            inside = is_inside(constraint.domain, self(constraint.term))
            self._is_sound = self._is_sound & (inside if counted is True else inside | ~counted)

    def record_violation(self, constraint: Constraint, failing: Any, violations: Violations, cause: Cause) -> None:
        self._is_sound = self._is_sound & ~failing

    def pay(self, arm: int, account: int, amounts: Value) -> None:
        self.put(("totals", arm, account), lambda subset: subset.population.totals[arm][account], amounts, adds=True)

    def show_payment(self, observer: Any, account: int, amounts: Value, paid: Value, occasion: Occasion) -> None:
        """The payments are only summed, for a `CycleCounter`."""
        row = self._graph.payments.setdefault((account, occasion), len(self._graph.payments))
        for column, values in enumerate((amounts, paid)):
            self._graph.put(self._graph.sums, 0 * self._indices + (2 * row + column), values, adds=True)

    def set_tracker(self, index: int, values: Value) -> None:
        self.put(("tracker", index), partial(_find_tracker, index), values)

    def set_tunnel(self, positions: Value) -> None:
        self.put("tunnel", _find_tunnel, positions)

    def put(self, key: object, find: Finder, values: Value, *, adds: bool = False) -> None:
        """Write each person's value to their place in an array of the population."""
        self._graph.put(self._graph.table_of(key, find), self._indices, values, adds=adds)

    def flag_faults(self) -> None:
        """Write a 1 to the table of faults if anyone here has violated a constraint. Call it after all checks."""
        if isinstance(self._is_sound, Node) or not np.all(self._is_sound):
            graph = self._graph
            graph.put(graph.faults, graph.pick(self._indices, self._narrow(~self._is_sound)), 1)

    def extremes(self, term: Term) -> tuple[float, float]:
        return np.nan, np.nan

    def read_cells(self, cells: Any, rows: Array, *, interpolate: bool) -> Any:
        """`cells` is the column's term."""
        table = self._graph.table_of(cells, lambda subset: subset.batch(cells).T.ravel())
        first = self._draws() * len(cells.column.cells) if cells.inputs & self._graph.varying else None
        return read_rows(
            lambda row: self._graph.take(table, row if first is None else first + row), rows, interpolate=interpolate
        )

    def _narrow(self, mask: Value) -> Node:
        is_own = isinstance(mask, Node) and mask.phases
        return self._graph.narrow(mask if is_own else self._graph.where(self._indices >= 0, mask, 0))

    def _read(self, key: object, find: Finder, index: Node | None = None) -> Node:
        return self._graph.take(self._graph.table_of(key, find), self._indices if index is None else index)

    def _draws(self) -> Node:
        return self._read("draws", lambda subset: subset.population.draws)

    def _borrow(self, term: Term) -> bool:
        """Take the term's value from elsewhere if it can be, and say whether it is known now."""
        if term in self._values:
            return True
        if not term.flags & PERSON:
            self._values[term] = self._of_batch(term)
        elif (inherited := self._inherited(term)) is not None:
            self._values[term] = inherited
        elif follows_from_traits(term) and (self._graph.in_chain or isinstance(term, t.TraitTerm)):
            self._values[term] = self._of_traits(term)  # kept for all stages; but a tree is passed only once
        return term in self._values

    def _of_traits(self, term: Term) -> Node:
        return self._read(term, lambda subset: subset.population.everyone(term).ravel())

    def _of_batch(self, term: Term) -> Value:
        graph = self._graph
        if isinstance(term, t.ColumnTerm):
            return term
        if isinstance(term, t.NumberTerm):
            return np.array([float(term.value)])
        if term.inputs & graph.varying:
            return self._read(term, lambda subset: subset.batch(term).ravel(), self._draws())
        if term not in graph.common:
            graph.common[term] = graph.setting(lambda subset: subset.batch.scalar(term))
        return graph.common[term]

    def _take(self, values: Value, rows: Node) -> Value:
        return self._graph.pick(values, rows)

    def _compute(self, term: Term) -> Value:
        match term:
            case t.TunnelTerm():
                return self.tunnel()
            case t.TrackerTerm():
                return self._read(("tracker", term.index), partial(_find_tracker, term.index))
            case t.RandomTerm():
                return self.uniform(partial(trait_address, term.trait, term.each_cycle))
        if isinstance(term, t.CallTerm | t.TraitTerm | t.RowTerm | t.CellTerm):
            try:
                return compute_derived(term, [self._values[argument] for argument in term.args], self)
            except UnsupportedError:
                pass
        if follows_from_traits(term):
            return self._of_traits(term)
        if not follows_from_tunnel(term):
            raise UnsupportedError
        sets = self.setting(lambda subset: subset.batch.size)
        return self._read(
            term, lambda subset: subset.by_position(term).ravel(), (self.tunnel() - 1) * sets + self._draws()
        )


def _find_tunnel(subset: Subset) -> Array:
    return subset.population.tunnel


def _find_tracker(index: int, subset: Subset) -> Any:
    return subset.population.trackers[index]
