"""Syntax tree to text."""

from __future__ import annotations

from decimal import Decimal
from fractions import Fraction

from sojourn.grammar import syntax as s
from sojourn.grammar.recursion import Steps, finish
from sojourn.grammar.wording import printable

_COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
_TIGHTNESS = {"or": 1, "and": 2, "not": 3, **dict.fromkeys(_COMPARISONS, 4), "+": 5, "-": 5, "*": 6, "/": 6, "^": 8}
_SIGN, _ATOM = 7, 9


def print_formula(formula: s.Formula) -> str:
    """The formula on one line, with the brackets that it was written with and those that it needs."""
    return finish(_print(formula, 0))


def quote(text: str) -> str:
    return '"' + printable(text).replace("\\", "\\\\").replace('"', '\\"') + '"'


def _number(value: Fraction) -> tuple[str, int]:
    decimal = repr(float(value)).removesuffix(".0")
    if Fraction(Decimal(decimal)) != value and value.denominator < 10_000:
        return f"{value.numerator} / {value.denominator}", _TIGHTNESS["/"]
    return decimal, _SIGN if value < 0 else _ATOM


def _print(formula: s.Formula, least: int) -> Steps[str]:
    """The text, in brackets if it binds looser than `least`."""
    tightness = _ATOM
    match formula:
        case s.Number(value, spelling):
            text, tightness = (spelling, _ATOM) if spelling else _number(value)
        case s.Text(string):
            text = quote(string)
        case s.Name(name):
            text = name
        case s.Rest():
            text = "#"
        case s.Brackets(inner):
            text = f"({(yield _print(inner, 0))})"
        case s.List(items):
            text = f"[{', '.join((yield _each(items)))}]"
        case s.Lookup(table, keys):
            text = f"{table.name}[{', '.join((yield _each(keys)))}]"
        case s.Call(function, arguments, keywords):
            names = [""] * (len(arguments) - len(keywords)) + [f"{keyword.name}=" for keyword in keywords]
            values = yield _each(arguments)
            text = f"{function.name}({', '.join(name + value for name, value in zip(names, values, strict=True))})"
        case s.Operation(("not",), (operand,)):
            tightness = _TIGHTNESS["not"]
            text = f"not {(yield _print(operand, tightness))}"
        case s.Operation(("-",), (operand,)):
            tightness = _SIGN
            text = f"-{(yield _print(operand, tightness))}"
        case s.Operation(operators, operands):
            tightness = _TIGHTNESS[operators[0]]
            power = operators[0] == "^"
            pieces = [(yield _print(operands[0], tightness + (power or operators[0] in _COMPARISONS)))]
            for operator, operand in zip(operators, operands[1:], strict=True):
                pieces += [operator, (yield _print(operand, _SIGN if power else tightness + 1))]
            text = " ".join(pieces)
        case _:
            text = formula.span.text
    return f"({text})" if tightness < least else text


def _each(formulas: tuple[s.Formula, ...]) -> Steps[list[str]]:
    texts = []
    for formula in formulas:
        texts.append((yield _print(formula, 0)))
    return texts
