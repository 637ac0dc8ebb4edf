"""Find and record the parameter sets in which a check fails."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sojourn.grammar.diagnostics import Span
from sojourn.runtime.arrays import Array, Indices, Mask
from sojourn.runtime.ir.attributes import PersonAttributes
from sojourn.runtime.ir.constraints import LIMITS, TOLERANCE, Constraint, Domain
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.program import Arm, Run
from sojourn.runtime.ir.terms import Term


def outside_domain(domain: Domain, term: Term, evaluator: Evaluator) -> Mask | None:
    """Where the term fails the demand, whether or not anyone is there. None if nowhere."""
    if term.broken:
        return None
    (low, high), (least, most) = LIMITS[domain], evaluator.extremes(term)
    whole = domain in ("whole", "count", "integer")
    if low <= least and most <= high and not whole:
        return None
    values = evaluator(term)
    holds = (values >= low) & (values <= high)
    if whole:
        holds &= np.abs(values - np.rint(values)) <= TOLERANCE * np.maximum(np.abs(values), 1)
    return None if holds.all() else ~holds


@dataclass(frozen=True)
class Moment:
    """Where a check failed. `cause` is set where the formula's value does not tell it."""

    stage: int | None = None
    person: PersonAttributes | None = None
    counts: Array | None = None
    paid: Array | None = None
    cause: str = ""


_NO_CONTEXT = Moment()


@dataclass
class Violation:
    """A failed check: every parameter set that fails it, and the first moment seen, in the set `member`."""

    constraint: Constraint
    arm: Arm | None
    moment: Moment
    member: int
    members: Mask


@dataclass(frozen=True)
class Violations:
    """The breaches of a batch, one for each place in the source. A view of some members writes to the whole.

    `cycles` gives the most cycles for which each run was checked.
    """

    size: int
    members: Indices
    arm: Arm | None = None
    found: dict[tuple[Span, str], Violation] = field(default_factory=dict)
    cycles: dict[Run, int] = field(default_factory=dict)

    @classmethod
    def of(cls, evaluator: Evaluator) -> Violations:
        return cls(evaluator.size, np.arange(evaluator.size))

    @property
    def invalid(self) -> Mask:
        invalid = np.zeros(self.size, dtype=bool)
        for violation in self.found.values():
            invalid |= violation.members
        return invalid

    def in_arm(self, arm: Arm) -> Violations:
        return replace(self, arm=arm)

    def take(self, members: Indices) -> Violations:
        return replace(self, members=self.members[members])

    def add(self, constraint: Constraint, failing: Mask, moment: Moment) -> None:
        """`failing` has an entry for each member, and the moment's arrays a column for each."""
        local = np.flatnonzero(np.broadcast_to(failing, self.members.shape))
        if not len(local):
            return
        key = (constraint.span, constraint.domain)
        if key not in self.found:
            counts, paid = (None if a is None else a[:, local[:1]].copy() for a in (moment.counts, moment.paid))
            moment = replace(moment, counts=counts, paid=paid)
            self.found[key] = Violation(
                constraint, self.arm, moment, int(self.members[local[0]]), np.zeros(self.size, bool)
            )
        self.found[key].members[self.members[local]] = True

    def holds(self, constraint: Constraint, evaluator: Evaluator, reached: Any = True) -> Mask:
        """Apply a check that is read at one moment, and say in which parameter sets its value can be used."""
        failing = outside_domain(constraint.domain, constraint.term, evaluator)
        if failing is None:
            return np.full(evaluator.size, not constraint.term.broken)
        self.add(constraint, failing.reshape(-1) & reached, Moment())
        return ~np.broadcast_to(failing.reshape(-1), evaluator.size)

    def holds_by_stage(
        self, constraint: Constraint, evaluator: Evaluator, reached: Mask, moment: Moment = _NO_CONTEXT
    ) -> bool:
        """Apply a check in a frame of the stages from 0 on. `reached` is (stages, sets).

        Says whether all its values can be used, reached or not.
        """
        failing = outside_domain(constraint.domain, constraint.term, evaluator)
        if failing is not None:
            failing = np.broadcast_to(failing, (len(reached), 1, evaluator.size))[:, 0] & reached
            if failing.any():
                stage = int(failing[:, failing.any(axis=0).argmax()].argmax())
                counts, paid = (None if a is None else a[stage] for a in (moment.counts, moment.paid))
                self.add(constraint, np.asarray(failing.any(axis=0)), Moment(stage, None, counts, paid))
        return failing is None and not constraint.term.broken
