"""Warn of years taken for cycles, and of cycles for years, in a chain whose cycle is not a year."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from fractions import Fraction

import numpy as np

from sojourn.compiler.checks.explain import figure
from sojourn.compiler.lints import words
from sojourn.compiler.lints.context import LintContext, has_operator, is_name, names_in, unbracketed
from sojourn.compiler.lints.words import says
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostics, Span
from sojourn.grammar.printer import print_formula
from sojourn.runtime.program import Run, State
from sojourn.runtime.terms import CLOCKS, Term

_HIGHEST_UTILITY = 1.03  # a week may be written as 1 / 52 of a year, and four weeks as 1 / 13
_YOUNGEST_ADULT, _OLDEST_AGE, _YEARS_OF_INFANCY = 18, 110, 5


def warn_of_units(context: LintContext, diagnostics: Diagnostics) -> None:
    if all(_is_yearly(context.cycle_length(run)) for run in context.runs):
        return
    _yearly_probabilities(context, diagnostics)
    _scaled_twice(context, diagnostics)
    _ages_in_cycles(context, diagnostics)
    _more_qalys_than_years(context, diagnostics)


def _is_yearly(cycle_length: float) -> bool:
    return math.isclose(cycle_length, 1, rel_tol=0.01)


def _period(years: float) -> str:
    """Such as `3 months`."""
    for unit, length in s.YEARS_IN.items():
        count = years / length
        if count >= 1 - 1e-9 and math.isclose(count, round(count)):
            return f"{round(count)} {unit}" + ("" if round(count) == 1 else "s")
    return f"{figure(years)} years"


def _yearly_probabilities(context: LintContext, diagnostics: Diagnostics) -> None:
    """`rate_to_prob(r)` covers a year. With a second argument, even 1, the modeller has thought of the time."""
    parts = (part for line in context.lines for formula in line.formulas() for part in formula.walk())
    calls = {
        part.span: part
        for part in parts
        if isinstance(part, s.Call) and part.function.name == "rate_to_prob" and len(part.arguments) == 1
    }
    if not calls or any(line.parameters for line in context.declarations.lets if line.name.name == "rate_to_prob"):
        return
    for use, checked in context.checked_terms.items():
        if use.role != "probability" or _is_yearly(use.cycle_length):
            continue
        for place, probability in checked:
            for call in _calls_behind(context, probability, place, use.cycle_length, calls):
                if not _is_rate_per_cycle(context, call.arguments[0], use.cycle_length):
                    message = f"This is the probability for a whole year, but a cycle is {_period(use.cycle_length)}."
                    diagnostics.warn("units", message, call.span, _rate_hint(context, call, use.cycle_length))


def _rate_hint(context: LintContext, call: s.Call, cycle_length: float) -> str:
    rate = print_formula(call.arguments[0])
    ways = f"`rate_to_prob({rate}, _cycle_length)`, or give the branch `at rate {rate}`"
    if any(param.span.holds(call.span) for param in context.declarations.params):  # which cannot read the clock
        years = Fraction(cycle_length).limit_denominator(10_000)
        ways = f"`rate_to_prob({rate}, {print_formula(s.Number(years))})`"
    return f"For a yearly rate, write {ways}. If the rate is for one cycle already, write `rate_to_prob({rate}, 1)`."


def _calls_behind(
    context: LintContext, probability: Term, place: Span, cycle_length: float, calls: dict[Span, s.Call]
) -> Iterator[s.Call]:
    """The calls whose results go into this probability without being converted to a cycle."""
    inputs, seen, waiting = context.program.inputs, set(), [probability]
    while waiting:
        term = waiting.pop()
        if term in seen:
            continue
        seen.add(term)
        if term.op == "rate_to_prob":
            written = context.ledger.origins.get(term, {})
            spans = [span for span in written if place.holds(span)] or [
                span for span in written if not context.is_in_a_branch(span)
            ]
            yield from (calls[span] for span in spans if span in calls)
        elif term.op == "input":
            waiting.append(inputs.inputs[term.data].value)
        elif term.op in ("if", "choose"):
            waiting += term.args[1:]
        elif term.op in ("prob_factor", "/"):
            if not _is_one_cycle(context, term.args[1], 1 / cycle_length):
                waiting.append(term.args[0])
        elif term.op in ("+", "-", "min", "max") or (
            term.op == "*" and not any(_is_one_cycle(context, factor, cycle_length) for factor in term.args)
        ):
            waiting += term.args


def _is_one_cycle(context: LintContext, term: Term, scale: float) -> bool:
    return not term.flags & CLOCKS and math.isclose(context.program.inputs.base.scalar(term), scale, rel_tol=0.02)


def _is_rate_per_cycle(context: LintContext, rate: s.Formula, cycle_length: float) -> bool:
    """Whether it is scaled to the cycle, is named so, or is worked out from a probability or a cumulative hazard."""
    for part in _size_parts(context, rate):
        if _cycle_length_in(context, part) or _scales_to_a_cycle(context, part, cycle_length):
            return True
        if isinstance(part, s.Call) and part.function.name in ("prob_to_rate", "ln"):
            return True
        if part in context.declarations.fitted:  # it is fitted in the unit in which it is used
            return True
        if isinstance(part, s.Name) and says(words.SHORT_PERIOD, part.name, *_labels(context, part.name)):
            return True
        if has_operator(part, "+", "-") and isinstance(part, s.Operation) and "-" in part.operators:
            changing = [any(term.flags & CLOCKS for term in context.terms_of(operand)) for operand in part.operands]
            if sum(changing) > 1:
                return True
    return False


def _labels(context: LintContext, name: str) -> list[str | None]:
    line = context.declarations.everywhere.get(name.partition(".")[0])
    if isinstance(line, s.Param):
        return [line.description]
    return [line.label] if isinstance(line, s.Declaration) else []


def _size_parts(context: LintContext, formula: s.Formula) -> Iterator[s.Formula]:
    """The parts that carry a formula's unit, through its definitions: not its keys, conditions, exponents or times."""
    seen, waiting = set(), [formula]
    while waiting:
        part = unbracketed(waiting.pop())
        if part.span in seen or _is_a_time(part):
            continue
        seen.add(part.span)
        yield part
        if isinstance(part, s.Name):
            waiting += context.definitions_of(part.name)
        elif isinstance(part, s.Lookup):
            waiting.append(part.table)
        elif isinstance(part, s.Call) and part.function.name in ("if", "choose"):
            waiting += part.arguments[1:]
        elif isinstance(part, s.Call):
            waiting += part.arguments if part.function.name in ("min", "max") else [part.function]
        elif isinstance(part, s.Operation) and has_operator(part, "*", "/"):
            if not any(is_name(divisor, "_cycle_length") for divisor in _operands_after(part, "/")):
                waiting += _operands_after(part, "*")
        elif isinstance(part, s.Operation) and part.operators[0] in ("+", "-"):
            waiting += part.operands


