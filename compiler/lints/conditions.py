"""Warn of a condition on the clock that never holds, always holds, or falls between the cycles."""

import math
from collections.abc import Sequence
from fractions import Fraction
from itertools import chain
from typing import NamedTuple

import numpy as np

from sojourn.compiler.lints.context import ChainUse, LintContext, has_operator, names_in, unbracketed
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostic, Diagnostics, Span, warning
from sojourn.grammar.printer import COMPARISONS, print_formula
from sojourn.grammar.wording import format_number
from sojourn.runtime.arrays import Array
from sojourn.runtime.ir import functions as fn
from sojourn.runtime.ir.attributes import tunnel_attributes
from sojourn.runtime.ir.chains import MAX_CYCLES
from sojourn.runtime.ir.functions import FUNCTIONS
from sojourn.runtime.ir.operators import Op
from sojourn.runtime.ir.terms import PERSON, STAGE, TUNNEL, Term

_ROUNDING = 1e-9


class _Equality(NamedTuple):
    """A test of whether `time`, or its remainder by `period`, is `value`. `sides` are those two as formulas."""

    time: Term
    value: float
    period: float | None
    sides: tuple[s.Formula, s.Formula]


def warn_of_conditions(context: LintContext, diagnostics: Diagnostics) -> None:
    """Report each faulty condition once, and none that overlaps one already reported."""
    reported: list[Span] = [lint.span for lint in diagnostics if lint.code == "tunnel-limit"]
    operations = [operation for line, operation in context.operations if not isinstance(line, s.Target)]
    conjuncts = {unbracketed(part).span for whole in operations if has_operator(whole, "and") for part in whole.parts}
    conditions = list(filter(_is_condition, operations))
    for _, operation in context.operations:
        if lint := _check_bare_value(operation):
            diagnostics.add(lint)
    # A time that falls between the cycles comes first, since it may be why a larger condition never holds.
    between = (_check_between_cycles(context, condition) for condition in conditions)
    constant = (_check_constant(context, condition, condition.span in conjuncts) for condition in conditions)
    for lint in chain(between, constant):
        if lint and (place := lint.span) and not any(span.holds(place) or place.holds(span) for span in reported):
            reported.append(place)
            diagnostics.add(lint)


def _check_bare_value(operation: s.Operation) -> Diagnostic | None:
    """A literal where a comparison was meant, as in `_stage == 1 or 3`."""
    if not has_operator(operation, "and", "or"):
        return None
    operands, word = [unbracketed(operand) for operand in operation.operands], operation.operators[0]
    bare = next((operand for operand in operands if _is_literal(operand)), None)
    if bare is None:
        return None
    is_zero = any(isinstance(part, s.Number) and part.value == 0 for part in bare.walk())
    message = f"`{bare.span.text}` stands alone beside `{word}`, where it counts as {'false' if is_zero else 'true'}."
    if isinstance(bare, s.Text):  # which is an error in any run that reads it
        message = f"`{bare.span.text}` stands alone beside `{word}`, where it is compared with nothing."
    elif all(map(_is_literal, operands)):
        message += " This is no list of values."
    elif (word == "or") != is_zero:
        message += f" So this condition {'never' if is_zero else 'always'} holds."
    hint = f"Write a whole comparison on each side of `{word}`."
    first = operands[0]
    if isinstance(first, s.Operation) and first.operators in (("==",), ("!=",)):
        subject = first.operands[0]
        corrected = [s.Operation(first.operators, (subject, side)) if _is_literal(side) else side for side in operands]
        joiner = " or " if first.operators == ("==",) else " and "
        hint = f"Compare each value: `{joiner.join(map(print_formula, corrected))}`."
    return warning("condition", message, bare.span, hint)


def _is_literal(formula: s.Formula) -> bool:
    if isinstance(formula, s.Operation) and formula.operators == ("-",) and len(formula.operands) == 1:
        formula = formula.operands[0]
    return isinstance(formula, s.Number | s.Text)


