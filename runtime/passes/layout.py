"""The rows of a cohort's vector, and the sparse linear maps on it, before any value is known.

Transitions are sparse, and a matrix is only a view, so a long tunnel or many states cost no states² of memory.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sojourn.runtime.arrays import Array, Indices
from sojourn.runtime.caching import cached_in_owner
from sojourn.runtime.ir.attributes import PersonAttributes, tunnel_attributes
from sojourn.runtime.ir.chains import ChainRun, EntryPoint
from sojourn.runtime.ir.constraints import Constraint
from sojourn.runtime.ir.terms import PERSON, POPULATION, RANDOM, STAGE, Term, bottom_up
from sojourn.runtime.ir.trees import Step
from sojourn.runtime.passes.expansion import Expansion


@dataclass(frozen=True)
class Layout:
    """Which rows of the cohort's vector belong to each state.

    A state has a row for each tunnel position, or with trackers for each combination of the expansion. It has none if
    it need not be followed.
    """

    widths: tuple[int, ...]  # the number of rows of each state
    expansion: Expansion | None = None

    @cached_property
    def starts(self) -> list[int]:
        """The first row of each state, followed by the number of rows."""
        return [0, *np.cumsum(self.widths).tolist()]

    @cached_property
    def kept(self) -> list[int]:
        """The states that have rows."""
        return [state for state, width in enumerate(self.widths) if width]

    @cached_property
    def first_rows(self) -> Indices:
        """The first row of each state that has any."""
        return np.array([self.starts[state] for state in self.kept], dtype=np.intp)

    @cached_property
    def _with_several_rows(self) -> list[int]:
        return [state for state, width in enumerate(self.widths) if width > 1]

    @property
    def size(self) -> int:
        """The number of rows."""
        return self.starts[-1]

    def rows(self, state: int) -> slice:
        """The part of the vector that holds this state's people."""
        return slice(self.starts[state], self.starts[state + 1])

    def attributes(self, state: int) -> PersonAttributes:
        """The tunnel position and tracker values of each of a state's rows."""
        return self.expansion.attributes[state] if self.expansion else tunnel_attributes(self.widths[state])

    def entry_row(self, run: ChainRun, entry_point: EntryPoint) -> int:
        """The row in which people arrive by this entry point, of the run or of one of its inflows."""
        first = self.starts[entry_point.state]
        return first + self.expansion.entry_rows[run.all_entry_points.index(entry_point)] if self.expansion else first

    def counts(self, people: Array) -> Array:
        """The people in each state, summed over its rows: (…, states, sets) from (…, rows, sets)."""
        counts = np.zeros((*people.shape[:-2], len(self.widths), people.shape[-1]))
        counts[..., self.kept, :] = people[..., self.first_rows, :]
        for state in self._with_several_rows:
            counts[..., state, :] = people[..., self.rows(state), :].sum(axis=-2)
        return counts


@dataclass(frozen=True)
class MapEntry:
    """Each row of the state adds `term` times its people to its output row in `targets`."""

    state: int
    term: Term
    targets: Indices

    @property
    def changes(self) -> bool:
        """Whether its value can differ from stage to stage."""
        return bool(self.term.flags & (STAGE | POPULATION))


@dataclass(frozen=True)
class PathCheck:
    """A constraint that applies to whoever is in a state and takes a path through the state's tree."""

    state: int
    constraint: Constraint
    term: Term  # the constraint's term, or its form in one epoch
    path: tuple[Term, ...] = ()  # the branches' probabilities; if one is 0, the constraint does not apply
    weighted: bool = False  # whether it applies only at stages whose weight is not 0

    @cached_property
    def flags(self) -> int:
        """What the term and the path depend on."""
        flags = self.term.flags
        for probability in self.path:
            flags |= probability.flags
        return flags


def find_path_checks(state: int, steps: Sequence[Step], tracked: int) -> list[PathCheck]:
    """The checks of a state's tree.

    `tracked` is a bit mask of the trackers that the state's rows distinguish. An update that reads any other is not
    checked, as no result depends on it.
    """
    paths: list[tuple[Term, ...]] = []
    for step in steps:
        above = paths[step.parent] if paths else ()
        paths.append((*above, step.probability) if step.probability and not step.probability.equals(1) else above)
    return [
        PathCheck(state, constraint, constraint.term, path)
        for step, path in zip(steps, paths, strict=True)
        if not any(probability.equals(0) for probability in path)
        for constraint in (*step.constraints, *step.updates)
        if not constraint.term.trackers & ~tracked and not constraint.term.flags & RANDOM
    ]


