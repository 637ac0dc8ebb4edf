"""Terms: formulas with every name resolved. They are immutable and shared, so equal formulas are computed once."""

from __future__ import annotations

import operator
from collections.abc import Callable, Hashable, Iterable, Iterator
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np

from sojourn.grammar.diagnostics import Diagnostic, ModelError, error
from sojourn.runtime.ir.functions import OPERATIONS

# What a term depends on, besides the inputs. It is computed only as often as that changes.
STAGE, PERSON, PEOPLE = 1, 2, 4
CLOCKS = STAGE | PERSON | PEOPLE
BROKEN = 8
# What it reads of the PERSON, besides trackers: the time in the state, and the draws behind traits.
TUNNEL, LUCK = 16, 32

MOST_TERMS = 2_000_000
_EXACT_BITS = 400
_FINITE = {"number", "input", "or_else", "stage", "name"}
_ARITHMETIC: dict[str, Callable[..., Fraction]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "negate": operator.neg,
    "rest": lambda total: 1 - total,
    "min": lambda *values: min(values),
    "max": lambda *values: max(values),
    "abs": abs,
}


class Term:
    """A function or operator of `functions.py` applied to `args`, or one of these, which hold `data`:

    number (a Fraction), text (its code and its string), input (its index), fault (a Diagnostic), stage, tunnel,
    count (state indices), paid (a payoff's index), row (a Table), column (its cells), cell (whether to interpolate),
    empty (a cell), mean (a distribution's name and form), tracker (its index and name), luck (a trait's name: a
    person's uniform draw, anew at each stage if it has that flag), trait (a distribution's name and form, and the
    trait's name: the quantile at its first argument). A running_product multiplies its argument over the stages
    before this one. `inputs` and `trackers` have a bit for each that the term reads.
    """

    __slots__ = ("args", "data", "flags", "inputs", "is_text", "op", "trackers")

    def __init__(self, op: str, args: tuple[Term, ...], data: Any, flags: int) -> None:
        inputs: int = 1 << data if op == "input" else 0
        trackers: int = 1 << data[0] if op == "tracker" else 0
        for argument in args:
            flags |= argument.flags
            inputs |= argument.inputs
            trackers |= argument.trackers
        self.op, self.args, self.data = op, args, data
        self.flags: int = flags
        self.inputs: int = inputs
        self.trackers: int = trackers
        self.is_text: bool = op == "text" or (op in ("if", "choose") and any(arm.is_text for arm in args[1:]))

    @property
    def broken(self) -> bool:
        return bool(self.flags & BROKEN)

    def equals(self, number: int) -> bool:
        return self.op == "number" and bool(self.data == number)


def bottom_up(roots: Iterable[Term], done: Callable[[Term], bool] = lambda _: False) -> Iterator[Term]:
    """Each distinct term after its arguments, leaving out those that are `done` and what only they hold."""
    seen: set[Term] = set()
    stack = [(root, False) for root in roots][::-1]
    while stack:
        term, ready = stack.pop()
        if ready:
            yield term
        elif term not in seen and not done(term):
            seen.add(term)
            stack.append((term, True))
            stack += [(argument, False) for argument in reversed(term.args)]


def bits(mask: int) -> Iterator[int]:
    while mask:
        lowest = mask & -mask
        yield lowest.bit_length() - 1
        mask ^= lowest


class Terms:
    """Makes the terms of one model, and folds the arithmetic of plain numbers exactly."""

    def __init__(self) -> None:
        self._made: dict[Hashable, Term] = {}
        self._texts: dict[str, int] = {}
        self.zero, self.one = self.number(0), self.number(1)
        self.stage = self.make("stage", flags=STAGE)
        self.tunnel = self.make("tunnel", flags=PERSON | TUNNEL)

    def __iter__(self) -> Iterator[Term]:
        """Every term, after its arguments."""
        return iter(self._made.values())

    def make(self, op: str, args: tuple[Term, ...] = (), data: Hashable = None, flags: int = 0) -> Term:
        term = self._made.get((op, args, data))
        if term is None:
            if len(self._made) >= MOST_TERMS:
                message = f"The formulas come to more than the limit of {MOST_TERMS:,} steps."
                raise ModelError(error("limit", message, hint="Look for a function that calls others many times over."))
            term = self._made[op, args, data] = Term(op, args, data, flags)
        return term

    def number(self, value: Fraction | int) -> Term:
        return self.make("number", (), Fraction(value))

    def code(self, string: str) -> int:
        return self._texts.setdefault(string, len(self._texts))

    def text(self, string: str) -> Term:
        return self.make("text", (), (self.code(string), string))

    def fault(self, diagnostic: Diagnostic | None) -> Term:
        """Stands in for a broken formula. Its diagnostic is reported if the formula is used; None if it already was."""
        return self.make("fault", (), diagnostic, BROKEN)

    def total(self, terms: Iterable[Term]) -> Term:
        return reduce(lambda a, b: self.apply("+", a, b), terms, self.zero)

    def apply(self, op: str, *args: Term) -> Term:
        if all(argument.op == "number" for argument in args):
            value = _fold(op, [argument.data for argument in args])
            if value is not None:
                return self.number(value)
        return self._simpler(op, args) or self.make(op, args)

    def _simpler(self, op: str, args: tuple[Term, ...]) -> Term | None:
        first, last = args[0], args[-1]
        if op in ("==", "!=") and first.op == last.op == "text":
            return self.number((first is last) == (op == "=="))
        if op == "if" and first.op == "number":
            return args[1] if first.data else last
        if op == "choose" and first.op == "number" and first.data in range(1, len(args)):
            return args[int(first.data)]
        if (op in ("+", "-") and last is self.zero) or (op in ("*", "/", "^") and last is self.one):
            return first
        if (op == "+" and first is self.zero) or (op == "*" and first is self.one):
            return last
        # Zero times a fault is a fault, so only what is surely finite may vanish.
        if op == "*" and self.zero in args and {first.op, last.op} <= _FINITE:
            return self.zero
        if op == "or_else" and first.op in ("number", "input", "or_else"):
            return first
        return None


def _fold(op: str, values: list[Fraction]) -> Fraction | None:
    """The exact result, or None if there is none or it is a fault."""
    try:
        if op in _ARITHMETIC:
            result = _ARITHMETIC[op](*values)
        elif op == "^" and values[1].denominator == 1 and abs(values[1]) <= 64:
            result = values[0] ** int(values[1])
        elif OPERATIONS[op].discrete:
            with np.errstate(all="ignore"):
                result = Fraction(repr(float(OPERATIONS[op].compute(*(np.float64(value) for value in values)))))
        else:
            return None
        rough = float(result)
    except (ArithmeticError, ValueError):
        return None
    return result if result.denominator.bit_length() <= _EXACT_BITS else Fraction(rough)
