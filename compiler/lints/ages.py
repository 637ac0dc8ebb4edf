"""Warn of an age that does not grow by a year in a year."""

from __future__ import annotations

import math
from collections.abc import Iterator

from sojourn.compiler.lints import words
from sojourn.compiler.lints.context import LintContext, has_operator, names_in, unbracketed
from sojourn.compiler.lints.scaling import (
    is_yearly,
    operands_after,
    other_period,
    period,
)
from sojourn.compiler.lints.words import says
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostics
from sojourn.grammar.printer import print_formula
from sojourn.runtime.ir.program import Run
from sojourn.runtime.ir.terms import PEOPLE, STAGE

_YOUNGEST_ADULT, _OLDEST_AGE, _YEARS_OF_INFANCY = 18, 110, 5


def warn_of_ages(context: LintContext, diagnostics: Diagnostics) -> None:
    divided = {
        operand.name
        for _, part in context.operations
        if "/" in part.operators and all(isinstance(each, s.Number) for each in operands_after(part, "/"))
        for operand in map(unbracketed, part.operands[:1])
        if isinstance(operand, s.Name)
        if any(isinstance(each, s.Number) and each.value in (4, 12, 52, 365) for each in part.operands[1:])
    }
    for name, formula, clock in _ages(context):
        if name not in divided and not says(words.SHORT_PERIOD, name, *names_in(formula) - names_in(clock)):
            _check_pace(context, formula, clock, diagnostics)
    for run in context.runs:
        if not is_yearly(context.cycle_length(run)):
            _ages_in_trackers(context, run, diagnostics)


def _check_pace(context: LintContext, age: s.Operation, clock: s.Formula, diagnostics: Diagnostics) -> None:
    base = context.program.inputs.base
    for term in context.terms_of(age):
        for use in context.uses_of(term) if term.flags & STAGE and not term.flags & PEOPLE else ():
            start, following = (base.at_stages([stage]).scalar(term) for stage in (0, 1))
            may_be_an_infant = start < _YOUNGEST_ADULT and use.cycles * use.cycle_length <= _YEARS_OF_INFANCY
            is_right = is_yearly(use.cycle_length) or math.isclose(following - start, use.cycle_length, rel_tol=0.1)
            if following > start and not (is_right or may_be_an_infant or start > _OLDEST_AGE):
                mended = s.Operation(age.operators, tuple(s.Name("_time") if o is clock else o for o in age.operands))
                pace = f"{following - start:.3g}"
                message = f"This age grows by {pace} in each cycle, but a cycle is {period(use.cycle_length)}."
                diagnostics.warn("units", message, age.span, f"For an age in years, write `{print_formula(mended)}`.")


def _ages(context: LintContext) -> Iterator[tuple[str, s.Operation, s.Formula]]:
    """Each sum that is an age, with its let's name and its summand that counts the time.

    It is known by its let's name, by its other names, or as the key of a table of ages.
    """
    lookups = [part for _, part in context.parts if isinstance(part, s.Lookup)]
    keys = [unbracketed(lookup.keys[0]) for lookup in lookups if _is_by_age(context, lookup)]
    named_keys = {key.name for key in keys if isinstance(key, s.Name)}
    for line in context.lines:
        name = line.name.name if isinstance(line, s.Let) else ""
        waiting = [(formula, says(words.AGE, name) or name in named_keys) for formula in line.formulas()]
        while waiting:
            part, is_age = waiting.pop()
            if isinstance(part, s.Operation) and has_operator(part, "+", "-"):
                added = [o for sign, o in zip(("+", *part.operators), part.operands, strict=True) if sign == "+"]
                clocks = [operand for operand in added if _counts_time(context, operand)]
                if clocks and (is_age or says(words.AGE, *(o.name for o in added if isinstance(o, s.Name)))):
                    yield name, part, clocks[0]
                waiting += [(inner, False) for inner in part.parts]
            elif isinstance(part, s.Lookup):
                waiting.append((part.keys[0], _is_by_age(context, part)))
            elif has_operator(part, "*", "/") and isinstance(part.parts[-1], s.Number):  # this may convert a sum
                waiting += [(inner, False) for inner in part.parts if not has_operator(unbracketed(inner), "+", "-")]
            else:
                keeps_unit = isinstance(part, s.Brackets) or (
                    isinstance(part, s.Call) and part.function.name in ("min", "max", "floor", "round")
                )
                waiting += [(inner, is_age and keeps_unit) for inner in part.parts]


def _is_by_age(context: LintContext, lookup: s.Lookup) -> bool:
    table = context.tables.get(lookup.table.name.partition(".")[0])
    return bool(table and table.key_column.name.casefold() == "age")


def _counts_time(context: LintContext, summand: s.Formula) -> bool:
    """`_stage`, or a clock over a usual number of cycles a year."""
    divided = other_period(summand)
    clock = unbracketed(divided[0] if divided else summand)
    wanted = ("_stage", "_time") if divided else ("_stage",)
    return isinstance(clock, s.Name) and context.clock_named(clock.name) in wanted


def _ages_in_trackers(context: LintContext, run: Run, diagnostics: Diagnostics) -> None:
    states = context.declarations.chains[run.chain.name].states
    for line in (line for index in run.live for line in states[run.chain.states[index].name].lines(s.Set)):
        name = line.name.name
        is_age = says(words.AGE, name) and not says(words.SHORT_PERIOD, name)
        if is_age and print_formula(line.formula) in (f"{name} + 1", f"1 + {name}"):
            message = f"This age grows by 1 in each cycle, but a cycle is {period(context.cycle_length(run))}."
            hint = f"For an age in years, write `let {name} = … + _time`, with the age at the start."
            diagnostics.warn("units", message, line.formula.span, hint)