class MapSlice(NamedTuple):
    """Consecutive rows of one entry, which go either to one output row or to consecutive ones, as along a tunnel."""

    entry: int  # its index in `SparseMap.entries`
    rows: slice  # among the entry's
    sources: slice  # the same, among the cohort's
    targets: slice


@dataclass(frozen=True, eq=False)
class SparseMap:
    """A sparse linear map from a cohort's rows to `outputs` rows, with the checks on its formulas."""

    layout: Layout
    outputs: int  # the number of output rows
    unsorted_entries: Sequence[MapEntry]
    checks: Sequence[PathCheck] = ()

    @cached_property
    def steady(self) -> list[MapEntry]:
        """The entries that are the same at every stage."""
        return [entry for entry in self.unsorted_entries if not entry.changes]

    @cached_property
    def changing(self) -> list[MapEntry]:
        """The entries that depend on the stage or on the head counts."""
        return [entry for entry in self.unsorted_entries if entry.changes]

    @cached_property
    def entries(self) -> list[MapEntry]:
        """The steady entries, and then the changing ones."""
        return self.steady + self.changing

    @cached_property
    def steady_checks(self) -> list[PathCheck]:
        """The checks that are the same at every stage."""
        return [check for check in self.checks if not check.flags & (STAGE | POPULATION)]

    @cached_property
    def changing_checks(self) -> list[PathCheck]:
        """The checks that depend on the stage or on the head counts."""
        return [check for check in self.checks if check.flags & (STAGE | POPULATION)]

    @cached_property
    def changing_terms(self) -> list[Term]:
        """Every term of the changing entries and checks."""
        checked = [term for check in self.changing_checks for term in (check.term, *check.path)]
        return [entry.term for entry in self.changing] + checked

    @cached_property
    def reads_population(self) -> bool:
        """Whether a formula reads the head counts."""
        return any(term.flags & POPULATION for term in self.changing_terms)

    @cached_property
    def product_count(self) -> int:
        """The multiplications in one application, per parameter set."""
        return sum(len(entry.targets) for entry in self.unsorted_entries)

    @cached_property
    def sources(self) -> Indices:
        """The cohort's row that each product reads."""
        rows = [np.arange(len(entry.targets)) + self.layout.starts[entry.state] for entry in self.entries]
        return np.concatenate([np.zeros(0, np.intp), *rows])

    @cached_property
    def targets(self) -> Indices:
        """The output row to which each product adds."""
        return np.concatenate([np.zeros(0, np.intp), *(entry.targets for entry in self.entries)])

    @cached_in_owner(keep=1)
    def bins(self, sets: int) -> Indices:
        """As `targets`, in a flat array that has so many parameter sets for each row."""
        return (self.targets[:, None] * sets + np.arange(sets)).ravel()

    @cached_property
    def slice_count(self) -> int:
        """About how many `slices` there are. Trackers scatter the targets; a tunnel does not."""
        if not self.layout.expansion:
            return len(self.unsorted_entries)
        steps = (np.diff(entry.targets) for entry in self.unsorted_entries)
        return sum(1 + min(int(np.count_nonzero(step)), int(np.count_nonzero(step != 1))) for step in steps)

    @cached_property
    def slices(self) -> list[MapSlice]:
        """The entries, cut into slices."""
        slices = []
        for index, entry in enumerate(self.entries):
            source = self.layout.starts[entry.state]
            for first, stop in _find_regular_runs(entry.targets):
                targets = slice(int(entry.targets[first]), int(entry.targets[stop - 1]) + 1)
                slices.append(MapSlice(index, slice(first, stop), slice(source + first, source + stop), targets))
        return slices

    @cached_property
    def _changing_parts(self) -> list[Term]:
        return list(bottom_up(self.changing_terms, lambda term: not term.flags & (STAGE | POPULATION)))

    @property
    def changing_term_count(self) -> int:
        """How many terms are computed for each window of stages."""
        return len(self._changing_parts)

    @cached_property
    def values_per_stage(self) -> int:
        """How many rows of values those terms, the products and the outputs take at one stage."""
        widest = max(self.layout.widths, default=1)
        rows = sum(widest if term.flags & PERSON else 1 for term in self._changing_parts)
        return rows + self.product_count + self.outputs


def _find_regular_runs(targets: Indices) -> Iterator[tuple[int, int]]:
    """The start and stop of each stretch in which the targets stay the same, or rise by 1."""
    if len(targets) == 1 or (targets == targets[0]).all():
        yield 0, len(targets)
        return
    steps, first = np.append(np.diff(targets), -1), 0
    ends = np.flatnonzero(steps != 0), np.flatnonzero(steps != 1)
    while first < len(targets):
        possible = ends[int(steps[first] == 1)]
        stop = int(possible[possible.searchsorted(first)]) + 1
        yield first, stop
        first = stop
