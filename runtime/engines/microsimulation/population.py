"""Simulated individuals, and the values of formulas among some of them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, partial, reduce
from typing import Any, Self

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
from sojourn.runtime.random.random_numbers import Address
from sojourn.runtime.random.traits import draw_trait

_MAX_KEPT_STAGES = 256


class Population:
    """One subgroup's individuals: the same `people` in each of a batch's `draws`. They meet each strategy in turn."""

    def __init__(self, evaluator: Evaluator, draws: range, people: range, stream: str, trackers: int) -> None:
        self.evaluator, self.stream, self.people = evaluator, stream, people
        self.positions = random_numbers.stream_positions(draws, people)
        self.size = len(self.positions)
        self.tunnel = np.ones(self.size)
        self.trackers = np.zeros((trackers, self.size))
        self.indices = np.arange(self.size)
        self.totals: list[Array] = []  # of each arm that they are in now: (variables, individuals)
        self.states = np.zeros(self.size)  # each one's, kept only where the compiled core walks several states at once
        self.trait_values: dict[Term, Array] = {}  # the values that follow from the traits alone
        self.satisfied: set[tuple[Constraint, int | None]] = set()  # known to hold for everyone, at that stage
        self._stages: list[Evaluator] = []

    def at_stage(self, stage: int) -> Evaluator:
        """The batch's evaluator at this stage. The early stages' are kept for the other strategies."""
        if stage == len(self._stages) and stage * self.evaluator.size < _MAX_KEPT_STAGES:
            self._stages.append(self.evaluator.at_stages([stage]))
        return self._stages[stage] if stage < len(self._stages) else self.evaluator.at_stages([stage])

    @cached_property
    def draws(self) -> Array:
        """The parameter set of each individual."""
        return (self.indices // len(self.people)).astype(float)

    @property
    def everyone(self) -> Subset:
        """All individuals, before any stage. Its values are kept, as they follow from the traits alone."""
        return Subset(self, self.indices, self.evaluator, None, values=self.trait_values)


class NestedPeople(ABC):
    """Some people who may have split from others, whose values they then inherit."""

    _origin: tuple[Self, Any] | None  # those whom they split from, and their own rows there
    _values: dict[Term, Any]

    def pick(self, values: Any, whole: Self) -> Any:
        """Their own among the values of the `whole`, who are either they or those whom they split from."""
        return values if whole is self or self._origin is None else self._take(values, self._origin[1])

    def _inherited(self, term: Term) -> Any:
        """The term's value, if any of those whom they descend from knows it."""
        people, picks = self, []
        while people._origin:
            people, rows = people._origin
            picks.append(rows)
            if (value := people._values.get(term)) is not None:
                return reduce(self._take, reversed(picks), value)
        return None

    @abstractmethod
    def _take(self, values: Any, rows: Any) -> Any:
        """The values in these rows."""


