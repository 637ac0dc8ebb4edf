"""Lower a model again, so that its terms tell which curves they read, and what those are called.

A let is bound once for all arms that share it, so a hook alone cannot tell which arms read a curve. The marks
therefore stay in the terms: each curve is wrapped in its name, and each reading in a `NamedTerm`.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from sojourn.compiler.binding.clocks import CURVE_CYCLE
from sojourn.compiler.binding.observer import LoweringObserver, Reference
from sojourn.compiler.binding.scope import TraitDraw
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Span
from sojourn.grammar.printer import print_formula
from sojourn.runtime.ir.curve_kinds import CURVE_READINGS
from sojourn.runtime.ir.term_factory import Terms
from sojourn.runtime.ir.terms import TUNNEL, CurveTerm, NamedTerm, Term, bottom_up
from sojourn.runtime.passes.curves import parts_of


class Reading(NamedTuple):
    """A curve as a formula or a branch reads it."""

    curve: Term
    cycle_length: Term | None  # None if the curve does not follow the cycles
    since_entry: bool


class CurveObserver(LoweringObserver):
    """Names each curve by its let, or by its text, and marks the terms that read one."""

    def __init__(self) -> None:
        super().__init__(Terms())
        self.spans: dict[str, Span] = {}  # where each name was first seen
        self._pending: Reading | None = None
        self._marks: dict[Reading, str] = {}
        self._marked: dict[Term, Reading] = {}
        self._within: dict[Term, tuple[Reading, ...]] = {}

    def after_definition(self, reference: Reference, term: Term) -> Term:
        name, within = reference.name.name, reference.context.within
        if name == CURVE_CYCLE and self._pending:
            self._pending = self._pending._replace(cycle_length=term)
        # In `let os = hazard_ratio(os, hr)`, the second `os` is not what that name means here.
        is_hidden = within is not None and within.name.name == name
        if not isinstance(term, CurveTerm) or reference.arguments or is_hidden:
            return term
        return self._named(term, name, reference.definition.name.span)

    def before_reading(self, function: str, args: Sequence[Term]) -> None:
        if not function.startswith("cycle_hazard"):  # those of `at curve`, which `Step.hazard` tells
            self._pending = Reading(args[0], None, any(time.flags & TUNNEL for time in args[1:]))

    def after_expression(self, formula: s.Formula, term: Term) -> Term:
        if isinstance(formula, s.Call) and isinstance(term, CurveTerm):
            return self._named(term, print_formula(formula), formula.span)
        reads = isinstance(formula, s.Call) and formula.function.name in CURVE_READINGS
        if self._pending and (reads or isinstance(formula, TraitDraw)):
            reading, self._pending = self._pending, None
            term = self.terms.intern(NamedTerm, (term,), self._marks.setdefault(reading, str(len(self._marks))))
            self._marked[term] = reading
        return term

    @property
    def readings(self) -> list[Reading]:
        """All that formulas have read so far."""
        return list(self._marks)

    def readings_in(self, terms: Iterable[Term]) -> list[Reading]:
        """All that these terms read."""
        roots = list(terms)
        for term in bottom_up(roots, self._within.__contains__):
            found = [reading for argument in term.args for reading in self._within[argument]]
            self._within[term] = tuple(dict.fromkeys([*found, *filter(None, [self._marked.get(term)])]))
        return list(dict.fromkeys(reading for root in roots for reading in self._within[root]))

    def _named(self, curve: Term, name: str, span: Span) -> Term:
        self.spans.setdefault(name, span)
        return self.terms.curve("named", curve, name=name)


def is_text(name: str) -> bool:
    """Whether a curve is called by its text, rather than by a let."""
    return "(" in name


def named_curves(curve: Term) -> Iterator[CurveTerm]:
    """What a reading shows: the curve that it reads, and the lets that this is built from."""
    yield from (part for part in parts_of(curve) if part.kind == "named" and (part is curve or not is_text(part.name)))


def without_names(curve: Term) -> CurveTerm:
    """The curve behind its outer names."""
    while isinstance(curve, CurveTerm) and curve.kind == "named":
        curve = curve.args[0]
    assert isinstance(curve, CurveTerm)
    return curve
