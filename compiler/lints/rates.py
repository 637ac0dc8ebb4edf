"""Warn of a rate that is turned into a probability for another period than the cycle."""

import math
from collections.abc import Iterator
from fractions import Fraction

from sojourn.compiler.lints import words
from sojourn.compiler.lints.context import LintContext, has_operator, is_name, names_in, operands_after
from sojourn.compiler.lints.scaling import find_cycle_factor, format_period, is_yearly, split_divisor, walk_unit_parts
from sojourn.compiler.lints.words import has_word
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostic, Diagnostics, Span, warning
from sojourn.grammar.printer import print_formula
from sojourn.runtime.ir import functions as fn
from sojourn.runtime.ir.operators import Op
from sojourn.runtime.ir.terms import DEPENDENCIES, InputTerm, Term


def warn_of_rates(context: LintContext, diagnostics: Diagnostics) -> None:
    """Check each `rate_to_prob(r)` without a time, and the name of each rate after `at rate`."""
    _check_rate_conversions(context, diagnostics)
    for line in context.lines:
        if isinstance(line, s.Branch) and line.at == "rate" and isinstance(rate := line.chance, s.Name):
            _check_rate_name(context, rate, diagnostics)


def _check_rate_name(context: LintContext, rate: s.Name, diagnostics: Diagnostics) -> None:
    is_plain = all(isinstance(written, s.Number) for written in context.find_definitions(rate.name))
    is_short = has_word(words.PER_SHORT_PERIOD, rate.name) and not has_word(words.YEAR, rate.name)
    if is_plain and is_short and any(not is_yearly(use.cycle_length) for use in context.line_uses(rate)):
        message = f"`at rate` takes a yearly rate, but the name `{rate.name}` says that this one is not."
        hint = f"Multiply it by the periods in a year: for a month, write `at rate {rate.name} * 12`."
        diagnostics.warn("units", message, rate.span, hint)


def _check_rate_conversions(context: LintContext, diagnostics: Diagnostics) -> None:
    """`rate_to_prob(r)` covers a year. With a second argument, even 1, the modeller has thought of the time."""
    conversions = (call for call in context.calls if call.function.name == "rate_to_prob")
    calls = {call.span: call for call in conversions if len(call.arguments) == 1}
    if not calls or any(line.parameters for line in context.declarations.lets if line.name.name == "rate_to_prob"):
        return
    for use, checked in context.checked_terms.items():
        if use.role != "probability" or is_yearly(use.cycle_length):
            continue
        for place, probability in checked:
            for call in _find_unconverted_calls(context, probability, place, use.cycle_length, calls):
                if not _is_rate_per_cycle(context, call.arguments[0], use.cycle_length):
                    diagnostics.add(_wrong_period_warning(context, call, use.cycle_length))


def _wrong_period_warning(context: LintContext, call: s.Call, cycle_length: float) -> Diagnostic:
    written, divided = print_formula(call.arguments[0]), split_divisor(call.arguments[0])
    rate = print_formula(divided[0]) if divided else written
    covered = f"1/{print_formula(divided[1])} of a year" if divided else "a whole year"
    ways = f"`rate_to_prob({rate}, _cycle_length)`"
    if any(param.span.holds(call.span) for param in context.declarations.params):  # which cannot read the clock
        ways = f"`rate_to_prob({rate}, {print_formula(s.Number(Fraction(cycle_length).limit_denominator(10_000)))})`"
    elif _is_the_only_chance(context, call):
        ways += f", or give the branch `at rate {rate}`"
    hint = f"For a yearly rate, write {ways}. If the rate is for one cycle already, write `rate_to_prob({written}, 1)`."
    message = f"This is the probability for {covered}, but a cycle is {format_period(cycle_length)}."
    return warning("units", message, call.span, hint)


def _is_the_only_chance(context: LintContext, call: s.Call) -> bool:
    """Whether the call is a branch's whole probability, beside only a `#`. Rates do not mix with probabilities."""
    for holder in context.lines:
        chances = [branch.chance for branch in holder.lines(s.Branch) if not isinstance(branch.chance, s.Rest)]
        if len(chances) == 1 and chances[0] is call:
            return True
    return False


