"""Warn of a percentage that is added to an amount, as in `1000 + 20%`."""

from __future__ import annotations

from fractions import Fraction

from sojourn.compiler.lints.context import LintContext, has_operator, unbracketed
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostic, Diagnostics, warning
from sojourn.grammar.printer import print_formula
from sojourn.grammar.wording import figure
from sojourn.runtime.ir.terms import PEOPLE

_LARGEST_RATIO = 2  # to a ratio or a probability, percentage points may well be added


def warn_of_added_percentages(context: LintContext, diagnostics: Diagnostics) -> None:
    for _, total in context.operations:
        if not has_operator(total, "+", "-"):
            continue
        for place, operand in enumerate(total.operands[1:], 1):
            if not _is_percentage(context, operand):
                continue
            others = [other for other in total.operands[:place] if not _is_percentage(context, other)]
            if any(abs(value) > _LARGEST_RATIO for other in others for value in _first_values(context, other)):
                diagnostics.add(_added_percentage(total, place, context.constants_of(operand)))


def _added_percentage(total: s.Operation, place: int, values: list[float]) -> Diagnostic:
    sign, percentage = total.operators[place - 1], total.operands[place]
    before = total.operands[0] if place == 1 else s.Operation(total.operators[: place - 1], total.operands[:place])
    effect = f"{'adds' if sign == '+' else 'takes off'} {figure(values[0]) if values else 'a fraction of 1'}"
    message = f"This {effect}, not `{percentage.span.text}` of `{print_formula(before)}`."
    mended = s.Operation(("*",), (before, s.Operation((sign,), (s.Number(Fraction(1)), percentage))))
    return warning("percentage", message, total.span, f"Write `{print_formula(mended)}`.")


def _is_percentage(context: LintContext, formula: s.Formula) -> bool:
    """Whether it is written as one, or is a name for one."""
    formula = unbracketed(formula)
    written = context.definitions_of(formula.name) if isinstance(formula, s.Name) else [formula]
    return bool(written) and all(isinstance(each, s.Number) and each.spelling.endswith("%") for each in written)


def _first_values(context: LintContext, formula: s.Formula) -> list[float]:
    """At stage 0, in each scope."""
    terms = [term for term in context.terms_of(formula) if not term.flags & PEOPLE]
    return context.constants_of(formula) + [context.program.inputs.base.scalar(term) for term in terms]