def _is_a_time(part: s.Formula) -> bool:
    """Such as `_stage / 12`, `(_tunnel - 1) * _cycle_length` or `age + _cycle_length / 2`."""
    if has_operator(part, "+", "-"):
        names = [operand.name for operand in map(unbracketed, part.parts) if isinstance(operand, s.Name)]
        return any(says(words.TIME, name) and not says(words.MONEY, name) for name in names)
    if has_operator(part, "*", "/"):
        sums = [inner.parts if has_operator(inner, "+", "-") else [inner] for inner in map(unbracketed, part.parts)]
        return any(is_name(summand, "_stage", "_tunnel") for summands in sums for summand in summands)
    return False


def _operands_after(product: s.Operation, operator: str) -> list[s.Formula]:
    """A product's multipliers for `*`, and its divisors for `/`."""
    signs = ("*", *product.operators)
    return [operand for sign, operand in zip(signs, product.operands, strict=True) if sign == operator]


def _cycle_length_in(context: LintContext, part: s.Formula) -> s.Formula | None:
    """The `_cycle_length` by which this product is multiplied, or to which this call converts."""
    candidates: Iterable[s.Formula] = ()
    if isinstance(part, s.Operation) and has_operator(part, "*", "/"):
        if not any(is_name(divisor, "_cycle_length") for divisor in _operands_after(part, "/")):
            candidates = _operands_after(part, "*")
    elif isinstance(part, s.Call) and part.function.name in ("rate_to_prob", "prob_to_prob"):
        candidates = part.arguments[1:]
    for candidate in map(unbracketed, candidates):
        aliases = context.definitions_of(candidate.name) if isinstance(candidate, s.Name) else []
        if any(is_name(formula, "_cycle_length") for formula in (candidate, *aliases)):
            return candidate
    return None


