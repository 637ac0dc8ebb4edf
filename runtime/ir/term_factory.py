"""Create terms, so that equal ones are one object, and fold the arithmetic of constants."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from fractions import Fraction
from typing import ParamSpec

import numpy as np

from sojourn.grammar.diagnostics import Diagnostic, ModelError, error
from sojourn.runtime.ir import functions as fn
from sojourn.runtime.ir.functions import Function
from sojourn.runtime.ir.operators import Op
from sojourn.runtime.ir.table_curves import TableAxis
from sojourn.runtime.ir.terms import (
    CallTerm,
    CurveTerm,
    EmptyTerm,
    FaultTerm,
    InputTerm,
    NumberTerm,
    StageTerm,
    SymbolTerm,
    Term,
    TextTerm,
    TunnelTerm,
)

MAX_TERMS = 2_000_000
_TERMS_PER_MEMBER = 50
_MAX_EXACT_BITS = 400
_Fields = ParamSpec("_Fields")


class Terms:
    """Creates the terms of one model, each only once, and folds the arithmetic of constants exactly."""

    def __init__(self, texts: Iterable[str] = ()) -> None:
        """The `texts` take the first codes, in their order."""
        self._interned: dict[Hashable, Term] = {}
        self._numbers: dict[tuple[int, int], Term] = {}
        self._text_codes = {text: code for code, text in enumerate(texts)}
        self.members = 0  # the arms that families make, each of which adds to the limit on terms
        self.zero, self.one = self.number(0), self.number(1)
        self.stage = self.intern(StageTerm, ())
        self.tunnel = self.intern(TunnelTerm, ())

    def __iter__(self) -> Iterator[Term]:
        """Every term, after its arguments."""
        return iter(self._interned.values())

    def __len__(self) -> int:
        return len(self._interned)

    @property
    def texts(self) -> list[str]:
        """The strings that have codes, in the order of those."""
        return list(self._text_codes)

    def intern(self, kind: Callable[_Fields, Term], /, *fields: _Fields.args, **named: _Fields.kwargs) -> Term:
        """The one term of this class with these fields, given by position: `intern(RowTerm, (key,), table)`."""
        assert not named
        key = (kind, fields)
        term = self._interned.get(key)
        if term is None:
            if len(self._interned) >= (limit := MAX_TERMS + _TERMS_PER_MEMBER * self.members):
                hint = "Look for a function that calls others many times over."
                hint += " Or give the families fewer members." if self.members else ""
                raise ModelError(
                    error("limit", f"The formulas come to more than the limit of {limit:,} steps.", hint=hint)
                )
            term = self._interned[key] = kind(*fields, **named)
        return term

    def with_args(self, term: Term, args: tuple[Term, ...]) -> Term:
        """The same term on other arguments. Unlike `apply`, it folds nothing."""
        return self.intern(type(term), args, *(getattr(term, name) for name in term.__match_args__[1:]))

    def number(self, value: Fraction | int) -> Term:
        """A constant."""
        ratio = value.as_integer_ratio()  # hashing a fraction is slow
        if ratio not in self._numbers:
            self._numbers[ratio] = self.intern(NumberTerm, (), Fraction(value))
        return self._numbers[ratio]

    def code(self, string: str) -> int:
        """The number that stands for this string, in terms and in a table's keys."""
        return self._text_codes.setdefault(string, len(self._text_codes))

    def text(self, string: str) -> Term:
        """A quoted string."""
        return self.intern(TextTerm, (), self.code(string), string)

    def input(self, index: int) -> Term:
        """The term that reads the input of this index."""
        return self.intern(InputTerm, (), index)

    def curve(
        self, kind: str, *args: Term, unit: Fraction = Fraction(1), axis: TableAxis | None = None, name: str = ""
    ) -> Term:
        """A survival curve."""
        return self.intern(CurveTerm, args, kind, unit, axis, name)

    def empty(self) -> Term:
        """The term for a missing number, which is computed as NaN."""
        return self.intern(EmptyTerm, ())

    def fault(self, diagnostic: Diagnostic | None) -> Term:
        """A stand-in for a formula with this error, or with one that has been reported already."""
        return self.intern(FaultTerm, (), diagnostic)

    def total(self, terms: Iterable[Term]) -> Term:
        """The sum, from left to right."""
        total = self.zero
        for term in terms:
            total = term if total is self.zero else self.apply(Op.ADD, total, term)
        return total

    def apply(self, op: Op | Function, *args: Term) -> Term:
        """An operator or a function of these arguments, simplified where that changes no result."""
        if type(args[0]) is NumberTerm:
            values = [argument.value for argument in args if type(argument) is NumberTerm]
            if len(values) == len(args) and (value := _fold(op, values)) is not None:
                return self.number(value)
        return self._simplify(op, args) or self.intern(CallTerm, args, op)

    def _simplify(self, op: Op | Function, args: tuple[Term, ...]) -> Term | None:
        first, last = args[0], args[-1]
        if type(first) is CallTerm and type(last) is not NumberTerm:  # as most are
            return first if op is first.op is Op.OR_ELSE else None
        if isinstance(first, TextTerm) and isinstance(last, TextTerm) and op in (Op.EQUAL, Op.NOT_EQUAL):
            return self.number((first is last) == (op is Op.EQUAL))
        if op is fn.IF and isinstance(first, NumberTerm):
            return args[1] if first.value else last
        if op is fn.CHOOSE and isinstance(first, NumberTerm) and first.value in range(1, len(args)):
            return args[int(first.value)]
        if last is self.zero and op in (Op.ADD, Op.SUBTRACT):
            return first
        if last is self.one and op in (Op.MULTIPLY, Op.DIVIDE, Op.POWER):
            return first
        if (first is self.zero and op is Op.ADD) or (first is self.one and op is Op.MULTIPLY):
            return last
        # Zero times a fault is a fault, so only what is surely finite may vanish.
        if self.zero in args and op is Op.MULTIPLY and _is_surely_finite(first) and _is_surely_finite(last):
            return self.zero
        if op is Op.OR_ELSE and (isinstance(first, (NumberTerm, InputTerm)) or first.op is Op.OR_ELSE):
            return first
        return None


def _is_surely_finite(term: Term) -> bool:
    return isinstance(term, (NumberTerm, InputTerm, StageTerm, SymbolTerm)) or term.op is Op.OR_ELSE


def _fold(op: Op | Function, values: list[Fraction]) -> Fraction | None:
    """The exact result, or None if there is none or it is a fault."""
    function = op if isinstance(op, Function) else op.value
    try:
        if function.exact:
            result = function.exact(*values)
        elif op is Op.POWER and values[1].denominator == 1 and abs(values[1]) <= 64:
            result = values[0] ** int(values[1])
        elif function.discrete:
            with np.errstate(all="ignore"):
                result = Fraction(repr(float(function.compute(*(np.float64(value) for value in values)))))
        else:
            return None
        rough = float(result)
    except (ArithmeticError, ValueError):
        return None
    return result if result.denominator.bit_length() <= _MAX_EXACT_BITS else Fraction(rough)
