"""Print terms as formulas."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import assert_never

from sojourn.grammar import syntax as s
from sojourn.grammar.printer import print_formula
from sojourn.runtime.ir import functions as fn
from sojourn.runtime.ir.functions import Function
from sojourn.runtime.ir.operators import INTERNAL_OPS, Op
from sojourn.runtime.ir.terms import (
    CallTerm,
    CellTerm,
    ColumnTerm,
    CountTerm,
    EmptyTerm,
    FaultTerm,
    InputTerm,
    MeanTerm,
    NamedTerm,
    NumberTerm,
    PaidTerm,
    RandomTerm,
    RowTerm,
    RunningProductTerm,
    StageTerm,
    SymbolTerm,
    Term,
    TextTerm,
    TrackerTerm,
    TraitTerm,
    TunnelTerm,
    bottom_up,
)

_MAX_PARTS = 2000


def print_term(term: Term) -> str:
    """The term as a modeller would write it. One that shares so much that its text would be endless is `…`."""
    formulas: dict[Term, s.Formula] = {}
    sizes: dict[Term, int] = {}
    for part in bottom_up([term]):
        sizes[part] = 1 + sum(sizes[argument] for argument in part.args)
        if sizes[part] > _MAX_PARTS:
            return "…"
        formulas[part] = _as_written(part, [formulas[argument] for argument in part.args])
    return print_formula(formulas[term])


def _as_written(term: Term, args: Sequence[s.Formula]) -> s.Formula:
    """As `to_formula`, but what only the compiler knows of is hidden, or put in the modeller's words."""
    if isinstance(term, TraitTerm):
        return s.Name(term.name)
    if isinstance(term, RowTerm):
        return args[0]
    match term.op:
        case Op.OR_ELSE | Op.BETWEEN:
            return args[0]
        case Op.WITHIN:
            return _call(fn.MIN, [_call(fn.MAX, args[:2]), args[2]])
        case Op.HAZARD_SHARE:
            return s.Operation(("/",), (_call(fn.RATE_TO_PROB, args), args[0]))
        case Op.REST:
            signs, operands = _flatten(args[0], ("+", "-"))
            flipped = ("-", *("-" if sign == "+" else "+" for sign in signs))
            return s.Operation(flipped, (s.Number(Fraction(1)), *operands))
        case Op.ADD | Op.SUBTRACT | Op.MULTIPLY | Op.DIVIDE:
            return _join(term.op.value.name, *args)
    return to_formula(term, args)


def to_formula(term: Term, args: Sequence[s.Formula]) -> s.Formula:
    """The syntax of one term, given that of its arguments. What the language has no syntax for looks like a call."""
    match term:
        case CallTerm():
            if isinstance(term.op, Function) or term.op in INTERNAL_OPS:
                return _call(term.function, args)
            return s.Operation(("-" if term.op is Op.NEGATE else term.function.name,), tuple(args))
        case NumberTerm():
            return s.Number(term.value)
        case TextTerm():
            return s.Text(term.string)
        case InputTerm():
            return _named(f"input[{term.index}]")
        case StageTerm():
            return _named("_stage")
        case TunnelTerm():
            return _named("_tunnel")
        case TrackerTerm() | SymbolTerm() | NamedTerm():
            return _named(term.name, args)
        case RandomTerm():
            return _named(f"random[{term.trait}{' each cycle' if term.each_cycle else ''}]")
        case TraitTerm():
            return _named(f"{term.family}_quantile", args, term.form)
        case MeanTerm():
            return _named(f"{term.family}_mean", args, term.form)
        case CountTerm():
            return _named(f"count{list(term.states)}")
        case PaidTerm():
            return _named(f"paid[{term.payoff}]")
        case RunningProductTerm():
            return _named("running_product", args)
        case RowTerm():
            return _named(f"{term.table.name}.row", args)
        case ColumnTerm():
            return _named(f"{term.column.table}.{term.column.name}")
        case CellTerm():
            return s.Lookup(s.Name(print_formula(args[0])), (args[1],))
        case EmptyTerm() | FaultTerm():
            return _named("?")
        case _:
            assert_never(term)


def _named(name: str, args: Sequence[s.Formula] = (), keywords: Sequence[str] = ()) -> s.Formula:
    """A name, or a call if there are arguments. `keywords` name the last of them."""
    return s.Call(s.Name(name), tuple(args), tuple(map(s.Name, keywords))) if args else s.Name(name)


def _call(function: Function, args: Sequence[s.Formula]) -> s.Formula:
    """A last argument that has its default value is left out."""
    default = function.defaults.get(function.parameters[-1])
    if default is not None and args[-1] == s.Number(Fraction(default)):
        args = args[:-1]
    return _named(function.name, args)


def _flatten(formula: s.Formula, operators: tuple[str, str]) -> tuple[tuple[str, ...], tuple[s.Formula, ...]]:
    """The operators and operands of a run of these operators, such as `a + b - c`. Anything else is one operand."""
    if isinstance(formula, s.Operation) and len(formula.operands) > 1 and formula.operators[0] in operators:
        return formula.operators, formula.operands
    return (), (formula,)


def _join(sign: str, left: s.Formula, right: s.Formula) -> s.Formula:
    """`a + (b - c)` reads better as `a + b - c`, and so for products."""
    family = ("+", "-") if sign in "+-" else ("*", "/")
    before, first = _flatten(left, family)
    after, second = _flatten(right, family) if sign == family[0] else ((), (right,))
    return s.Operation((*before, sign, *after), (*first, *second))
