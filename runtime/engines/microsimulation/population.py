"""Simulated individuals, and the values of formulas among some of them."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from sojourn.runtime.arrays import Array, Indices
from sojourn.runtime.engines.violations import Cause, ViolationContext, Violations, outside_domain
from sojourn.runtime.ir import terms as t
from sojourn.runtime.ir.attributes import PersonAttributes, tunnel_attributes
from sojourn.runtime.ir.constraints import Constraint
from sojourn.runtime.ir.evaluator import Evaluator, compute_derived
from sojourn.runtime.ir.tables import read_cells
from sojourn.runtime.ir.terms import PERSON, RANDOM, STAGE, TUNNEL, Term, bottom_up
from sojourn.runtime.random import random_numbers

_MAX_KEPT_STAGES = 256


class Population:
    """One subgroup's individuals: the same `people` in each of a batch's `draws`. They meet each strategy in turn."""

    def __init__(self, evaluator: Evaluator, draws: range, people: range, stream: str, trackers: int) -> None:
        self.evaluator, self.stream, self.people = evaluator, stream, people
        self.positions = random_numbers.stream_positions(draws, people)
        self.size = len(self.positions)
        self.tunnel = np.ones(self.size, dtype=np.intp)
        self.trackers = np.zeros((trackers, self.size))
        self.indices = np.arange(self.size)
        self.trait_values: dict[Term, Array] = {}  # the values that follow from the traits alone
        self.satisfied: set[tuple[Constraint, int | None]] = set()  # known to hold for everyone, at that stage
        self._stages: list[Evaluator] = []

    def at_stage(self, stage: int) -> Evaluator:
        """The batch's evaluator at this stage. The early stages' are kept for the other strategies."""
        if stage == len(self._stages) and stage * self.evaluator.size < _MAX_KEPT_STAGES:
            self._stages.append(self.evaluator.at_stages([stage]))
        return self._stages[stage] if stage < len(self._stages) else self.evaluator.at_stages([stage])

    @property
    def everyone(self) -> Subset:
        """All individuals, before any stage. Its values are kept, as they follow from the traits alone."""
        return Subset(self, self.indices, self.evaluator, None, values=self.trait_values)


class Subset:
    """Some individuals, at a `stage` of a chain or before it.

    Called with a term, it gives a value for each of them, or one for all. It computes only what differs between them
    now. The rest it takes from the subset that it split from, from the population's `trait_values`, or from `batch`,
    the evaluator of the parameter sets at that stage.
    """

    def __init__(
        self,
        population: Population,
        indices: Indices,
        batch: Evaluator,
        stage: int | None,
        origin: tuple[Subset, Indices] | None = None,
        values: dict[Term, Array] | None = None,
    ) -> None:
        self.population, self.indices, self.size = population, indices, len(indices)
        self.batch, self.stage = batch, stage
        self._origin = origin  # the subset that this one split from, and its rows there
        self._values: dict[Term, Array] = {} if values is None else values
        self._extremes: dict[Term, tuple[float, float]] = {}

    def part(self, rows: Indices) -> Subset:
        """The individuals at these positions within this subset."""
        return Subset(self.population, self.indices.take(rows), self.batch, self.stage, (self, rows))

    @cached_property
    def draws(self) -> Indices:
        """The parameter set of each individual, as an index into the batch."""
        return self.indices // len(self.population.people)

    def uniform(self, address: str) -> Array:
        """Each individual's random number for the decision at this address."""
        positions = self.population.positions.take(self.indices)
        return random_numbers.uniform(positions, f"{self.population.stream} {address}")

    def __call__(self, term: Term) -> Array:
        values, waiting = self._values, [] if self._borrow(term) else [term]
        while waiting:
            missing = [argument for argument in waiting[-1].args if not self._borrow(argument)]
            waiting += missing
            if not missing and (part := waiting.pop()) not in values:
                values[part] = self._compute(part)
        return values[term]

    def extremes(self, term: Term) -> tuple[float, float]:
        """The term's least and greatest value among these people, or NaN if any is."""
        if term not in self._extremes:
            values = self(term)
            self._extremes[term] = float(values.min()), float(values.max())
        return self._extremes[term]

    def read_cells(self, cells: Array, rows: Array, *, interpolate: bool) -> Any:
        """A column's values in each individual's row, and in their parameter set."""
        if cells.shape[1] > 1:  # the draws' columns end to end, so that no column is copied for each person
            cells, rows = cells.T.reshape(-1, 1), rows + self.draws * len(cells)
        return read_cells(cells, rows, interpolate=interpolate)

    def check(self, constraint: Constraint, violations: Violations) -> None:
        """Record a violation if the constraint fails for any of these individuals."""
        term = constraint.term
        if not term.flags & PERSON:
            if (key := (constraint, self.stage if term.flags & STAGE else None)) in self.population.satisfied:
                return
            if outside_domain(constraint.domain, term, self.batch) is None:
                self.population.satisfied.add(key)
                return
        failing = outside_domain(constraint.domain, term, self)
        if failing is not None:
            self.record_violation(constraint, np.flatnonzero(np.broadcast_to(failing, self.size)), violations)

    def record_violation(
        self, constraint: Constraint, rows: Indices, violations: Violations, cause: Cause | None = None
    ) -> None:
        """Record a violation in the draws of the individuals at `rows`, with the first of them as its example."""
        if not len(rows):
            return
        example = self.part(rows[[self.indices[rows].argmin()]])
        shown = [constraint.term, *(term for _, term in constraint.parts)]
        read = bottom_up(shown, lambda term: not term.flags & RANDOM)
        uniforms = {term.trait: example(term) for term in read if isinstance(term, t.RandomTerm)}
        trackers = dict(enumerate(self.population.trackers[:, example.indices]))
        person = PersonAttributes(self.population.tunnel[example.indices].astype(float), trackers, uniforms)
        failing = np.bincount(self.draws[rows], minlength=self.batch.size) > 0
        violations.add(constraint, failing, ViolationContext(self.stage, person, cause=cause))

    def _borrow(self, term: Term) -> bool:
        """Take the term's value from elsewhere if that is cheaper, and say whether it is known now."""
        if term in self._values:
            return True
        flags, stages = term.flags, (self.stage or 0) + 2
        if not flags & PERSON:
            value = self.batch(term)
            if value.size > 1 and not isinstance(term, t.ColumnTerm):
                value = value.reshape(-1).take(self.draws)
            elif value.ndim > 1 and not isinstance(term, t.ColumnTerm):
                value = value.reshape(-1)
        elif (inherited := self._inherited(term)) is not None:
            value = inherited
        elif not flags & (STAGE | TUNNEL) and not term.trackers and self._values is not self.population.trait_values:
            value = _take(self.population.everyone(term), self.indices)
        elif not flags & RANDOM and not term.trackers and term.args and stages * self.batch.size < self.size:
            # It depends on the tunnel position alone, and there are fewer positions than people.
            table = self.batch.for_people_cached(tunnel_attributes(stages))(term).reshape(stages, -1)
            positions = self.population.tunnel.take(self.indices) - 1
            value = table[:, 0].take(positions) if table.shape[1] == 1 else table[positions, self.draws]
        else:
            return False
        self._values[term] = value
        return True

    def _inherited(self, term: Term) -> Array | None:
        subset, picks = self, []
        while subset._origin:
            subset, rows = subset._origin
            picks.append(rows)
            if (value := subset._values.get(term)) is not None:
                for rows in reversed(picks):
                    value = _take(value, rows)
                return value
        return None

    def _compute(self, term: Term) -> Any:
        match term:
            case t.TunnelTerm():
                return self.population.tunnel.take(self.indices).astype(float)
            case t.TrackerTerm():
                return self.population.trackers[term.index].take(self.indices)
            case t.RandomTerm():
                return self.uniform(f"trait {term.trait} {(self.stage or 0) if term.flags & STAGE else ''}")
        assert isinstance(term, t.DerivedTerm)  # any other is the same for everyone, and so was borrowed
        return compute_derived(term, [self._values[argument] for argument in term.args], self)


def _take(values: Array, rows: Indices) -> Array:
    return values if len(values) == 1 else values.take(rows)
