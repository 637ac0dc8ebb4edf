"""How a cohort gets from one stage to the next: by its jumps and inflows, or by its states' shares."""

from collections.abc import Callable, Iterator

import numpy as np

from sojourn.runtime.arrays import Array, Mask
from sojourn.runtime.engines.cohort import kernels
from sojourn.runtime.engines.cohort.transfer import StageViolation, Transfer
from sojourn.runtime.engines.cohort.windows import Window
from sojourn.runtime.passes.layout import SparseMap
from sojourn.runtime.passes.plans import Plan


class CohortStepper:
    """Takes a cohort that starts as `start`, (entry points, sets), through windows of stages."""

    def __init__(self, plan: Plan, start: Array, prepare: Callable[[SparseMap], Transfer]) -> None:
        self._plan, self._layout, self._start = plan, plan.layout, start
        self._moves = prepare(plan.moves)
        self._inflows = prepare(plan.inflows) if plan.inflows else None
        self._shares = prepare(plan.shares) if plan.shares else None
        self._sources = np.zeros((1, self._layout.size, start.shape[1]))  # what inflows and shares are applied to
        if plan.shares:
            self._sources[0, 0] = start.sum(axis=0)
        elif plan.inflows:
            self._sources[0, self._layout.first_rows] = 1

    def first_people(self, window: Window) -> Array:
        """The people at stage 0, (rows, sets). The window must begin there."""
        if self._shares:
            people: Array = self._shares.apply(window.part(range(1)), self._sources)[0]
            return people
        people = np.zeros(self._sources.shape[1:])
        for row, entering in zip(self._plan.entry_rows, self._start, strict=True):
            if row is not None:
                people[row] += entering
        return people

    def follow(self, window: Window, first: Array) -> Array:
        """The people at the start of each of the window's cycles, and after the last: (cycles + 1, rows, sets)."""
        stages = window.stages
        people = np.empty((len(stages) + 1, *first.shape))
        people[0] = first
        if self._shares:
            ahead = window.part(range(stages.start + 1, stages.stop + 1))
            people[1:] = self._shares.apply(ahead, self._repeat_sources(len(stages)))
        elif self._plan.moves_read_population:
            for row, stage in enumerate(stages):
                counts = self._layout.counts(people[row : row + 1])
                self._move(window.part(range(stage, stage + 1), counts), people[row : row + 2])
        else:
            self._move(window, people)
        return people

    def find_first_violations(self, window: Window) -> Iterator[StageViolation]:
        """Those of the shares at stage 0."""
        if self._shares:
            yield from self._shares.find_violations(window.part(range(1)), self._sources)

    def find_violations(self, window: Window, running: Mask) -> Iterator[StageViolation]:
        """Those of the inflows and shares, in the cycles and sets that are `running`: (cycles, 1, sets)."""
        if self._shares:
            ahead = window.part(range(window.stages.start + 1, window.stages.stop + 1))
            yield from self._shares.find_violations(ahead, self._sources * running)
        elif self._inflows:
            yield from self._inflows.find_violations(window, self._sources * running)

    def _repeat_sources(self, cycles: int) -> Array:
        return np.broadcast_to(self._sources, (cycles, *self._sources.shape[1:]))

    def _move(self, window: Window, people: Array) -> None:
        """Fill in the people after each of the window's cycles."""
        moves, cycles, sets = self._plan.moves, len(window.stages), people.shape[2]
        values = self._moves.values(window)
        joining = self._inflows.apply(window, self._repeat_sources(cycles)) if self._inflows else None
        stacked = None if kernels.is_wide(moves, sets) else kernels.stack_values(moves, values, cycles, sets)
        for row in range(cycles):
            if stacked is None:
                now = values if cycles == 1 else [v[row % len(v)] if v.ndim == 3 else v for v in values]
                people[row + 1] = kernels.apply_by_slices(moves, now, people[row : row + 1])[0]
            else:
                people[row + 1] = kernels.apply_by_gathering(moves, stacked[row], people[row])
            if joining is not None:
                people[row + 1] += joining[row]