def _scales_to_a_cycle(context: LintContext, part: s.Formula, cycle_length: float) -> bool:
    """By numbers, as `/ 12`, `* 7 / 365` and `* 0.25` do, or by a name that the `cycle` line reads."""
    if not (isinstance(part, s.Operation) and has_operator(part, "*", "/")):
        return False
    cycles = [line.length for line in context.lines if isinstance(line, s.Cycle)]
    if any(is_name(operand, *names_in(length)) for operand in part.operands for length in cycles):
        return True
    divisors = [value for operand in _operands_after(part, "/") for value in context.constants_of(operand) if value]
    multipliers = [
        value
        for operand in _operands_after(part, "*")
        if not any(term.inputs for term in context.terms_of(operand))  # a hazard ratio of 0.5 is no half year
        for value in context.constants_of(operand)
    ]
    fractions = [whole / divisor for whole in (1.0, *filter(float.is_integer, multipliers)) for divisor in divisors]
    return any(math.isclose(fraction, cycle_length, rel_tol=0.1) for fraction in fractions) or any(
        math.isclose(multiplier, cycle_length, rel_tol=0.005) for multiplier in multipliers
    )


def _scaled_twice(context: LintContext, diagnostics: Diagnostics) -> None:
    """`per year` and `at rate` scale a formula to the cycle, so the formula must not do that too."""
    for line in context.lines:
        if isinstance(line, s.Pay) and line.per:
            formula, phrase, is_yearly = line.amount, f"per {line.per}", line.per == "year"
        elif isinstance(line, s.Branch) and line.at_rate and line.chance:
            formula, phrase, is_yearly = line.chance, "at rate", True
        else:
            continue
        for cycle_length in {use.cycle_length for use in context.uses_of_line(formula)}:
            if _is_yearly(cycle_length):
                continue
            factors = (_cycle_length_in(context, part) for part in _size_parts(context, formula))
            factor = next(filter(None, factors), None) or (is_yearly and _cycles_a_year(formula, cycle_length))
            if factor:
                where = "" if formula.span.holds(factor.span) else f" on line {factor.span.line}"
                message = f"This is scaled to the cycle twice: by `{factor.span.text}`{where}, and by `{phrase}`."
                hint = f"Keep `{phrase}`, and leave `{factor.span.text}` out of the formula."
                diagnostics.warn("units", message, formula.span, hint)


def _cycles_a_year(formula: s.Formula, cycle_length: float) -> s.Formula | None:
    """The 12 of a last `/ 12` in monthly cycles, or the like in shorter ones."""
    product = unbracketed(formula)
    if not (isinstance(product, s.Operation) and product.operators[-1] == "/" and cycle_length < 0.1):
        return None
    first, last = product.operands[0], product.operands[-1]
    if print_formula(first) in ("1", "ln(2)"):  # a rate from a mean or a median of 12 years
        return None
    return last if isinstance(last, s.Number) and math.isclose(last.value * cycle_length, 1, rel_tol=0.02) else None


def _ages_in_cycles(context: LintContext, diagnostics: Diagnostics) -> None:
    divided = {
        operand.name
        for _, part in context.operations
        if "/" in part.operators and all(isinstance(each, s.Number) for each in _operands_after(part, "/"))
        for operand in map(unbracketed, part.operands[:1])
        if isinstance(operand, s.Name)
        if any(isinstance(each, s.Number) and each.value in (4, 12, 52, 365) for each in part.operands[1:])
    }
    for name, formula in _ages(context):
        if name in divided or says(words.SHORT_PERIOD, name, *names_in(formula)):
            continue
        for term in context.terms_of(formula):
            start = context.program.inputs.base.scalar(term)
            for use in context.uses_of(term):
                may_be_an_infant = start < _YOUNGEST_ADULT and use.cycles * use.cycle_length <= _YEARS_OF_INFANCY
                if not (_is_yearly(use.cycle_length) or may_be_an_infant or start > _OLDEST_AGE):
                    operands = tuple(s.Name("_time") if is_name(each, "_stage") else each for each in formula.operands)
                    mended = print_formula(s.Operation(formula.operators, operands))
                    message = f"This age grows by 1 in each cycle, but a cycle is {_period(use.cycle_length)}."
                    diagnostics.warn("units", message, formula.span, f"For an age in years, write `{mended}`.")
    for run in context.runs:
        if not _is_yearly(context.cycle_length(run)):
            _ages_in_trackers(context, run, diagnostics)


