"""Find and record the parameter sets that violate a constraint."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Any

import numpy as np

from sojourn.grammar.diagnostics import Span
from sojourn.runtime.arrays import Array, Indices, Mask
from sojourn.runtime.ir.attributes import PersonAttributes
from sojourn.runtime.ir.chains import ChainRun
from sojourn.runtime.ir.constraints import LIMITS, TOLERANCE, Constraint, Domain
from sojourn.runtime.ir.evaluator import Evaluator, TermValues
from sojourn.runtime.ir.program import Arm
from sojourn.runtime.ir.terms import Term

Place = tuple[Span, Domain]  # violations there are reported as one
_WHOLE_DOMAINS = ("whole", "count", "integer")


def outside_domain(domain: Domain, term: Term, evaluator: TermValues) -> Mask | None:
    """Where the term's values lie outside the domain, whether or not anyone is there. None if nowhere."""
    if term.broken:
        return None
    (low, high), (smallest, largest) = LIMITS[domain], evaluator.extremes(term)
    if low <= smallest and largest <= high and domain not in _WHOLE_DOMAINS:
        return None
    inside = is_inside(domain, evaluator(term))
    return None if inside.all() else ~inside


def is_inside(domain: Domain, values: Array) -> Mask:
    """Which values lie inside the domain."""
    low, high = LIMITS[domain]
    inside = np.isfinite(values) if domain == "number" else (values >= low) & (values <= high)
    if domain in _WHOLE_DOMAINS:
        inside = inside & (np.abs(values - np.rint(values)) <= TOLERANCE * np.maximum(np.abs(values), 1))
    return inside


class Cause(Enum):
    """What is wrong, where the formula's value does not show it."""

    TOO_MANY_CYCLES = auto()
    LONG_SEARCH = auto()  # for the stage at which a condition that reads `count` holds
    SIMPSON = auto()  # Simpson's rule, with a single cycle
    HUGE_WTP = auto()
    UNCHECKED = auto()  # a simulated person has reached branches that are not probabilities
    OVERFLOW = auto()  # of a total


@dataclass(frozen=True)
class ViolationContext:
    """When and for whom a constraint failed: what it takes to evaluate its formula again for the message."""

    stage: int | None = None
    person: PersonAttributes | None = None
    counts: Array | None = None  # the head counts, (states, sets), if the formula reads them
    paid: Array | None = None  # the cycle's payoffs, likewise
    cause: Cause | None = None
    earlier: Array | None = None  # what was paid in the last cycle and so far, (2, accounts, sets), likewise


_NO_CONTEXT = ViolationContext()
_TURNS = itertools.count()


@dataclass
class Violation:
    """A violated constraint, with the first example that was seen."""

    constraint: Constraint
    arm: Arm | None
    context: ViolationContext
    set_index: int  # the parameter set of the example
    failing: Mask  # every parameter set that violates it
    turn: float = math.inf  # of the view that gave the example


@dataclass(frozen=True)
class Violations:
    """Collects a batch's violations, one for each place in the source.

    `in_arm`, `in_turn` and `take` give views, which write to the same collection.
    """

    size: int  # of the whole batch
    set_indices: Indices  # the parameter sets of this view, as indices into the whole batch
    arm: Arm | None = None
    by_place: dict[Place, Violation] = field(default_factory=dict)
    cycles: dict[ChainRun, int] = field(default_factory=dict)  # the most cycles for which each run was checked
    turn: float = math.inf

    @classmethod
    def for_batch(cls, evaluator: Evaluator) -> Violations:
        """An empty collection for this batch."""
        return cls(evaluator.size, np.arange(evaluator.size))

    @property
    def invalid(self) -> Mask:
        """Which parameter sets of the whole batch violate any constraint."""
        invalid = np.zeros(self.size, dtype=bool)
        for violation in self.by_place.values():
            invalid |= violation.failing
        return invalid

    def in_arm(self, arm: Arm) -> Violations:
        """A view that attributes new violations to this arm."""
        return replace(self, arm=arm)

    def in_turn(self) -> Violations:
        """A view whose examples give way to those of views made earlier, in whatever order their work is done."""
        return replace(self, turn=next(_TURNS))

    def sort_by_turn(self) -> None:
        """List the places in the order of their examples."""
        for place in sorted(self.by_place, key=lambda place: self.by_place[place].turn):
            self.by_place[place] = self.by_place.pop(place)

    def take(self, set_indices: Indices) -> Violations:
        """A view for a batch that holds only these parameter sets."""
        return replace(self, set_indices=self.set_indices[set_indices])

    def add(self, constraint: Constraint, failing: Mask, context: ViolationContext) -> None:
        """Record a violation. `failing` has an entry, and the context's arrays a column, for each set of this view."""
        local = np.flatnonzero(np.broadcast_to(failing, self.set_indices.shape))
        if not len(local):
            return
        key = (constraint.span, constraint.domain)
        known = self.by_place.get(key)
        if known is None or self.turn < known.turn:
            counts, paid = (None if a is None else a[:, local[:1]].copy() for a in (context.counts, context.paid))
            context = replace(context, counts=counts, paid=paid)
            example = int(self.set_indices[local[0]])
            so_far = known.failing if known else np.zeros(self.size, bool)
            self.by_place[key] = Violation(constraint, self.arm, context, example, so_far, self.turn)
        self.by_place[key].failing[self.set_indices[local]] = True

    def check(self, constraint: Constraint, evaluator: Evaluator, reached: Any = True) -> Mask:
        """Check a constraint that does not depend on the stage, and say in which sets its value can be used."""
        failing = outside_domain(constraint.domain, constraint.term, evaluator)
        if failing is None:
            return np.full(evaluator.size, not constraint.term.broken)
        self.add(constraint, failing.reshape(-1) & reached, _NO_CONTEXT)
        return ~np.broadcast_to(failing.reshape(-1), evaluator.size)

    def check_by_stage(
        self, constraint: Constraint, evaluator: Evaluator, reached: Mask, context: ViolationContext = _NO_CONTEXT
    ) -> None:
        """Check a constraint with an evaluator of the stages from 0 on. `reached` is (stages, sets)."""
        failing = outside_domain(constraint.domain, constraint.term, evaluator)
        if failing is not None:
            failing = np.broadcast_to(failing, (len(reached), 1, evaluator.size))[:, 0] & reached
            if failing.any():
                stage = int(failing[:, failing.any(axis=0).argmax()].argmax())
                counts, paid = (None if a is None else a[stage] for a in (context.counts, context.paid))
                self.add(constraint, np.asarray(failing.any(axis=0)), ViolationContext(stage, None, counts, paid))
