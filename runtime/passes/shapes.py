"""Find the runs that have one shape, so that they can be planned once and followed together.

Strategies and subgroups mostly differ in numbers and in timing: a price, an age, the years in which a test is due. In
their terms, those are *leaves*: terms of the inputs alone, or of the stage alone. Runs have the same shape if they
differ only in their leaves.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from operator import attrgetter
from typing import Any, get_args
from weakref import WeakValueDictionary

from sojourn.runtime.caching import cached_in_owner
from sojourn.runtime.ir import terms as t
from sojourn.runtime.ir.chains import Chain, ChainRun, EntryPoint, Reward, State
from sojourn.runtime.ir.constraints import Constraint
from sojourn.runtime.ir.terms import DEPENDENCIES, STAGE, Term, bottom_up
from sojourn.runtime.ir.trees import Step

# A shape covers every field of these classes but those named here, which no cohort reads. So a new field counts.
_UNREAD: dict[type, tuple[str, ...]] = {
    Chain: ("name", "measures", "target_measures", "discount_rates"),
    State: (),
    Reward: (),
    Step: ("node_id", "hazard", "tracker_values", "anchor", "unchecked"),
}
_READ_FIELDS = {
    kind: attrgetter(*(field.name for field in fields(kind) if field.name not in unread))
    for kind, unread in _UNREAD.items()
}
_TERM_CLASSES = frozenset(get_args(Term))
_SHAPES: WeakValueDictionary[Hashable, Shape] = WeakValueDictionary()


class Shape:
    """What alike runs have in common. It is one object for all of them, so it can hold their cached passes."""


@dataclass(frozen=True)
class ShapedRun:
    """A run's shape, and its terms in the order in which those of any run of that shape correspond to them."""

    shape: Shape
    terms: list[Term]


@dataclass(frozen=True, eq=False)
class AlikeRuns:
    """Runs of one shape. The first stands for all."""

    runs: tuple[ChainRun, ...]

    def counterparts(self, term: Term) -> Sequence[Term]:
        """For a term of the first run, that of each run. If they all have the same, it is given just once."""
        return self._differing.get(term) or (term,)

    @cached_property
    def _differing(self) -> dict[Term, tuple[Term, ...]]:
        if len(self.runs) == 1:
            return {}
        by_position = zip(*(find_shape(run).terms for run in self.runs), strict=True)
        return {terms[0]: terms for terms in by_position if terms.count(terms[0]) < len(terms)}


def is_leaf(term: Term) -> bool:
    """Whether a shape leaves the term open: it depends on the inputs alone, or on the stage alone."""
    dependencies = term.flags & DEPENDENCIES
    return not dependencies or (dependencies == STAGE and not term.inputs)


def find_shape(run: ChainRun) -> ShapedRun:
    """The run's shape and terms."""
    return _find_shape(run.chain, run.reachable, run.entry_points)


@cached_in_owner(keep=2, spare=512)
def _find_shape(chain: Chain, reachable: tuple[int, ...], entry_points: tuple[EntryPoint, ...]) -> ShapedRun:
    numbers: dict[Term, int] = {}
    descriptions: list[Hashable] = []

    def is_known(term: Term) -> bool:
        if term not in numbers and is_leaf(term):
            add(term, _describe_leaf(term))
        return term in numbers

    def add(term: Term, description: Hashable) -> None:
        numbers[term] = len(descriptions)
        descriptions.append(description)

    def number(term: Term) -> int:
        for part in () if term in numbers else bottom_up([term], is_known):
            add(part, (describe_operation(part), *[numbers[argument] for argument in part.args]))
        return numbers[term]

    def describe(part: Any) -> Any:
        kind = type(part)
        if kind is Constraint:  # a span is one object wherever its line is lowered, and is slow to hash
            return part.domain, id(part.span), number(part.term)
        if kind in _TERM_CLASSES:
            return number(part)
        if kind in _READ_FIELDS:
            part = _READ_FIELDS[kind](part)
        elif not isinstance(part, tuple):
            return part
        return tuple([item if not item or type(item) is int else describe(item) for item in part])

    key = describe((chain, entry_points)), reachable, tuple(descriptions)
    return ShapedRun(_SHAPES.setdefault(key, Shape()), list(numbers))


def _describe_leaf(term: Term) -> Hashable:
    """A plan leaves out what is multiplied by 0 or 1, and a table's column is no number."""
    return term if isinstance(term, t.ColumnTerm) or term.equals(0) or term.equals(1) else term.flags


def describe_operation(term: Term) -> Hashable:
    """All that a term is, besides its arguments."""
    if isinstance(term, t.CallTerm):
        return term.op
    if isinstance(term, t.RunningSumTerm):
        return t.RunningSumTerm, term.args[1]  # the runs must agree on the stage up to which it is summed
    return type(term).__name__, tuple(getattr(term, name) for name in term.__match_args__[1:])
