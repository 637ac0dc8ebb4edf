"""Walk people through a tree or a stage in the compiled core."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from sojourn.runtime.arrays import Array, Indices
from sojourn.runtime.core.assembler import assemble
from sojourn.runtime.core.choice import UnsupportedError
from sojourn.runtime.core.machine import choose_lanes, pad, run_routine
from sojourn.runtime.core.routines import Schedule, Table
from sojourn.runtime.engines.microsimulation.observers import CycleCounter
from sojourn.runtime.engines.microsimulation.population import Subset
from sojourn.runtime.engines.microsimulation.traced import EACH_TILE, PeopleGraph, TracedSubset
from sojourn.runtime.engines.microsimulation.walk import Destination

Walk = Callable[[Any, Any], Iterable[tuple[Destination, Any]]]  # takes people, and the weight of their stage


class ViolationFoundError(Exception):
    """Someone has violated a constraint. Their arm must be simulated again in numpy, which says who and how."""


class PeopleRoutine:
    """A walk, traced once for batches in which these inputs vary. Raises `UnsupportedError` if it cannot be."""

    def __init__(self, walk: Walk, varying: int) -> None:
        self._graph = graph = PeopleGraph(varying)
        numbers: dict[Destination, int] = {}
        with np.errstate(all="ignore"):
            for destination, part in walk(TracedSubset(graph), graph.load(graph.weights, phases=EACH_TILE)):
                number = numbers.setdefault(destination, len(numbers) + 1)
                part.put("destinations", lambda subset: subset.population.destinations, number)
            for subset in graph.subsets:
                subset.flag_faults()
        self._destinations, self._assembly = list(numbers), assemble(graph)
        blocks, tables = len(self._assembly.blocks), self._assembly.table_count
        self._schedule = Schedule.of(np.ones((1, blocks), bool), np.zeros((1, tables), np.int32))
        graph.forget_nodes()

    def run(self, subset: Subset, weight: Array, counter: CycleCounter | None) -> list[tuple[Destination, Indices]]:
        """Walk these people, and give those who go to each state."""
        graph, assembly = self._graph, self._assembly
        faults, sums = np.zeros(1), np.zeros((len(graph.payments), 2))
        arrays = {table: find(subset) for table, find in graph.arrays.items() if table in assembly.used_tables}
        arrays |= {
            graph.indices: pad(subset.indices),
            graph.weights: pad(weight),
            graph.faults: faults,
            graph.sums: sums.ravel(),
        }
        tables = {table: Table(values[None, None]) for table, values in arrays.items()}
        tables |= {table: Table(values) for table, values in assembly.constant_tables.items()}
        settings = np.array([*(find(subset) for find in graph.setting_finders), 0], dtype=float)
        tables[graph.settings] = Table(settings.reshape(1, -1, 1))
        tables[graph.streams] = Table(graph.stream_keys(subset).reshape(1, -1, 1))
        if subset.stage is None:  # a leaf of the tree may lead nowhere
            subset.population.destinations[:] = 0
        run_routine(assembly.routine, tables, self._schedule, subset.size, choose_lanes(assembly.routine, subset.size))
        if faults[0]:
            raise ViolationFoundError
        for (account, occasion), paid in zip(graph.payments, sums, strict=True):
            assert counter is not None, "a walk shows its payments only to an observer"
            counter.add_payment(account, paid, subset.stage, occasion)
        if not self._destinations:
            return []
        numbers = subset.population.destinations.take(subset.indices)
        parts = (
            subset.indices.take((numbers == number).nonzero()[0]) for number in range(1, len(self._destinations) + 1)
        )
        return [(destination, part) for destination, part in zip(self._destinations, parts, strict=True) if len(part)]


def trace_walk(walk: Walk, varying: int) -> PeopleRoutine | None:
    """The walk's routine, or None if it has a formula that only numpy can compute."""
    with suppress(UnsupportedError):
        return PeopleRoutine(walk, varying)
    return None