def _find_unconverted_calls(
    context: LintContext, probability: Term, place: Span, cycle_length: float, calls: dict[Span, s.Call]
) -> Iterator[s.Call]:
    """The calls whose results go into this probability without being converted to a cycle."""
    inputs, seen, stack = context.program.inputs, set(), [probability]
    while stack:
        term = stack.pop()
        if term in seen:
            continue
        seen.add(term)
        if term.op is fn.RATE_TO_PROB:
            written = context.bindings.origins.get(term, {})
            spans = [span for span in written if place.holds(span)]
            if not spans:
                spans = [span for span in written if span not in context.branch_spans]
            yield from (calls[span] for span in spans if span in calls)
        elif isinstance(term, InputTerm):
            stack.append(inputs.inputs[term.index].value)
        elif term.op in (fn.IF, fn.CHOOSE):
            stack += term.args[1:]
        elif term.op in (fn.PROB_FACTOR, Op.DIVIDE):
            if not _is_one_cycle(context, term.args[1], 1 / cycle_length):
                stack.append(term.args[0])
        elif term.op in (Op.ADD, Op.SUBTRACT, fn.MIN, fn.MAX) or (
            term.op is Op.MULTIPLY and not any(_is_one_cycle(context, factor, cycle_length) for factor in term.args)
        ):
            stack += term.args


def _is_one_cycle(context: LintContext, term: Term, scale: float) -> bool:
    return not term.flags & DEPENDENCIES and math.isclose(context.base.scalar(term), scale, rel_tol=0.02)


def _is_rate_per_cycle(context: LintContext, rate: s.Formula, cycle_length: float) -> bool:
    """Whether the rate is scaled to the cycle, is named so, or comes from a probability or a cumulative hazard."""
    for part in walk_unit_parts(context, rate):
        if find_cycle_factor(context, part) or _scales_to_a_cycle(context, part, cycle_length):
            return True
        is_derived = isinstance(part, s.Call) and part.function.name in ("prob_to_rate", "ln")
        if is_derived and not _is_named_yearly(context, rate, cycle_length):
            return True
        if part in context.declarations.calibrated:  # it is fitted in the unit in which it is used
            return True
        divisors = operands_after(part, "/") if has_operator(part, "*", "/") else []
        if any(isinstance(name, s.Name) and _is_named_short(context, name.name) for name in (part, *divisors)):
            return True
        if has_operator(part, "+", "-") and "-" in part.operators:  # such as H(t + 1) - H(t)
            sides = map(context.bound_terms, part.operands)
            if sum(any(term.flags & DEPENDENCIES for term in terms) for terms in sides) > 1:
                return True
    return False


def _scales_to_a_cycle(context: LintContext, part: s.Formula, cycle_length: float) -> bool:
    """Whether a product scales to the cycle: as `/ 12` and `* 0.25` do, or by a name that the `cycle` line reads."""
    if not has_operator(part, "*", "/"):
        return False
    cycles = [line.length for line in context.lines if isinstance(line, s.Cycle)]
    if any(is_name(operand, *names_in(length)) for operand in part.operands for length in cycles):
        return True
    divisors = [value for operand in operands_after(part, "/") for value in context.constant_values(operand) if value]
    # Params are left out: a hazard ratio of 0.5 is no half year.
    fixed = [factor for factor in operands_after(part, "*") if not any(t.inputs for t in context.bound_terms(factor))]
    multipliers = [value for factor in fixed for value in context.constant_values(factor)]
    fractions = [whole / divisor for whole in (1.0, *filter(float.is_integer, multipliers)) for divisor in divisors]
    by_division = any(math.isclose(fraction, cycle_length, rel_tol=0.1) for fraction in fractions)
    return by_division or any(math.isclose(multiplier, cycle_length, rel_tol=0.005) for multiplier in multipliers)


def _is_named_yearly(context: LintContext, rate: s.Formula, cycle_length: float) -> bool:
    """Whether a name that the rate reads mentions years, and nothing in it could turn those into cycles."""
    names = context.dependencies([rate])
    if not has_word(words.YEAR, *names) or any(_is_named_short(context, name) for name in names):
        return False
    formulas = [rate, *(formula for name in names for formula in context.find_definitions(name))]
    numbers = [float(part.value) for formula in formulas for part in formula.walk() if isinstance(part, s.Number)]
    return not any(x * cycle_length > 0.9 or math.isclose(x, cycle_length, rel_tol=0.005) for x in numbers)


def _is_named_short(context: LintContext, name: str) -> bool:
    """Whether the name, or else its description, mentions a period shorter than a year."""
    line = context.declarations.all_names.get(name.partition(".")[0])
    label = line.label if isinstance(line, s.Declaration) else None
    if isinstance(line, s.Param):
        label = line.description
    is_labelled_short = has_word(words.SHORT_PERIOD, label) and not has_word(words.YEARLY, name, label)
    return is_labelled_short or has_word(words.SHORT_PERIOD, name)
