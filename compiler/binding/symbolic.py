"""Symbolic terms, which keep the model's own names, and their text for matrices, diagrams and messages."""

from collections.abc import Sequence
from fractions import Fraction

from sojourn.compiler.binding.observer import LoweringObserver, Reference
from sojourn.grammar import syntax as s
from sojourn.grammar.printer import print_formula
from sojourn.runtime.ir.functions import Function
from sojourn.runtime.ir.printer import print_term
from sojourn.runtime.ir.terms import CellTerm, NumberTerm, SymbolTerm, Term


class SymbolicObserver(LoweringObserver):
    """Keeps each name, unless a branch on the way gives it, or what it reads, another meaning."""

    def after_definition(self, reference: Reference, term: Term) -> Term:
        """The name in place of its value, wherever a reader would take it to mean that value."""
        name = reference.name.name
        shadowed = reference.context.scope.find(name) is not reference.definition
        internal = " " in name  # such as a tracker's limit
        fixed_cycle = name == "_cycle_length" and isinstance(term, NumberTerm)
        if reference.branch_dependent or shadowed or internal or fixed_cycle:
            return term
        return self.terms.intern(SymbolTerm, reference.arguments, name)

    def before_count(self, call: s.Call) -> Term:
        """The call as it was written."""
        return self.terms.intern(SymbolTerm, (), print_formula(call))


def print_polynomial(monomials: Sequence[tuple[Fraction, list[tuple[Term, int]]]]) -> str:
    """A sum of monomials as a formula, with the constant first, as in `1.1431 - d_nor`."""
    total: s.Formula | None = None
    for coefficient, factors in sorted(monomials, key=lambda monomial: len(monomial[1])):
        parts: list[s.Formula] = []
        if abs(coefficient) != 1 or not factors:
            parts.append(s.Number(abs(coefficient)))
        for factor, power in factors:
            base = s.Name(print_term(factor))
            if not isinstance(factor, (SymbolTerm, CellTerm)) and not isinstance(factor.op, Function):
                base = s.Name(f"({base.name})")
            parts.append(base if power == 1 else s.Operation(("^",), (base, s.Number(Fraction(power)))))
        product = s.Operation(("*",) * (len(parts) - 1), tuple(parts)) if len(parts) > 1 else parts[0]
        if total is None:
            total = product if coefficient > 0 else s.Operation(("-",), (product,))
        else:
            total = s.Operation(("+" if coefficient > 0 else "-",), (total, product))
    return print_formula(total or s.Number(Fraction(0)))
