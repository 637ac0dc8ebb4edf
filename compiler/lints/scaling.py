"""How a formula, as written, is scaled to a cycle or to another part of a year."""

import math
from collections.abc import Iterable, Iterator
from fractions import Fraction

from sojourn.compiler.lints import words
from sojourn.compiler.lints.context import LintContext, has_operator, is_name, operands_after, unbracketed
from sojourn.compiler.lints.words import has_word
from sojourn.grammar import syntax as s
from sojourn.grammar.wording import format_number

CYCLES_A_YEAR = (4, 12, 13, 26, 52, 365, Fraction(1461, 4))


def is_yearly(cycle_length: float) -> bool:
    """Whether a cycle of this many years is one year, give or take 1%."""
    return math.isclose(cycle_length, 1, rel_tol=0.01)


def format_period(years: float) -> str:
    """A time in years, in the largest unit that divides it, such as `3 months`."""
    for unit, length in s.YEARS_IN.items():
        count = years / length
        if count >= 1 - 1e-9 and math.isclose(count, round(count)):
            return f"{round(count)} {unit}" + ("" if round(count) == 1 else "s")
    return f"{format_number(years)} years"


def walk_unit_parts(context: LintContext, formula: s.Formula) -> Iterator[s.Formula]:
    """The parts that carry a formula's unit, through its definitions: not its keys, conditions, exponents or times."""
    seen, stack = set(), [formula]
    while stack:
        part = unbracketed(stack.pop())
        if part.span in seen or _is_a_time(part):
            continue
        seen.add(part.span)
        yield part
        if isinstance(part, s.Name):
            stack += context.find_definitions(part.name)
        elif isinstance(part, s.Lookup):
            stack.append(part.table)
        elif isinstance(part, s.Call) and part.function.name in ("if", "choose"):
            stack += part.arguments[1:]
        elif isinstance(part, s.Call):
            stack += part.arguments if part.function.name in ("min", "max") else [part.function]
        elif has_operator(part, "*", "/") and not _divides_by_cycle(part):
            stack += operands_after(part, "*")
        elif isinstance(part, s.Operation) and part.operators[0] in ("+", "-"):
            stack += part.operands


def _is_a_time(part: s.Formula) -> bool:
    """Whether it is a time, such as `_stage / 12`, `(_tunnel - 1) * _cycle_length` or `age + _cycle_length / 2`."""
    if has_operator(part, "+", "-"):
        names = [operand.name for operand in map(unbracketed, part.parts) if isinstance(operand, s.Name)]
        return any(has_word(words.TIME, name) and not has_word(words.MONEY, name) for name in names)
    if has_operator(part, "*", "/"):
        sums = [inner.parts if has_operator(inner, "+", "-") else [inner] for inner in map(unbracketed, part.parts)]
        return any(is_name(summand, "_stage", "_tunnel") for summands in sums for summand in summands)
    return False


def _divides_by_cycle(product: s.Operation) -> bool:
    return any(is_name(divisor, "_cycle_length") for divisor in operands_after(product, "/"))


def find_cycle_factor(context: LintContext, part: s.Formula) -> s.Formula | None:
    """The `_cycle_length` by which this product is multiplied, or to which this call converts."""
    candidates: Iterable[s.Formula] = ()
    if has_operator(part, "*", "/") and not _divides_by_cycle(part):
        candidates = operands_after(part, "*")
    elif isinstance(part, s.Call) and part.function.name in ("rate_to_prob", "prob_to_prob"):
        candidates = part.arguments[1:]
    for candidate in map(unbracketed, candidates):
        aliases = context.find_definitions(candidate.name) if isinstance(candidate, s.Name) else []
        if any(is_name(formula, "_cycle_length") for formula in (candidate, *aliases)):
            return candidate
    return None


def split_divisor(formula: s.Formula) -> tuple[s.Formula, s.Number] | None:
    """Split `x / 12` into `x` and `12`, and likewise for any other usual number of cycles a year."""
    product = unbracketed(formula)
    if not (has_operator(product, "*", "/") and product.operators[-1] == "/"):
        return None
    *rest, last = product.operands
    if not (isinstance(last, s.Number) and last.value in CYCLES_A_YEAR):
        return None
    return s.Operation(product.operators[:-1], tuple(rest)) if len(rest) > 1 else rest[0], last
