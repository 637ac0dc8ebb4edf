"""The values that numpy gives a cohort's routine, for each member and stage."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sojourn.runtime.arrays import Array, Indices
from sojourn.runtime.core.choice import UnsupportedError
from sojourn.runtime.core.machine import pad
from sojourn.runtime.engines.cohort.factors import StageFactors, compute_factors
from sojourn.runtime.engines.cohort.groups import Group
from sojourn.runtime.ir.attributes import PersonAttributes
from sojourn.runtime.ir.evaluator import MAX_VALUES
from sojourn.runtime.ir.terms import PERSON, STAGE, CellTerm, Term
from sojourn.runtime.passes.epochs import number_epochs

_VALUES_AT_ONCE = 250_000


class Series(NamedTuple):
    """Something's values, (entries, rows, sets or 1), and the entry of each stage from 0, or one for all."""

    values: Array
    entries: Indices


class Given(NamedTuple):
    """A table of the routine, and how to fill it: with a series for each member, or one for all."""

    table: int
    rows: int
    find: Callable[[GivenValues], Sequence[Series]]
    ahead: int = 0  # by how many stages it is read ahead of the step's own


def steady(values: Array) -> Series:
    """The series of these values, (rows, sets or 1), at every stage."""
    return Series(values[None], np.zeros(1, np.intp))


def by_stage(values: Array) -> Series:
    """The series of these values, (stages, sets or 1)."""
    return Series(values[:, None], np.arange(len(values)))


class GivenValues:
    """Computes what is given, for one group in one batch."""

    def __init__(self, group: Group) -> None:
        self.group, self.evaluator = group, group.evaluator
        self.cycles = np.array([member.lengths.max() for member in group.members])
        self.longest = int(self.cycles.max())
        self._series: dict[tuple[Term, PersonAttributes | None], Series] = {}
        self._size = 0

    @cached_property
    def factors(self) -> list[StageFactors]:
        """Each member's, up to the longest horizon of all. Computing them checks them."""
        factors, known = [], dict[Hashable, StageFactors]()
        for member in self.group.members:
            chain, start = member.cohort.run.chain, member.cohort.start
            entered = np.asarray(start.any(axis=0) | chain.is_open)
            terms = tuple(each and each.term for each in (chain.weights, *chain.discounts, *chain.move_discounts))
            key = terms, member.lengths.tobytes(), entered.tobytes()
            if key not in known:
                stages, violations = self.evaluator.up_to_stage(self.longest), member.cohort.violations
                known[key] = compute_factors(chain, self.group.plan, member.lengths, entered, stages, violations)
            factors.append(known[key])
        return factors

    def series(self, term: Term, people: PersonAttributes | None) -> Series:
        """A term's values, for these kinds of person if they matter."""
        if (term, people) not in self._series:
            self._series[term, people] = self._evaluate(term, people)
        return self._series[term, people]

    def fill(self, given: Given) -> tuple[Array, Indices]:
        """The table, with each distinct value once, and its entry for each member and step, if it has several."""
        series = given.find(self)
        if len(series) == 1 and series[0].values.shape[:2] == (1, given.rows):
            return pad(series[0].values), series[0].entries
        stages = np.clip(np.arange(-1, self.longest + 1) + given.ahead, 0, self.longest)
        firsts, parts, count, entries = dict[Hashable, int](), [], 0, []
        for values, of_stages in series:
            address = values.__array_interface__["data"][0], values.shape, values.strides
            if address not in firsts:
                firsts[address], count = count, count + len(values)
                parts.append(values)
            entries.append(firsts[address] + of_stages.take(stages, mode="clip"))
        width = max(part.shape[2] for part in parts)
        self._size += count * given.rows * width
        if self._size > MAX_VALUES:
            raise UnsupportedError
        parts = [np.broadcast_to(part, (len(part), given.rows, width)) for part in parts]
        table = pad(parts[0] if len(parts) == 1 else np.concatenate(parts))
        if count > 1 and table[0].size == 1:
            bits, distinct = np.unique(table.view(np.int64).ravel(), return_inverse=True)
            return bits.view(float).reshape(-1, 1, 1), distinct[np.array(entries)]
        return table, np.array(entries)

    def _is_clock(self, term: Term) -> bool:
        return not term.flags & PERSON and not term.inputs & self.evaluator.varying

    def _cells(self, column: Term) -> Array:
        """An uncertain column as the values of a series, which all members share. Its first entry is for no row."""
        if (column, None) not in self._series:
            cells = self.evaluator(column)
            self._series[column, None] = by_stage(np.concatenate([np.full_like(cells[:1], np.nan), cells]))
        return self._series[column, None].values

    def _evaluate(self, term: Term, people: PersonAttributes | None) -> Series:
        if not term.flags & STAGE:
            values = (self.evaluator.for_people_cached(people) if people else self.evaluator)(term)
            return steady(values.reshape(-1, values.shape[-1]))
        every_stage = self.evaluator.up_to_stage(self.longest)
        if self._is_clock(term):
            return by_stage(np.broadcast_to(every_stage(term), (self.longest + 1, 1, 1))[:, 0])
        if isinstance(term, CellTerm) and not term.interpolate and self._is_clock(term.args[1]):
            rows = np.broadcast_to(every_stage(term.args[1]).reshape(-1), self.longest + 1)
            return Series(self._cells(term.args[0]), np.nan_to_num(rows + 1, nan=0).astype(np.intp))
        stages, epochs = number_epochs([term], self.evaluator.varying, every_stage)
        shape = len(people or [0]), self.evaluator.size if term.inputs & self.evaluator.varying else 1
        if len(stages) * shape[0] * shape[1] > MAX_VALUES:
            raise UnsupportedError
        values, length = np.empty((len(stages), *shape)), max(_VALUES_AT_ONCE // (shape[0] * shape[1]), 1)
        evaluator = self.evaluator.for_people_cached(people) if people else self.evaluator
        for first in range(0, len(stages), length):
            values[first : first + length] = evaluator.at_stages(stages[first : first + length])(term)
        return Series(values, epochs)
