"""Warn of a percentage that is added to an amount, as in `1000 + 20%`."""

from fractions import Fraction

from sojourn.compiler.lints.context import LintContext, has_operator, unbracketed
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostic, Diagnostics, warning
from sojourn.grammar.printer import print_formula
from sojourn.grammar.wording import format_number
from sojourn.runtime.ir.terms import POPULATION

_MAX_RATIO = 2  # to a ratio or a probability, percentage points may well be added


def warn_of_added_percentages(context: LintContext, diagnostics: Diagnostics) -> None:
    """Warn where the rest of the sum is too large to be a ratio or a probability."""
    for _, total in context.operations:
        if not has_operator(total, "+", "-"):
            continue
        for position, operand in enumerate(total.operands[1:], 1):
            if not _is_percentage(context, operand):
                continue
            others = [other for other in total.operands[:position] if not _is_percentage(context, other)]
            if any(abs(value) > _MAX_RATIO for other in others for value in _first_values(context, other)):
                diagnostics.add(_percentage_warning(total, position, context.constant_values(operand)))


def _percentage_warning(total: s.Operation, position: int, values: list[float]) -> Diagnostic:
    sign, percentage = total.operators[position - 1], total.operands[position]
    earlier = total.operands[:position]
    before = s.Operation(total.operators[: position - 1], earlier) if position > 1 else earlier[0]
    effect = f"{'adds' if sign == '+' else 'takes off'} {format_number(values[0]) if values else 'a fraction of 1'}"
    message = f"This {effect}, not `{percentage.span.text}` of `{print_formula(before)}`."
    corrected = s.Operation(("*",), (before, s.Operation((sign,), (s.Number(Fraction(1)), percentage))))
    return warning("percentage", message, total.span, f"Write `{print_formula(corrected)}`.")


def _is_percentage(context: LintContext, formula: s.Formula) -> bool:
    """Whether the formula is a number with `%`, or a name for one."""
    formula = unbracketed(formula)
    written = context.find_definitions(formula.name) if isinstance(formula, s.Name) else [formula]
    return bool(written) and all(isinstance(item, s.Number) and item.spelling.endswith("%") for item in written)


def _first_values(context: LintContext, formula: s.Formula) -> list[float]:
    """The formula's value at stage 0, in each scope."""
    terms = [term for term in context.bound_terms(formula) if not term.flags & POPULATION]
    return context.constant_values(formula) + [context.base.scalar(term) for term in terms]
