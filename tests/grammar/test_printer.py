"""A formula that is printed and read again keeps its value."""

import math
import operator
from fractions import Fraction

from hypothesis import given, settings
from hypothesis import strategies as st

from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Source, Span
from sojourn.grammar.parser import parse_formula
from sojourn.grammar.printer import print_formula

NAMES = {"a": Fraction(2), "b": Fraction(-3), "rate": Fraction(1, 7), "年龄": Fraction(0)}
COMPARISONS = {"==": operator.eq, "!=": operator.ne, "<": operator.lt, "<=": operator.le, ">": operator.gt}
OPERATORS = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    # Total and exact stand-ins that are neither associative nor commutative, so that any lost bracket shows.
    "/": lambda a, b: a / b if b else a + 11,
    "^": lambda a, b: 3 * a * a - 5 * b + 1,
    "and": lambda a, b: Fraction(bool(a and b)),
    "or": lambda a, b: Fraction(bool(a or b)),
}


def value(formula):
    match formula:
        case s.Number(number):
            return number
        case s.Name(name):
            return NAMES[name]
        case s.Brackets(inner):
            return value(inner)
        case s.Call(_, arguments) | s.Lookup(_, arguments):
            return sum(place * value(argument) for place, argument in enumerate(arguments, 2))
        case s.Operation((sign,), (operand,)):
            return -value(operand) if sign == "-" else Fraction(not value(operand))
    values = [value(operand) for operand in formula.operands]
    if formula.operators[0] in COMPARISONS:
        return Fraction(math.prod(COMPARISONS[sign](*values[i : i + 2]) for i, sign in enumerate(formula.operators)))
    result = values[0]
    for sign, operand in zip(formula.operators, values[1:], strict=True):
        result = OPERATORS[sign](result, operand)
    return result


def grown(parts):
    def runs(signs, most=3):
        steps = st.lists(st.tuples(st.sampled_from(signs), parts), min_size=1, max_size=most)
        return st.builds(
            lambda first, rest: s.Operation(tuple(sign for sign, _ in rest), (first, *(x for _, x in rest))),
            parts,
            steps,
        )

    several = st.lists(parts, min_size=1, max_size=2).map(tuple)
    return st.one_of(
        *map(runs, (["+", "-"], ["*", "/"], list(COMPARISONS), ["and"], ["or"])),
        runs(["^"], 1),
        st.builds(s.Operation, st.sampled_from([("-",), ("not",)]), st.tuples(parts)),
        st.builds(s.Brackets, parts),
        st.builds(s.Call, st.just(s.Name("f")), several),
        st.builds(s.Lookup, st.just(s.Name("life.men")), several),
    )


NUMBERS = st.sampled_from(["0", "1", "2", "-2", "0.035", "-0.5", "1/3", "-22/7", "1e-7", "1e20"]).map(Fraction)
FORMULAS = st.recursive(NUMBERS.map(s.Number) | st.sampled_from(list(NAMES)).map(s.Name), grown, max_leaves=10)
SEEDED = settings(derandomize=True, deadline=None, database=None, max_examples=250)


def parse(text):
    return parse_formula(Span(Source("formula", text), 0, len(text)))


@SEEDED
@given(FORMULAS)
def test_printing_keeps_the_value_and_is_stable(formula):
    text = print_formula(formula)
    assert value(parse(text)) == value(formula)
    assert print_formula(parse(text)) == text


def test_spellings_keywords_and_strings_are_kept():
    text = r'if(drug == "a \"b\" \\", 3.5% * 100_000, rate_to_prob(.5, t=1e-2)) ^ -(2)'
    assert print_formula(parse(text)) == text