def _is_condition(formula: s.Formula) -> bool:
    """A comparison, or several that are joined by `and` and `or`."""
    stack = [formula]
    while stack:
        part = unbracketed(stack.pop())
        if has_operator(part, "and", "or"):
            stack += part.parts
        elif not has_operator(part, *COMPARISONS):
            return False
    return True


def _reads_one_clock(term: Term) -> bool:
    return term.flags in (STAGE, PERSON | TUNNEL) and not term.trackers


def _series(context: LintContext, term: Term, count: int) -> Array:
    """The term's values at the first `count` stages, or tunnel positions."""
    base = context.base
    evaluator = base.for_people(tunnel_attributes(count)) if term.flags & TUNNEL else base.at_stages(range(count))
    return np.broadcast_to(evaluator(term).reshape(-1), count)


def _check_between_cycles(context: LintContext, condition: s.Operation) -> Diagnostic | None:
    """An equality whose time comes within the horizon, but not at the start of a cycle."""
    if condition.operators not in (("==",), ("!=",), (">",)):
        return None
    for term in filter(_reads_one_clock, context.bound_terms(condition)):
        if not (equality := _as_equality(context, condition, term)):
            continue
        for use in context.term_uses(term):
            times = _series(context, equality.time, use.cycles + 1)
            steps = np.diff(times)
            if not (len(steps) and steps[0] > 0 and np.allclose(steps, steps[0], rtol=1e-6)):
                continue
            due = _times_due(times[0], times[-1], equality.value, equality.period)
            met = int((_series(context, term, len(times)) == (term.op is Op.EQUAL)).sum())
            if met < min(due, len(times)):
                in_years = math.isclose(steps[0], use.cycle_length)
                return _missed_time_warning(condition, equality, due, met, in_years)
    return None


def _as_equality(context: LintContext, condition: s.Operation, term: Term) -> _Equality | None:
    """Read a condition as an equality. `t == floor(t)` means `mod(t, 1) == 0`, and `mod(t, 1) > 0` its negation."""
    for side in (0, 1):
        moving, other = term.args[side], term.args[1 - side]
        sides = unbracketed(condition.operands[side]), condition.operands[1 - side]
        if other.op in (fn.FLOOR, fn.CEIL, fn.TRUNC, fn.ROUND) and other.args[0] is moving:
            remainder = s.Call(s.Name("mod"), (sides[0], s.Number(Fraction(1))))
            return None if term.op is Op.GREATER else _Equality(moving, 0, 1, (remainder, s.Number(Fraction(0))))
        if moving.flags and not other.flags:
            value, is_periodic = context.base.scalar(other), moving.op is fn.MOD and not moving.args[1].flags
            if is_periodic and (term.op is not Op.GREATER or (side == 0 and value == 0)):
                return _Equality(moving.args[0], value, context.base.scalar(moving.args[1]), sides)
            return None if term.op is Op.GREATER else _Equality(moving, value, None, sides)
    return None


def _times_due(first: float, last: float, value: float, period: float | None) -> int:
    """How often a continuous time from `first` to `last` equals the value, modulo the period if there is one."""
    if period is None:
        return int(first <= value <= last)
    if not 0 <= value < period or (last - first) / period > MAX_CYCLES:
        return 0
    return math.floor((last - value) / period + _ROUNDING) - math.ceil((first - value) / period - _ROUNDING) + 1


def _missed_time_warning(condition: s.Operation, equality: _Equality, due: int, met: int, in_years: bool) -> Diagnostic:
    moving, fixed = equality.sides
    time, value = print_formula(moving), print_formula(fixed)
    if met or due > 1:
        message = f"`{time}` comes to {value} between two cycles in {due - met:,} of {due:,} cases, which are missed."
    else:
        message = f"`{time}` is never exactly `{value}`, which falls between two cycles."
    corrected = f"{value} <= {time} < {value} + _cycle_length"
    if isinstance(moving, s.Call) and moving.function.name == "mod" and len(moving.arguments) == 2:
        clock, period = moving.arguments
        if value != "0":
            clock = s.Operation(("-",), (clock, fixed))
        before: s.Formula = s.Operation(("-",), (clock, s.Name("_cycle_length")))
        if print_formula(period) != "1":
            clock, before = s.Operation(("/",), (clock, period)), s.Operation(("/",), (before, period))
        corrected = f"floor({print_formula(clock)}) > floor({print_formula(before)})"
    if condition.operators != ("==",):
        corrected = f"not ({corrected})"
    hint = f"For the first cycle that starts then or later, write `{corrected}`."
    if not in_years:
        hint = "Compare it with a value that it takes, or test a span with `<=` and `<`."
    return warning("condition", message, condition.span, hint)


