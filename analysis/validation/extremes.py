"""Find how low and how high constrained terms go over the stages, in each parameter set of a batch.

The sets of a search move one param at a time, or take each to either end. So a part of a formula that reads only some
of those params, such as one survival curve, is the same in most sets. It is computed once for each that differs.
"""

import math
from collections.abc import Hashable, Iterable, Iterator, Sequence
from functools import reduce
from operator import or_
from typing import Any, NamedTuple

import numpy as np

from sojourn.runtime.arrays import Array, Indices
from sojourn.runtime.ir.attributes import PersonAttributes
from sojourn.runtime.ir.constraints import LIMITS, Constraint
from sojourn.runtime.ir.evaluator import MAX_VALUES, Evaluator, compute_derived
from sojourn.runtime.ir.tables import read_cells
from sojourn.runtime.ir.term_factory import Terms
from sojourn.runtime.ir.terms import PERSON, STAGE, DerivedTerm, Term, bits, bottom_up

_VALUES_AT_ONCE = 100_000
_MIN_STAGES_KEPT = 100  # fewer are evaluated again faster than they are looked up
_MAX_TERMS_KEPT = 100_000


class Extent(NamedTuple):
    """The number of stages, and the kinds of person, for which a constraint is evaluated."""

    stages: int
    kinds: PersonAttributes

    def windows(self, sets: int) -> Iterator[range]:
        """The stages, in stretches that are short enough to evaluate at once for so many parameter sets."""
        length = max(1, _VALUES_AT_ONCE // (len(self.kinds) * sets))
        return (range(first, min(first + length, self.stages)) for first in range(0, self.stages, length))


def list_values(kinds: PersonAttributes) -> Hashable:
    """A key that is equal for rows of a cohort that have the same attributes."""
    return kinds.tunnel.tobytes(), *((index, values.tobytes()) for index, values in kinds.trackers.items())


class Extremes(NamedTuple):
    """Arrays of (constraints, parameter sets)."""

    excess: Array  # how far the term leaves its domain, where at the base values it does not
    lowest: Array
    highest: Array


class KnownExtremes:
    """Keeps extremes by their formulas and their inputs' values, for the scenarios that change neither."""

    def __init__(self) -> None:
        self._terms = Terms()  # each scenario has its own terms, and here equal ones become one
        self._rows: dict[Hashable, tuple[Array, ...]] = {}

    def find(self, constraints: Sequence[Constraint], batch: Evaluator, extent: Extent) -> Extremes:
        """As `find_extremes`."""
        parts = list(bottom_up(each.term for each in constraints)) if extent.stages >= _MIN_STAGES_KEPT else []
        if not 0 < len(parts) < _MAX_TERMS_KEPT:
            return find_extremes(constraints, batch, extent)
        if len(self._terms) + len(self._rows) > _MAX_TERMS_KEPT:
            self._terms, self._rows = Terms(), {}
        copies: dict[Term, Term] = {}
        for part in parts:
            copies[part] = self._terms.with_args(part, tuple(copies[argument] for argument in part.args))
        values = {index: batch.inputs[index].tobytes() for index in bits(reduce(or_, (each.inputs for each in parts)))}
        setting = batch.size, extent.stages, list_values(extent.kinds), *values.items()
        keys = {each: (copies[each.term], each.domain, setting) for each in constraints}
        if new := [each for each in constraints if keys[each] not in self._rows]:
            rows = zip(*find_extremes(new, batch, extent), strict=True)
            self._rows.update(zip(map(keys.__getitem__, new), rows, strict=True))
        return Extremes(*map(np.stack, zip(*(self._rows[keys[each]] for each in constraints), strict=True)))


def find_extremes(constraints: Sequence[Constraint], batch: Evaluator, extent: Extent) -> Extremes:
    """The extremes in each set of the batch but the last, which must have the base values."""
    excess, lowest, highest = (np.full((len(constraints), batch.size), first) for first in (0.0, np.inf, -np.inf))
    evaluator = _DistinctEvaluator(batch, extent.kinds)
    for window in extent.windows(batch.size):
        evaluator.move_to(window)
        for row, constraint in enumerate(constraints):
            (low, high), (values, columns) = LIMITS[constraint.domain], evaluator.distinct(constraint.term)
            by_set = np.ascontiguousarray(values.reshape(-1, values.shape[-1]).T)  # which numpy reduces faster
            least, greatest = by_set.min(axis=1), by_set.max(axis=1)
            if not low <= least.min() <= greatest.max() <= high:
                least, greatest = np.fmin.reduce(by_set, axis=1), np.fmax.reduce(by_set, axis=1)
                with np.errstate(all="ignore"):
                    missed = np.nan_to_num(np.maximum(low - by_set, by_set - high), nan=1.0)
                excess[row] = np.maximum(excess[row], (missed * (missed[columns[-1]] <= 0)).max(axis=1)[columns])
            lowest[row], highest[row] = np.fmin(lowest[row], least[columns]), np.fmax(highest[row], greatest[columns])
    return Extremes(excess[:, :-1], lowest[:, :-1], highest[:, :-1])


class _Distinct(NamedTuple):
    """A term's values, with one column for all the parameter sets in which they are sure to be the same."""

    values: Array  # its last axis has the columns, in the order of their first sets
    columns: Indices  # that of each set


class _DistinctEvaluator:
    """Computes terms for a window of stages, and only once for the parameter sets that agree on their arguments."""

    def __init__(self, batch: Evaluator, kinds: PersonAttributes) -> None:
        self._kinds, self._window = kinds, range(1)
        self._batch = self._in_window = batch.for_people(kinds)
        self._by_inputs: dict[int, tuple[Evaluator, Indices]] = {}  # the sets that differ in some inputs
        self._known: dict[Term, _Distinct] = {}
        self._held = 0  # how many values those have

    def move_to(self, window: range) -> None:
        """From now on, compute for these stages."""
        self._window, self._in_window, self._known, self._held = window, self._batch.at_stages(window), {}, 0

    def distinct(self, term: Term) -> _Distinct:
        """The term's values in the window."""
        if self._held > MAX_VALUES // 4:
            self.move_to(self._window)
        with np.errstate(all="ignore"):
            for part in bottom_up([term], lambda part: part in self._known or not _follows_arguments(part)):
                args = [self._known.get(argument) or self._evaluate(argument) for argument in part.args]
                first, columns = _number_distinct(zip(*(argument.columns.tolist() for argument in args), strict=True))
                given = [each if each.shape[-1] in (1, len(first)) else each.take(at[first], -1) for each, at in args]
                assert isinstance(part, DerivedTerm)
                self._keep(part, compute_derived(part, given, self), columns)
        return self._known.get(term) or self._evaluate(term)

    def _evaluate(self, term: Term) -> _Distinct:
        if term.inputs and term.flags & STAGE:  # such as a running sum, which reads its arguments at other stages
            batch, columns = self._differing_in(term.inputs)
            return self._keep(term, batch.at_stages(self._window)(term), columns)
        values = self._in_window(term)
        first, columns = _number_distinct(each.tobytes() for each in values.T)
        return self._keep(term, values.take(first, -1), columns)

    def _differing_in(self, inputs: int) -> tuple[Evaluator, Indices]:
        if inputs not in self._by_inputs:
            values = np.stack([np.broadcast_to(self._batch.inputs[index], self._batch.size) for index in bits(inputs)])
            first, columns = _number_distinct(each.tobytes() for each in values.T)
            self._by_inputs[inputs] = self._batch.take(first).for_people(self._kinds), columns
        return self._by_inputs[inputs]

    def _keep(self, term: Term, values: Array, columns: Indices) -> _Distinct:
        self._held += values.size
        self._known[term] = _Distinct(values, columns if values.shape[-1] > 1 else np.zeros(self._batch.size, np.intp))
        return self._known[term]

    def __call__(self, term: Term) -> Array:
        values, columns = self.distinct(term)
        return values.take(columns, -1)

    def extremes(self, term: Term) -> tuple[float, float]:
        """Unknown, so that no shortcut is taken."""
        return math.nan, math.nan

    def read_cells(self, cells: Array, rows: Array, *, interpolate: bool) -> Any:
        """A column's values in these rows."""
        return read_cells(cells, rows, interpolate=interpolate)


def _follows_arguments(term: Term) -> bool:
    """Whether it is computed from its arguments' distinct values. The other terms have too few values to gain."""
    return bool(term.inputs and term.flags & (STAGE | PERSON)) and isinstance(term, DerivedTerm)


def _number_distinct(keys: Iterable[Hashable]) -> tuple[Indices, Indices]:
    """The position of the first of each distinct key, and for each key which of those it equals."""
    firsts: dict[Hashable, int] = {}
    positions = [firsts.setdefault(key, position) for position, key in enumerate(keys)]
    first = np.array(list(firsts.values()))
    return first, first.searchsorted(positions)
