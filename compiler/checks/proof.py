"""Prove with sympy that a sum is 1 for all values.

Each input, clock, look-up and call is an opaque symbol. The sum is then a ratio of polynomials over exact fractions,
and it is 1 if they are equal. sympy's `simplify` is not used, as its time has no bound. The budgets count terms, not
seconds, so a verdict is the same on every machine. A failed proof refutes nothing: the numbers then decide.
"""

from collections.abc import Mapping
from fractions import Fraction
from functools import cache
from typing import Any

from sympy import QQ
from sympy.polys.rings import ring

from sojourn.runtime.ir import functions as fn
from sojourn.runtime.ir.functions import Function
from sojourn.runtime.ir.inputs import Inputs
from sojourn.runtime.ir.operators import Op
from sojourn.runtime.ir.term_factory import Terms
from sojourn.runtime.ir.terms import CallTerm, InputTerm, NumberTerm, Term, bottom_up

_MAX_SYMBOLS = 256
_MAX_PRODUCTS = 50_000
_MAX_CASES = 64
_ARITHMETIC = (Op.ADD, Op.SUBTRACT, Op.MULTIPLY, Op.DIVIDE, Op.NEGATE, Op.REST, Op.POWER)
_OPPOSITES = {Op.GREATER_EQUAL: Op.LESS, Op.GREATER: Op.LESS_EQUAL, Op.NOT_EQUAL: Op.EQUAL}


class _OverBudgetError(Exception):
    pass


@cache
def _ring(size: int) -> Any:
    return ring([f"x{index}" for index in range(size)], QQ)[0]


