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

Walk = Callable[[Any, Any], Iterable[tuple[Destination, Any]]]  # takes people, and the weight of their stage


class ViolationFoundError(Exception):
    """Someone has violated a constraint. Their arm must be simulated again in numpy, which says who and how."""


class PeopleRoutine:
    """A walk, traced once for batches in which these inputs vary. Raises `UnsupportedError` if it cannot be."""

    def __init__(self, walk: Walk, varying: int, *, in_chain: bool) -> None:
        self.graph = graph = PeopleGraph(varying, in_chain=in_chain)
        numbers: dict[Destination, int] = {}
        with np.errstate(all="ignore"):
            for destination, part in walk(TracedSubset(graph), graph.load(graph.weights, phases=EACH_TILE)):
                number = numbers.setdefault(destination, len(numbers) + 1)
                part.put("destinations", lambda subset: subset.population.destinations, number)
            for subset in graph.subsets:
                subset.flag_faults()
        self.destinations, self.assembly = numbers, assemble(graph)
        graph.forget_nodes()


def trace_walk(walk: Walk, varying: int, *, in_chain: bool) -> PeopleRoutine | None:
    """The walk's routine, or None if it has a formula that only numpy can compute."""
    with suppress(UnsupportedError):
        return PeopleRoutine(walk, varying, in_chain=in_chain)
    return None


class CompiledWalk:
    """A routine that is set up for one pass of a population, of which this `subset` is a part."""

    def __init__(self, routine: PeopleRoutine, subset: Subset, counter: CycleCounter | None) -> None:
        self._routine, self._counter = routine, counter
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

    def run(self, subset: Subset, weight: Array) -> list[tuple[Destination, Indices]]:
        """Walk these people, and give those who go to each state."""
        graph, population = self._routine.graph, subset.population
        self._settings[:] = [find(subset) for find in graph.setting_finders]
        self._streams[:] = [stream_key(f"{population.stream} {address(subset.stage)}") for address in graph.addresses]
        arrays = {number: find(subset) for number, find in graph.arrays_by_stage.items()}
        for number, values in (arrays | {graph.indices: pad(subset.indices), graph.weights: pad(weight)}).items():
            self._machine.set_table(number, Table(values[None, None]))
        if not graph.in_chain:  # a leaf of the tree may lead nowhere
            population.destinations[:] = 0
        self._machine.run(subset.size, choose_lanes(self._routine.assembly.routine, subset.size))
        if self._faults[0]:
            raise ViolationFoundError
        if self._counter:
            for (account, occasion), sums in zip(graph.payments, self._sums, strict=True):
                self._counter.add_payment(account, sums, subset.stage, occasion)
            self._sums[:] = 0
        numbers = population.destinations.take(subset.indices)
        rows = (
            (destination, (numbers == number).nonzero()[0])
            for destination, number in self._routine.destinations.items()
        )
        return [(destination, subset.indices.take(own)) for destination, own in rows if len(own)]