def _check_constant(context: LintContext, condition: s.Operation, is_conjunct: bool) -> Diagnostic | None:
    """A condition on one clock and plain numbers that is the same at every stage and in every arm.

    One that reads a name is left alone: a time that is put beyond the horizon is a common way to switch it off.
    """
    names = names_in(condition) - FUNCTIONS.keys() - {"_cycle_length"}
    clock, terms = context.resolve_clock(names.pop()) if len(names) == 1 else None, context.bound_terms(condition)
    if clock is None:
        return None
    uses = [(term, use) for term in terms if _reads_one_clock(term) for use in context.term_uses(term)]
    if not uses and any(term.flags for term in terms):
        return None
    truths = {float(v) for term, use in uses for v in np.unique(_series(context, term, _count_reached(term, use)))}
    truths |= {context.base.scalar(term) for term in terms if not term.flags}
    if truths not in ({0.0}, {1.0}):
        return None
    holds = truths == {1.0}
    turns_later = any(np.ptp(_series(context, term, MAX_CYCLES)) > 0 for term in {term for term, _ in uses})
    if turns_later and not all(use.horizon_is_fixed for _, use in uses):
        return None
    # These only state the obvious, as `_time >= 0 and _time < 5` does.
    ends_with_horizon = any(_series(context, term, _count_reached(term, use) + 1)[-1] == 0 for term, use in uses)
    if holds and (condition.operators == ("==",) or (is_conjunct and (ends_with_horizon or not turns_later))):
        return None
    reason, hint = _why_constant(clock, uses, turns_later=turns_later)
    if uses and not turns_later and (len(condition.operands) > 2 or has_operator(condition, "and", "or")):
        reason, hint = f", whatever `{clock}` is", "Check the direction of each comparison, and each `and` and `or`."
    message = f"This condition {'always' if holds else 'never'} holds{reason}."
    return warning("condition", message, condition.span, hint)


def _count_reached(term: Term, use: ChainUse) -> int:
    """At how many stages, or tunnel positions, the condition is evaluated. Nobody moves at the last stage."""
    if term.flags & TUNNEL and not use.can_stay:
        return 1
    return max(use.cycles, 1) if term.op is Op.EQUAL and use.role != "other" else use.cycles + 1


def _why_constant(clock: str, uses: Sequence[tuple[Term, ChainUse]], *, turns_later: bool) -> tuple[str, str]:
    """The end of the message, and the hint."""
    if not uses and clock == "_tunnel":
        return ": on entry, `_tunnel` is 1", "For an amount in a later cycle, leave out `entry`."
    if not uses:
        return f": outside a chain's states, `{clock}` is 0", "For something that happens over time, put it in a state."
    term, use = max(uses, key=lambda pair: _count_reached(*pair))
    count = _count_reached(term, use)
    if clock == "_tunnel":
        if not any(use.can_stay for _, use in uses):
            return ": nobody stays in this state, so `_tunnel` is 1", "Add a jump from the state to itself."
        hint = "`_tunnel` counts cycles from 1. Write `_tunnel == 1` for the first, or `_tunnel > 1` for the rest."
        if turns_later:
            hint = "`_tunnel` counts cycles. Check the number and its unit."
        return f": `_tunnel` goes from 1 to {count:,}", hint
    last = format_number((count - 1) * (use.cycle_length if clock == "_time" else 1))
    hint = "`_stage` counts cycles from 0, and `_time` years. Check the number and its unit."
    if turns_later:
        hint += " If it is meant to lie past the horizon, give the number a name with `let`."
    return f": here `{clock}` goes from 0 to {last}", hint