def _ages(context: LintContext) -> Iterator[tuple[str, s.Operation]]:
    """Each sum with `_stage` that is an age, by its let's name, its other names or the table that it is a key of."""
    for line in context.lines:
        waiting: list[tuple[s.Formula, bool]] = []
        name = line.name.name if isinstance(line, s.Let) else ""
        waiting += [(formula, says(words.AGE, name)) for formula in line.formulas()]
        while waiting:
            part, is_age = waiting.pop()
            if isinstance(part, s.Operation) and has_operator(part, "+", "-"):
                added = [o for sign, o in zip(("+", *part.operators), part.operands, strict=True) if sign == "+"]
                named = [operand.name for operand in added if isinstance(operand, s.Name)]
                if "_stage" in named and (is_age or says(words.AGE, *named)):
                    yield name, part
            elif isinstance(part, s.Lookup):
                table = context.tables.get(part.table.name.partition(".")[0])
                waiting.append((part.keys[0], bool(table and table.key_column.name.casefold() == "age")))
            elif not has_operator(part, "*", "/") or not isinstance(part.parts[-1], s.Number):
                keeps_unit = isinstance(part, s.Brackets) or (
                    isinstance(part, s.Call) and part.function.name in ("min", "max", "floor", "round")
                )
                waiting += [(inner, is_age and keeps_unit) for inner in part.parts]


def _ages_in_trackers(context: LintContext, run: Run, diagnostics: Diagnostics) -> None:
    states = context.declarations.chains[run.chain.name].states
    for line in (line for index in run.live for line in states[run.chain.states[index].name].lines(s.Set)):
        name = line.name.name
        is_age = says(words.AGE, name) and not says(words.SHORT_PERIOD, name)
        if is_age and print_formula(line.formula) in (f"{name} + 1", f"1 + {name}"):
            message = f"This age grows by 1 in each cycle, but a cycle is {_period(context.cycle_length(run))}."
            hint = f"For an age in years, write `let {name} = … + _time`, with the age at the start."
            diagnostics.warn("units", message, line.formula.span, hint)


def _more_qalys_than_years(context: LintContext, diagnostics: Diagnostics) -> None:
    in_years = [
        index
        for index, payoff in enumerate(context.program.payoffs)
        if any(says(unit, payoff.name, payoff.label) for unit in (words.QALY, words.LIFE_YEARS))
        and not any(says(other, payoff.name, payoff.label) for other in (words.OTHER_UNIT, words.LOSS, words.MONEY))
    ]
    pays = {line.amount.span: line for line in context.lines if isinstance(line, s.Pay)}
    for run in context.runs:
        cycle_length = context.cycle_length(run)
        if cycle_length > 1 or _is_yearly(cycle_length):
            continue
        for index in run.live:
            for payoff, amount, span in _recurring_amounts(run.chain.states[index], index):
                pay = pays.get(span)
                if payoff not in in_years or pay is None or pay.per == "year":
                    continue
                yearly = context.over_stages(run, amount, tunnel=2) / cycle_length
                if np.count_nonzero(yearly > _HIGHEST_UTILITY) > len(yearly) / 2:
                    message = (
                        f"This gives {np.nanmedian(yearly):.3g} of `{pay.payoff.name}` for each year of life, since it "
                        f"is paid in every {pay.per or f'cycle of {_period(cycle_length)}'}."
                    )
                    hint = f"Write `{pay.payoff.name} = {print_formula(pay.amount)} per year`."
                    diagnostics.warn("units", message, span, hint)


def _recurring_amounts(state: State, index: int) -> Iterator[tuple[int, Term, Span]]:
    """What a state pays cycle after cycle, with its payoff and its place: itself, or on its branches on average."""
    is_tunnel_step = not state.share and all(target != index for target, _ in state.moves)
    for reward in state.rewards:
        # A state that lasts one cycle may well pay for the rest of a life.
        if not reward.when and not (is_tunnel_step and reward.amount.op == "number" and reward.amount.data > 1):
            yield reward.payoff, reward.amount, reward.check.span
    if is_tunnel_step:
        return
    for payoff, expected in state.flows:
        for step in state.steps:
            amounts = [amount for own, amount in step.payoffs if own == payoff]
            for check in step.checks if step.state in (None, index) else ():
                if any(check.term in (amount, *amount.args[:1]) for amount in amounts):
                    yield payoff, expected, check.span
