"""Warn of an age that does not grow by a year in a year."""

import math
from collections.abc import Iterator

from sojourn.compiler.lints import words
from sojourn.compiler.lints.context import LintContext, has_operator, names_in, operands_after, unbracketed
from sojourn.compiler.lints.scaling import format_period, is_yearly, split_divisor
from sojourn.compiler.lints.words import has_word
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostics
from sojourn.grammar.printer import print_formula
from sojourn.runtime.ir.chains import ChainRun
from sojourn.runtime.ir.terms import POPULATION, STAGE

_MIN_ADULT_AGE, _MAX_AGE, _YEARS_OF_INFANCY = 18, 110, 5
_DIVISORS_TO_YEARS = (4, 12, 52, 365)


def warn_of_ages(context: LintContext, diagnostics: Diagnostics) -> None:
    """Warn of an age such as `60 + _stage`, in a formula or a tracker, where the cycle is not a year."""
    converted = set()  # names that are divided into years somewhere, and so may rightly count cycles
    for _, product in context.operations:
        first, *others = product.operands
        if "/" in product.operators and isinstance(dividend := unbracketed(first), s.Name):
            is_literal = all(isinstance(divisor, s.Number) for divisor in operands_after(product, "/"))
            numbers = {other.value for other in others if isinstance(other, s.Number)}
            if is_literal and numbers.intersection(_DIVISORS_TO_YEARS):
                converted.add(dividend.name)
    for name, formula, clock in _find_ages(context):
        if name not in converted and not has_word(words.SHORT_PERIOD, name, *names_in(formula) - names_in(clock)):
            _check_pace(context, formula, clock, diagnostics)
    for run in context.runs:
        if not is_yearly(context.cycle_length(run)):
            _check_age_trackers(context, run, diagnostics)


def _check_pace(context: LintContext, age: s.Operation, clock: s.Formula, diagnostics: Diagnostics) -> None:
    for term in context.bound_terms(age):
        for use in context.term_uses(term) if term.flags & STAGE and not term.flags & POPULATION else ():
            start, following = (context.base.at_stages([stage]).scalar(term) for stage in (0, 1))
            may_be_an_infant = start < _MIN_ADULT_AGE and use.cycles * use.cycle_length <= _YEARS_OF_INFANCY
            is_right = is_yearly(use.cycle_length) or math.isclose(following - start, use.cycle_length, rel_tol=0.1)
            if following > start and not (is_right or may_be_an_infant or start > _MAX_AGE):
                summands = tuple(s.Name("_time") if part is clock else part for part in age.operands)
                hint = f"For an age in years, write `{print_formula(s.Operation(age.operators, summands))}`."
                pace = f"{following - start:.3g}"
                message = f"This age grows by {pace} in each cycle, but a cycle is {format_period(use.cycle_length)}."
                diagnostics.warn("units", message, age.span, hint)


def _find_ages(context: LintContext) -> Iterator[tuple[str, s.Operation, s.Formula]]:
    """Each sum that is an age, with its let's name and its summand that counts the time.

    An age is recognised by its let's name, by the names in the sum, or by being the key of a table of ages.
    """
    lookups = [part for _, part in context.parts if isinstance(part, s.Lookup)]
    keys = [unbracketed(key) for lookup in lookups for key, is_age in _list_keys(context, lookup) if is_age]
    named_keys = {key.name for key in keys if isinstance(key, s.Name)}
    for line in context.lines:
        name = line.name.name if isinstance(line, s.Let) else ""
        stack = [(formula, has_word(words.AGE, name) or name in named_keys) for formula in line.formulas()]
        while stack:
            part, is_age = stack.pop()
            if has_operator(part, "+", "-"):
                added = [item for sign, item in zip(("+", *part.operators), part.operands, strict=True) if sign == "+"]
                clocks = [operand for operand in added if _counts_time(context, operand)]
                names = [operand.name for operand in added if isinstance(operand, s.Name)]
                if clocks and (is_age or has_word(words.AGE, *names)):
                    yield name, part, clocks[0]
                stack += [(inner, False) for inner in part.parts]
            elif isinstance(part, s.Lookup):
                stack += _list_keys(context, part)
            elif has_operator(part, "*", "/") and isinstance(part.parts[-1], s.Number):  # this may convert a sum
                stack += [(inner, False) for inner in part.parts if not has_operator(unbracketed(inner), "+", "-")]
            else:
                function = part.function.name if isinstance(part, s.Call) else ""
                keeps_unit = isinstance(part, s.Brackets) or function in ("min", "max", "floor", "round")
                stack += [(inner, is_age and keeps_unit) for inner in part.parts]


def _list_keys(context: LintContext, lookup: s.Lookup) -> list[tuple[s.Formula, bool]]:
    """Each key of a look-up, and whether its column is one of ages."""
    table = context.model.lookups.tables.get(lookup.table.root)
    names = [key.column.name.casefold() for key in table.key_columns] if table else [""]
    return [(key, name in ("age", "age_name", "age (years)")) for key, name in zip(lookup.keys, names, strict=False)]


def _counts_time(context: LintContext, summand: s.Formula) -> bool:
    """Whether this is `_stage`, or a clock divided by a usual number of cycles a year."""
    divided = split_divisor(summand)
    clock = unbracketed(divided[0] if divided else summand)
    wanted = ("_stage", "_time") if divided else ("_stage",)
    return isinstance(clock, s.Name) and context.resolve_clock(clock.name) in wanted


def _check_age_trackers(context: LintContext, run: ChainRun, diagnostics: Diagnostics) -> None:
    states = context.declarations.chains[run.chain.name].states
    for line in (line for index in run.reachable for line in states[run.chain.states[index].name].lines(s.Set)):
        name = line.name.name
        is_age = has_word(words.AGE, name) and not has_word(words.SHORT_PERIOD, name)
        if is_age and print_formula(line.formula) in (f"{name} + 1", f"1 + {name}"):
            message = f"This age grows by 1 in each cycle, but a cycle is {format_period(context.cycle_length(run))}."
            hint = f"For an age in years, write `let {name} = … + _time`, with the age at the start."
            diagnostics.warn("units", message, line.formula.span, hint)
