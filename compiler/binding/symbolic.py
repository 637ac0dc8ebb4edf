"""Formulas as a modeller reads them: bound only as far as needed, with the model's own names left in."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction

from sojourn.compiler.binding.observer import LoweringObserver, Reference
from sojourn.grammar import syntax as s
from sojourn.grammar.printer import print_formula
from sojourn.runtime.ir.functions import FUNCTIONS
from sojourn.runtime.ir.terms import Term, bottom_up

_MOST_PARTS = 2000


class SymbolicObserver(LoweringObserver):
    """Keeps each name, unless a branch on the way gives it, or what it reads, another meaning."""

    def after_definition(self, reference: Reference, term: Term) -> Term:
        """The name in place of its value, wherever a reader would take it to mean that value."""
        name = reference.name.name
        shadowed = reference.context.scope.find(name) is not reference.definition
        internal = " " in name  # such as a tracker's limit
        if reference.branch_dependent or shadowed or internal or (name == "_cycle_length" and term.op == "number"):
            return term
        return self.terms.make("name", reference.arguments, name)

    def before_count(self, call: s.Call) -> Term:
        """The call as it was written."""
        return self.terms.make("name", (), print_formula(call))


def print_term(term: Term) -> str:
    """A term that shares much would be endless as text, so that is given as `…`."""
    formulas: dict[Term, s.Formula] = {}
    sizes: dict[Term, int] = {}
    for part in bottom_up([term]):
        sizes[part] = 1 + sum(sizes[argument] for argument in part.args)
        if sizes[part] > _MOST_PARTS:
            return "…"
        formulas[part] = _formula(part, [formulas[argument] for argument in part.args])
    return print_formula(formulas[term])


def print_polynomial(monomials: Sequence[tuple[Fraction, list[tuple[Term, int]]]]) -> str:
    """With the constant first, as in `1.1431 - d_nor`."""
    total: s.Formula | None = None
    for coefficient, factors in sorted(monomials, key=lambda monomial: len(monomial[1])):
        parts: list[s.Formula] = [s.Number(abs(coefficient))] * (abs(coefficient) != 1 or not factors)
        for factor, power in factors:
            base = s.Name(print_term(factor))
            base = base if factor.op in ("name", "cell") or factor.op in FUNCTIONS else s.Name(f"({base.name})")
            parts.append(base if power == 1 else s.Operation(("^",), (base, s.Number(Fraction(power)))))
        product = s.Operation(("*",) * (len(parts) - 1), tuple(parts)) if parts[1:] else parts[0]
        if total is None:
            total = product if coefficient > 0 else s.Operation(("-",), (product,))
        else:
            total = s.Operation(("+" if coefficient > 0 else "-",), (total, product))
    return print_formula(total or s.Number(Fraction(0)))


def _call(name: str, arguments: Sequence[s.Formula]) -> s.Formula:
    function = FUNCTIONS.get(name)
    if (
        function
        and function.defaults
        and arguments[-1] == s.Number(Fraction(function.defaults[function.parameters[-1]]))
    ):
        arguments = arguments[:-1]
    return s.Call(s.Name(name), tuple(arguments))


def _run(formula: s.Formula, operators: tuple[str, str]) -> tuple[tuple[str, ...], tuple[s.Formula, ...]]:
    if isinstance(formula, s.Operation) and len(formula.operands) > 1 and formula.operators[0] in operators:
        return formula.operators, formula.operands
    return (), (formula,)


def _joined(op: str, left: s.Formula, right: s.Formula) -> s.Formula:
    """`a + (b - c)` reads better as `a + b - c`, and so for products."""
    family = ("+", "-") if op in "+-" else ("*", "/")
    before, first = _run(left, family)
    after, second = _run(right, family) if op == family[0] else ((), (right,))
    return s.Operation((*before, op, *after), (*first, *second))


def _formula(term: Term, args: list[s.Formula]) -> s.Formula:
    match term.op:
        case "number":
            return s.Number(term.data)
        case "text":
            return s.Text(term.data[1])
        case "name":
            return s.Call(s.Name(term.data), tuple(args)) if args else s.Name(term.data)
        case "tracker" | "trait":
            return s.Name(term.data[-1])
        case "within":
            return _call("min", [_call("max", args[:2]), args[2]])
        case "or_else" | "row" | "between":
            return args[0]
        case "column":
            return s.Name(f"{term.data.table}.{term.data.name}")
        case "cell" if isinstance(args[0], s.Name):
            return s.Lookup(args[0], (args[1],))
        case "rest":
            signs, operands = _run(args[0], ("+", "-"))
            flipped = ("-", *("-" if sign == "+" else "+" for sign in signs))
            return s.Operation(flipped, (s.Number(Fraction(1)), *operands))
        case "hazard_share":
            return s.Operation(("/",), (_call("rate_to_prob", args), args[0]))
        case "+" | "-" | "*" | "/":
            return _joined(term.op, *args)
        case _ if term.op in FUNCTIONS:
            return _call(term.op, args)
        case _ if args:
            return s.Operation(("-" if term.op == "negate" else term.op,), tuple(args))
    return s.Name("?")
