"""Warn of years taken for cycles, and of cycles for years, in a chain whose cycle is not a year."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sojourn.compiler.lints import words
from sojourn.compiler.lints.ages import warn_of_ages
from sojourn.compiler.lints.context import LintContext, unbracketed
from sojourn.compiler.lints.rates import warn_of_rates
from sojourn.compiler.lints.scaling import find_cycle_factor, format_period, is_yearly, split_divisor, walk_unit_parts
from sojourn.compiler.lints.words import has_word
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostics, Span, describe_line
from sojourn.grammar.model_printer import print_line
from sojourn.grammar.printer import print_formula
from sojourn.runtime.ir.chains import State
from sojourn.runtime.ir.terms import NumberTerm, Term

_MAX_UTILITY = 1.03  # a week may be written as 1 / 52 of a year, and four weeks as 1 / 13


def warn_of_units(context: LintContext, diagnostics: Diagnostics) -> None:
    """Run the lints about units of time, unless every chain has yearly cycles."""
    if all(is_yearly(context.cycle_length(run)) for run in context.runs):
        return
    warn_of_rates(context, diagnostics)
    _check_scaled_twice(context, diagnostics)
    _check_converted_twice(context, diagnostics)
    warn_of_ages(context, diagnostics)
    _check_qalys_per_year(context, diagnostics)


def _check_scaled_twice(context: LintContext, diagnostics: Diagnostics) -> None:
    """`per year` and `at rate` scale a formula to the cycle, so the formula must not do that too."""
    for line in context.lines:
        if isinstance(line, s.Pay) and line.per:
            formula, phrase, is_for_a_year = line.amount, f"per {line.per}", line.per == "year"
        elif isinstance(line, s.Branch) and line.at == "rate" and line.chance:
            formula, phrase, is_for_a_year = line.chance, "at rate", True
        else:
            continue
        for cycle_length in {use.cycle_length for use in context.line_uses(formula)}:
            if is_yearly(cycle_length):
                continue
            factor = _find_cycle_length(context, formula)
            if factor is None and is_for_a_year:
                factor = _find_cycle_divisor(formula, cycle_length)
            if factor:
                where = "" if formula.span.holds(factor.span) else f" on {describe_line(factor.span, formula.span)}"
                message = f"This is scaled to the cycle twice: by `{factor.span.text}`{where}, and by `{phrase}`."
                hint = f"Keep `{phrase}`, and leave `{factor.span.text}` out of the formula."
                diagnostics.warn("units", message, formula.span, hint)


def _check_converted_twice(context: LintContext, diagnostics: Diagnostics) -> None:
    """As in `rate_to_prob(r * _cycle_length, _cycle_length)`."""
    for call in context.calls:
        if call.function.name != "rate_to_prob" or call.keywords or not find_cycle_factor(context, call):
            continue
        if (factor := _find_cycle_length(context, call.arguments[0])) and context.bound_terms(call):
            message = f"This is scaled to the cycle twice: by `{factor.span.text}` in the rate, and by its time."
            diagnostics.warn("units", message, call.span, f"Leave `{factor.span.text}` out of the rate.")


def _find_cycle_length(context: LintContext, formula: s.Formula) -> s.Formula | None:
    """The `_cycle_length` that scales this formula, directly or in a definition that it reads."""
    factors = (find_cycle_factor(context, part) for part in walk_unit_parts(context, formula))
    return next((factor for factor in factors if factor), None)


def _find_cycle_divisor(formula: s.Formula, cycle_length: float) -> s.Formula | None:
    """The 12 of a last `/ 12` in monthly cycles, or the like in shorter ones."""
    product = unbracketed(formula)
    if not (isinstance(product, s.Operation) and product.operators[-1] == "/" and cycle_length < 0.1):
        return None
    first, last = product.operands[0], product.operands[-1]
    if print_formula(first) in ("1", "ln(2)"):  # a rate from a mean or a median of 12 years
        return None
    return last if isinstance(last, s.Number) and math.isclose(last.value * cycle_length, 1, rel_tol=0.02) else None


def _check_qalys_per_year(context: LintContext, diagnostics: Diagnostics) -> None:
    in_years = [
        index
        for index, payoff in enumerate(context.program.payoffs)
        if any(has_word(unit, payoff.name, payoff.label) for unit in (words.QALY, words.LIFE_YEARS))
        and not any(has_word(other, payoff.name, payoff.label) for other in (words.OTHER_UNIT, words.LOSS, words.MONEY))
    ]
    for run in context.runs:
        cycle_length = context.cycle_length(run)
        if cycle_length > 1 or is_yearly(cycle_length):
            continue
        for index in run.reachable:
            for payoff, amounts, span in _recurring_amounts(run.chain.states[index], index):
                pay = context.pay_lines.get(span)
                if payoff not in in_years or pay is None or pay.per == "year":
                    continue
                own, *others = (context.evaluate_by_stage(run, amount, tunnel=2) / cycle_length for amount in amounts)
                yearly = sum(others, own)
                # Of several lines that come to too much, those are to blame that give at least their share of it.
                is_blamed = (own > _MAX_UTILITY) | (own * len(amounts) >= yearly * (1 - 1e-9))
                if np.count_nonzero((yearly > _MAX_UTILITY) & is_blamed) > len(yearly) / 2:
                    given = f"{np.nanmedian(yearly):.3g} of `{pay.payoff.name}`"
                    period = pay.per or f"cycle of {format_period(cycle_length)}"
                    subject = "With the state's other lines, this" if others else "This"
                    message = f"{subject} gives {given} for each year of life, since it is paid in every {period}."
                    diagnostics.warn("units", message, span, _per_year_hint(context, pay))


def _per_year_hint(context: LintContext, pay: s.Pay) -> str:
    """`per year` must not follow an amount that is scaled already, in whole or in part."""
    divided = split_divisor(pay.amount)
    amount = divided[0] if divided else pay.amount
    if any(find_cycle_factor(context, part) or split_divisor(part) for part in walk_unit_parts(context, amount)):
        return "Give every part of it for a whole year, with no scaling of its own, and end the line with `per year`."
    return f"Write `{print_line(replace(pay, amount=amount, per='year'))}`."


def _recurring_amounts(state: State, index: int) -> Iterator[tuple[int, list[Term], Span]]:
    """The payoff, amount and span of what a state pays in every cycle: itself, or on its branches on average.

    A line's own amount is followed by those of the state's other lines that add to that payoff.
    """
    is_tunnel_step = not state.share and all(target != index for target, _ in state.moves)
    for reward in state.rewards:
        # A state that lasts one cycle may well pay for the rest of a life.
        is_lump_sum = is_tunnel_step and isinstance(reward.amount, NumberTerm) and reward.amount.value > 1
        if reward.recurs and not is_lump_sum:
            others = [r.amount for r in state.rewards if r.recurs and r.payoff == reward.payoff and r is not reward]
            yield reward.payoff, [reward.amount, *others], reward.constraint.span
    if is_tunnel_step:
        return
    for payoff, expected in state.flows:
        for step in state.steps:
            amounts = [amount for paid, amount in step.payoffs if paid == payoff]
            for constraint in step.constraints if step.state in (None, index) else ():
                if any(constraint.term in (amount, *amount.args[:1]) for amount in amounts):
                    yield payoff, [expected], constraint.span