class Subset(NestedPeople):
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
        origin: tuple[Self, Indices] | None = None,
        values: dict[Term, Array] | None = None,
    ) -> None:
        self.population, self.indices, self.size = population, indices, len(indices)
        self.batch, self.stage = batch, stage
        self._origin = origin
        self._values: dict[Term, Array] = {} if values is None else values
        self._extremes: dict[Term, tuple[float, float]] = {}

    def part(self, rows: Indices) -> Subset:
        """The individuals at these positions within this subset."""
        return Subset(self.population, self.indices.take(rows), self.batch, self.stage, (self, rows))

    @cached_property
    def draws(self) -> Indices:
        """The parameter set of each individual, as an index into the batch."""
        return self.indices // len(self.population.people)

    def where(self, mask: Any) -> Subset | None:
        """The individuals for whom the mask holds, if there are any."""
        if mask.size == 1:  # for all of them
            return self.part(np.arange(self.size)) if mask and self.size else None
        rows = mask.nonzero()[0]
        return self.part(rows) if len(rows) else None

    def uniform(self, address: Address) -> Array:
        """Each individual's random number for a decision, whose address depends on the stage."""
        positions = self.population.positions.take(self.indices)
        return random_numbers.uniform(positions, self.full_address(address))

    def full_address(self, address: Address) -> str:
        """A decision's address at this stage, in this population's stream. numpy and the core must both read that."""
        return f"{self.population.stream} {address(self.stage)}"

    def setting(self, find: Callable[[Subset], float]) -> Any:
        """A number that is the same for all of them."""
        return find(self)

    def states(self) -> Array:
        """The index of each one's state."""
        return self.population.states.take(self.indices)

    def tunnel(self) -> Array:
        """Their `_tunnel`."""
        return self.population.tunnel.take(self.indices)

    def pay(self, arm: int, account: int, amounts: Array) -> None:
        """Add to their totals in one of the population's present arms."""
        np.add.at(self.population.totals[arm][account], self.indices, amounts[0] if len(amounts) == 1 else amounts)

    def show_payment(self, observer: Any, account: int, amounts: Array, paid: Array, occasion: Any) -> None:
        """Tell a `SimulationObserver` of these amounts, and of what they come to with discounting."""
        observer.pays(account, amounts, paid, self, occasion)

    def set_tracker(self, index: int, values: Array) -> None:
        """Give a tracker new values. Formulas that have been read keep the old ones."""
        self.population.trackers[index][self.indices] = values

    def set_tunnel(self, positions: Any) -> None:
        """Likewise for `_tunnel`."""
        self.population.tunnel[self.indices] = positions

    def by_position(self, term: Term) -> Array:
        """A term that `follows_from_tunnel`, at each position that anyone can have by now: (positions, sets)."""
        positions = (self.stage or 0) + 2
        values = self.batch.for_people_cached(tunnel_attributes(positions))(term)
        return np.broadcast_to(values.reshape(positions, -1), (positions, self.batch.size))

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

    def check(self, constraint: Constraint, violations: Violations, counted: Any = True) -> None:
        """Record a violation if the constraint fails for any of these individuals who is `counted`."""
        term = constraint.term
        if not term.flags & PERSON:
            if (key := (constraint, self.stage if term.flags & STAGE else None)) in self.population.satisfied:
                return
            if outside_domain(constraint.domain, term, self.batch) is None:
                self.population.satisfied.add(key)
                return
        failing = outside_domain(constraint.domain, term, self)
        if failing is not None:
            self.record_violation(constraint, failing & counted, violations)

    def record_violation(
        self, constraint: Constraint, failing: Any, violations: Violations, cause: Cause | None = None
    ) -> None:
        """Record a violation in the draws of those who are `failing`, with the first of them as its example."""
        rows = np.broadcast_to(failing, self.size).nonzero()[0]
        if not len(rows):
            return
        example = self.part(rows[[self.indices[rows].argmin()]])
        shown = [constraint.term, *(term for _, term in constraint.parts)]
        read = bottom_up(shown, lambda term: not term.flags & RANDOM)
        uniforms = {term.trait: example(term) for term in read if isinstance(term, t.RandomTerm)}
        trackers = dict(enumerate(self.population.trackers[:, example.indices]))
        person = PersonAttributes(example.tunnel(), trackers, uniforms)
        in_draws = np.bincount(self.draws[rows], minlength=self.batch.size) > 0
        violations.add(constraint, in_draws, ViolationContext(self.stage, person, cause=cause))

    def _borrow(self, term: Term) -> bool:
        """Take the term's value from elsewhere if that is cheaper, and say whether it is known now."""
        if term in self._values:
            return True
        if not term.flags & PERSON:
            value = self.batch(term)
            if value.size > 1 and not isinstance(term, t.ColumnTerm):
                value = value.reshape(-1).take(self.draws)
            elif value.ndim > 1 and not isinstance(term, t.ColumnTerm):
                value = value.reshape(-1)
        elif (inherited := self._inherited(term)) is not None:
            value = inherited
        elif follows_from_traits(term) and self._values is not self.population.trait_values:
            value = self._take(self.population.everyone(term), self.indices)
        elif follows_from_tunnel(term) and term.args and ((self.stage or 0) + 2) * self.batch.size < self.size:
            table, positions = self.by_position(term), self.tunnel().astype(np.intp) - 1
            value = table[:, 0].take(positions) if table.shape[1] == 1 else table[positions, self.draws]
        else:
            return False
        self._values[term] = value
        return True

    def _take(self, values: Array, rows: Indices) -> Array:
        return values if len(values) == 1 else values.take(rows)

    def _compute(self, term: Term) -> Any:
        match term:
            case t.TunnelTerm():
                return self.tunnel()
            case t.TrackerTerm():
                return self.population.trackers[term.index].take(self.indices)
            case t.RandomTerm():
                return self.uniform(partial(random_numbers.trait_address, term.trait, term.each_cycle))
        assert isinstance(term, t.DerivedTerm)  # any other is the same for everyone, and so was borrowed
        args = [self._values[argument] for argument in term.args]
        is_for_everyone = self._values is self.population.trait_values
        if is_for_everyone and isinstance(term, t.TraitTerm) and term.family and all(len(a) == 1 for a in args[1:]):
            return draw_trait(term.family, term.form, args[0], tuple(float(value[0]) for value in args[1:]))
        return compute_derived(term, args, self)


def follows_from_traits(term: Term) -> bool:
    """Whether a term that differs between people never changes in a person's life."""
    return not term.flags & (STAGE | TUNNEL) and not term.trackers


def follows_from_tunnel(term: Term) -> bool:
    """Whether a term differs between people only by their `_tunnel`."""
    return not term.flags & RANDOM and not term.trackers
