"""Walk people through a tree or a stage in the compiled core."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from sojourn.runtime.arrays import Array, Indices
from sojourn.runtime.core.assembler import assemble
from sojourn.runtime.core.choice import UnsupportedError
from sojourn.runtime.core.machine import Machine, choose_lanes, pad
from sojourn.runtime.core.routines import Schedule, Table
from sojourn.runtime.engines.microsimulation.observers import CycleCounter
from sojourn.runtime.engines.microsimulation.population import Subset
from sojourn.runtime.engines.microsimulation.traced import EACH_TILE, PeopleGraph, TracedSubset
from sojourn.runtime.engines.microsimulation.walk import Destination
from sojourn.runtime.random.random_numbers import stream_key

Bundle = tuple[int, tuple[int, ...]]  # a run, and those of its states whose people are walked together
Walk = Callable[[Any, Any], Iterable[tuple[Destination, Any]]]  # takes people, and the weight of their stage


class ViolationFoundError(Exception):
    """Someone has violated a constraint. Their arm must be simulated again in numpy, which says who and how."""


class PeopleRoutine:
    """A walk, traced once for batches in which these inputs vary. Raises `UnsupportedError` if it cannot be."""

    def __init__(self, walk: Walk, varying: int, *, in_chain: bool) -> None:
        self.graph = graph = PeopleGraph(varying, in_chain=in_chain)
        self.destinations: dict[Destination, int] = {}  # with what marks each in `Population.states`
        with np.errstate(all="ignore"):
            for destination, part in walk(TracedSubset(graph), graph.load(graph.weights, phases=EACH_TILE)):
                mark = self.destinations.setdefault(destination, destination[1] if in_chain else len(self.destinations))
                part.put("states", lambda subset: subset.population.states, mark)
            for subset in graph.subsets:
                subset.flag_faults()
        self.assembly = assemble(graph)
        graph.forget_nodes()


def trace_walk(walk: Walk, varying: int, *, in_chain: bool) -> PeopleRoutine | None:
    """The walk's routine, or None if it has a formula that only numpy can compute."""
    with suppress(UnsupportedError):
        return PeopleRoutine(walk, varying, in_chain=in_chain)
    return None


class CompiledWalk:
    """A routine that is set up for one pass of a population, of which this `subset` is a part.

    `sort` gives the bundle of each state.
    """

    def __init__(
        self,
        routine: PeopleRoutine,
        subset: Subset,
        counter: CycleCounter | None,
        sort: Callable[[Destination], Bundle],
    ) -> None:
        self._routine, self._counter = routine, counter
        self._bundles = list(dict.fromkeys(map(sort, routine.destinations)))
        self._bundle_of_mark = np.full(max(routine.destinations.values(), default=0) + 2, -1)
        for destination, mark in routine.destinations.items():
            self._bundle_of_mark[mark] = self._bundles.index(sort(destination))
        graph, assembly = routine.graph, routine.assembly
        self._settings, self._streams = np.zeros(len(graph.setting_finders)), np.zeros(len(graph.addresses), np.uint64)
        self._faults, self._sums = np.zeros(1), np.zeros((len(graph.payments), 2))
        tables = {number: Table(values) for number, values in assembly.constant_tables.items()}
        tables[graph.settings] = Table(self._settings.reshape(1, -1, 1))
        tables[graph.streams] = Table(self._streams.view(float).reshape(1, -1, 1))  # integers, in the bits of floats
        arrays = {number: find(subset) for number, find in graph.lasting_arrays.items()}
        arrays |= {graph.faults: self._faults, graph.sums: self._sums.ravel()}
        tables |= {number: Table(values[None, None]) for number, values in arrays.items()}
        schedule = Schedule.of(np.ones((1, len(assembly.blocks)), bool), np.zeros((1, assembly.table_count), np.int32))
        self._machine = Machine(assembly.routine, schedule, tables)

    def run(self, subset: Subset, weight: Array) -> list[tuple[Bundle, Indices]]:
        """Walk these people, and give those who go to each bundle of states."""
        graph, population = self._routine.graph, subset.population
        self._settings[:] = [find(subset) for find in graph.setting_finders]
        self._streams[:] = [stream_key(subset.full_address(address)) for address in graph.addresses]
        arrays = {number: find(subset) for number, find in graph.arrays_by_stage.items()}
        for number, values in (arrays | {graph.indices: pad(subset.indices), graph.weights: pad(weight)}).items():
            self._machine.set_table(number, Table(values[None, None]))
        if not graph.in_chain:  # a leaf of the tree may lead nowhere
            population.states[:] = -1
        self._machine.run(subset.size, choose_lanes(self._routine.assembly.routine, subset.size))
        if self._faults[0]:
            raise ViolationFoundError
        if self._counter:
            for (account, occasion), sums in zip(graph.payments, self._sums, strict=True):
                self._counter.add_payment(account, sums, subset.stage, occasion)
            self._sums[:] = 0
        if not self._bundles:
            return []
        numbers = self._bundle_of_mark.take(subset.states().astype(np.intp))
        rows = ((numbers == number).nonzero()[0] for number in range(len(self._bundles)))
        return [(bundle, subset.indices.take(own)) for bundle, own in zip(self._bundles, rows, strict=True) if len(own)]
