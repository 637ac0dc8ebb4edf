"""Hooks for those who lower a model again to learn more about it than its Program tells.

The symbolic arms keep names in formulas, the workbook gives each let a cell, and the language server notes the values
of one place in the text. Each passes a `LoweringObserver` to the `Binder`, mostly by `lower_observed`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from sojourn.compiler.binding.scope import CacheEntry, Context, Definition
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Span
from sojourn.runtime.ir.constraints import Constraint
from sojourn.runtime.ir.term_factory import Terms
from sojourn.runtime.ir.terms import Term

Parts = tuple[tuple[Span, Term], ...]  # the names, calls and look-ups written in a formula, each with its value


@dataclass(frozen=True, slots=True)
class Reference:
    """One use of a name in a formula, and the definition that it resolved to."""

    name: s.Name
    definition: Definition
    arguments: tuple[Term, ...]  # if it calls a function
    context: Context
    branch_dependent: bool  # whether a branch on the way redefines it, or anything that it reads
    cached: CacheEntry | None  # for a let: the same object at every use that shares one binding of its formula


class LoweringObserver:
    """Sees a model being lowered, and may replace its terms. Each hook does nothing until it is overridden."""

    # Whether a subtree's argument may be bound once for several uses, and chains with equal terms may be merged.
    allows_sharing = True

    def __init__(self, terms: Terms) -> None:
        self.terms = terms  # the lowering makes its terms here too

    def before_definition(self) -> None:
        """A definition is about to be read. Calls nest, and `after_definition` ends each."""

    def after_definition(self, reference: Reference, term: Term) -> Term:
        """A definition was read. Returns the term to use, which may wrap `term` under its name."""
        return term

    def before_count(self, call: s.Call) -> Term | None:
        """`count(…)` or `paid_…(…)` is about to be bound. Returns a term to use in its place, or None."""
        return None

    def before_reading(self, function: str, args: Sequence[Term]) -> Term | None:
        """A curve, the first of `args`, is about to be read, as by `survival`. Returns a term to use, or None."""
        return None

    def before_reduction(self, reduction: s.Reduction) -> Term | None:
        """A sum or product is about to be unrolled. Returns a term to use in its place, or None."""
        return None

    def after_reduction(self, limits: Sequence[Term], term: Term) -> Term:
        """A sum or product was unrolled, between these limits if it has any. Returns the term to use."""
        return term

    def after_expression(self, formula: s.Formula, term: Term) -> Term:
        """A formula was bound, or any part of one, or of a let that it reads. Returns the term to use."""
        return term

    def after_formula(self, formula: s.Formula, term: Term, parts: Parts) -> Parts:
        """A whole formula of a line was bound. Returns the parts that its constraint is to carry, if it gets one."""
        return parts

    def extra_constraints(self) -> list[Constraint]:
        """Constraints to add to the step being walked. Asked for before payoffs are bound, and after probabilities."""
        return []