class Prover:
    """Decides which sums of probabilities need no check when the model runs."""

    def __init__(self, terms: Terms, derived: Mapping[int, Term]) -> None:
        self._terms = terms
        self._derived = derived  # the formula of each input that only follows others: see `find_identities`
        self._verdicts: dict[Term, bool] = {}

    def proves(self, total: Term) -> bool:
        """Whether the sum is 1 for all values. False also if the proof passes its budget."""
        if total not in self._verdicts:
            try:
                self._verdicts[total] = self._prove_by_cases(total)
            except _OverBudgetError:
                self._verdicts[total] = False
        return self._verdicts[total]

    def expand(self, total: Term) -> list[tuple[Fraction, list[tuple[Term, int]]]] | None:
        """The sum with like terms collected: each coefficient with its factors and their powers."""
        try:
            numerator, denominator, symbols = self._to_ratio(total)
        except _OverBudgetError:
            return None
        if len(denominator) < 20:
            numerator, denominator = numerator.cancel(denominator)
        if not denominator.is_ground or not denominator:
            return None
        return [
            (Fraction(int(c.numerator), int(c.denominator)), [(symbols[i], k) for i, k in enumerate(powers) if k])
            for powers, c in (numerator / denominator.LC).terms()
        ]

    def _prove_by_cases(self, total: Term) -> bool:
        """Prove the sum, splitting it into cases on each condition that does not cancel out."""
        pending, cases = [self._rewrite(total, {})], 1
        while pending:
            term = pending.pop()
            numerator, denominator, symbols = self._to_ratio(term)
            if numerator == denominator and denominator:
                continue
            left = numerator - denominator
            remaining = [symbol for index, symbol in enumerate(symbols) if left.degree(index) > 0]
            split = next(filter(None, map(self._find_case_split, remaining)), None)
            if split is None or (cases := cases + len(split[1]) - 1) > _MAX_CASES:
                return False
            pending += [self._rewrite(term, {split[0]: value}) for value in split[1]]
        return True

    def _find_case_split(self, symbol: Term) -> tuple[Term, range] | None:
        """A condition that the symbol depends on, and the values that it can take."""
        if symbol.op in (Op.LESS, Op.LESS_EQUAL, Op.EQUAL):
            return symbol, range(2)
        if symbol.op is fn.CHOOSE:
            return symbol.args[0], range(1, len(symbol.args))
        return None

    def _rewrite(self, total: Term, cases: Mapping[Term, int]) -> Term:
        """The term with these values assumed for conditions, and the others as arithmetic on `<`, `<=` and `==`."""
        terms = self._terms
        new: dict[Term, Term] = {}
        roots = [total]
        for root in roots:  # a derived param's formula must be rewritten before the sum that reads it
            inputs = (t.index for t in bottom_up([root]) if isinstance(t, InputTerm) and t.index in self._derived)
            roots += [self._derived[index] for index in inputs][: max(0, _MAX_SYMBOLS - len(roots))]
        for term in bottom_up(reversed(roots)):
            args = [new[argument] for argument in term.args]
            if term in cases:
                new[term] = terms.number(cases[term])
            elif isinstance(term, InputTerm) and term.index in self._derived:
                new[term] = new.get(self._derived[term.index], term)
            elif isinstance(term, CallTerm):
                new[term] = self._as_arithmetic(term.op, args)
            else:
                new[term] = terms.with_args(term, tuple(args)) if args else term
        return new[total]

    def _as_arithmetic(self, op: Op | Function, args: list[Term]) -> Term:
        """Apply an operation, with logic and `if` written as arithmetic on 0 and 1."""
        terms = self._terms

        def negated(term: Term) -> Term:
            return terms.apply(Op.SUBTRACT, terms.one, term)

        def truth(term: Term) -> Term:
            return term if _is_condition(term) else negated(terms.apply(Op.EQUAL, term, terms.zero))

        if isinstance(op, Op) and op in _OPPOSITES:
            return negated(terms.apply(_OPPOSITES[op], *args))
        if op is Op.NOT:
            return negated(truth(args[0]))
        if op is Op.AND:
            return terms.apply(Op.MULTIPLY, truth(args[0]), truth(args[1]))
        if op is Op.OR:
            return negated(terms.apply(Op.MULTIPLY, negated(truth(args[0])), negated(truth(args[1]))))
        if op is fn.IF and not args[1].is_text:
            taken = truth(args[0])
            then = terms.apply(Op.MULTIPLY, taken, args[1])
            return terms.apply(Op.ADD, then, terms.apply(Op.MULTIPLY, negated(taken), args[2]))
        return terms.apply(op, *args)

    def _to_ratio(self, total: Term) -> tuple[Any, Any, list[Term]]:
        """The numerator, the denominator, and the term that each symbol stands for."""
        parts = list(bottom_up([total], _is_opaque))
        symbols = list(dict.fromkeys(a for term in parts for a in term.args if _is_opaque(a))) if parts else [total]
        if len(symbols) > _MAX_SYMBOLS:
            raise _OverBudgetError
        field = _ring(1 << max(2, (len(symbols) - 1).bit_length()))
        one, budget = field.one, _MAX_PRODUCTS

        def times(a: Any, b: Any) -> Any:
            nonlocal budget
            budget -= len(a) * len(b)
            if budget < 0:
                raise _OverBudgetError
            return a * b

        ratios = {symbol: (generator, one) for symbol, generator in zip(symbols, field.gens, strict=False)}
        for term in parts:
            if isinstance(term, NumberTerm):
                ratios[term] = (field(QQ(term.value.numerator, term.value.denominator)), one)
                continue
            (a, b), (c, d) = ratios[term.args[0]], ratios[term.args[-1]]
            if term.op in (Op.ADD, Op.SUBTRACT):
                c = c if term.op is Op.ADD else -c
                ratios[term] = (a + c, b) if b == d else (times(a, d) + times(c, b), times(b, d))
            elif term.op in (Op.MULTIPLY, Op.DIVIDE):
                ratios[term] = (times(a, c), times(b, d)) if term.op is Op.MULTIPLY else (times(a, d), times(b, c))
            elif term.op is Op.POWER and isinstance(exponent := term.args[1], NumberTerm):
                top = bottom = one
                for _ in range(abs(int(exponent.value))):
                    top, bottom = times(top, a), times(bottom, b)
                ratios[term] = (top, bottom) if exponent.value > 0 else (bottom, top)
            elif term.op is Op.NEGATE:
                ratios[term] = (-a, b)
            else:
                assert term.op is Op.REST, "any other term is opaque"
                ratios[term] = (b - a, b)
        return *ratios[total], symbols


def _is_opaque(term: Term) -> bool:
    if term.op is Op.POWER:
        exponent = term.args[1]
        return not (isinstance(exponent, NumberTerm) and exponent.value in range(-16, 17))
    return not isinstance(term, NumberTerm) and term.op not in _ARITHMETIC


def _is_condition(term: Term) -> bool:
    """Whether a rewritten term is surely 0 or 1."""
    stack = [term]
    while stack:
        term = stack.pop()
        if term.op is Op.MULTIPLY:
            stack += term.args
        elif term.op is Op.SUBTRACT and term.args[0].equals(1):
            stack.append(term.args[1])
        elif term.op not in (Op.LESS, Op.LESS_EQUAL, Op.EQUAL) and not term.equals(0) and not term.equals(1):
            return False
    return True


def find_identities(terms: Terms, inputs: Inputs) -> dict[int, Term]:
    """What the prover may assume: a param that nothing varies follows its formula, and a Dirichlet sums to 1."""
    derived = {}
    for index, entry in enumerate(inputs.inputs):
        if entry.value.inputs and not inputs.has_range(index):
            derived[index] = entry.value
    for joint in inputs.joints:
        if joint.kind == "dirichlet":
            others = terms.total(terms.input(member) for member in joint.members[:-1])
            derived[joint.members[-1]] = terms.apply(Op.SUBTRACT, terms.one, others)
    return derived
