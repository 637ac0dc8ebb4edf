"""Warn of an amount that is not what it seems: a one-off cost that the timing weights, or `1000 + 20%`."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from sojourn.compiler.binding.binder import COMPARISONS
from sojourn.compiler.checks.explain import figure
from sojourn.compiler.lints import words
from sojourn.compiler.lints.context import CLOCK_NAMES, LintContext, has_operator, names_in, unbracketed
from sojourn.compiler.lints.words import says
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostic, Diagnostics, warning
from sojourn.grammar.printer import print_formula
from sojourn.runtime.arrays import Array
from sojourn.runtime.program import Reward, Run
from sojourn.runtime.terms import PEOPLE, PERSON, STAGE, TUNNEL, Term, bottom_up
from sojourn.runtime.timing import stage_weights

_LARGEST_RATIO = 2  # to a ratio or a probability, percentage points may well be added


class _OneOff(NamedTuple):
    stage: int
    amount: float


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


def warn_of_one_off_amounts(context: LintContext, diagnostics: Diagnostics) -> None:
    pays = {line.amount.span: line for line in context.lines if isinstance(line, s.Pay)}
    for run, cycles in context.runs.items():
        for index in run.live if cycles >= 2 else ():
            for reward in run.chain.states[index].rewards:
                pay = pays.get(reward.check.span)
                one_off = _one_off(context, run, index, reward, pay) if pay and not reward.when else None
                if not (pay and one_off):
                    continue
                share = _share_paid(context, run, index, reward, one_off.stage)
                if abs(share - 1) > 0.05:
                    paid = {0.0: "none", 0.5: "only half"}.get(share, f"{share:.0%}")
                    timing = f"`timing {run.chain.timing}`"
                    message = f"This one-off amount falls at stage {one_off.stage}, where {timing} counts {paid} of it."
                    diagnostics.warn("one-off", message, reward.check.span, _way_out(run, index, pay, one_off, cycles))


def _one_off(context: LintContext, run: Run, index: int, reward: Reward, pay: s.Pay) -> _OneOff | None:
    """What a state pays at just one stage, alone or on top of its usual amount."""
    payoff = context.program.payoffs[reward.payoff]
    starts_here = _starts_in(context, run, index)
    if starts_here and not _is_entered(run, index, from_itself=True) and not run.chain.partitioned:
        comparison = context.program.comparison
        is_cost = says(words.MONEY, payoff.name, payoff.label) or (comparison and comparison.cost == reward.payoff)
        amount = context.over_stages(run, reward.amount)[0]
        return _OneOff(0, amount) if is_cost and amount and not pay.per else None
    for test in bottom_up([reward.amount], lambda term: not term.flags & (STAGE | TUNNEL)):
        if test.op not in COMPARISONS or test.trackers or test.flags not in (STAGE, PERSON | TUNNEL):
            continue
        if test.flags == STAGE:
            stage = _odd_one_out(context.over_stages(run, test))
            amounts = context.over_stages(run, reward.amount)
            if stage is None or (stage == 0 and not starts_here):
                continue
            once, usual = amounts[stage], amounts[stage - 1 if stage else 1]
        else:  # later arrivals are paid in full, but those who start here meet the weight of stage 0
            stage = _odd_one_out(np.array([context.over_stages(run, test, tunnel)[0] for tunnel in (1, 2, 3)]))
            if stage != 0 or not starts_here:
                continue
            once, usual = (context.over_stages(run, reward.amount, tunnel)[0] for tunnel in (1, 2))
        # A higher rate or utility in the first year is no one-off amount.
        is_extra = test.op in ("==", "!=") and not says(words.QALY, payoff.name, payoff.label)
        if abs(once) > abs(usual) and (usual == 0 or is_extra):
            return _OneOff(stage, once - usual)
    return None


def _odd_one_out(holds: Array) -> int | None:
    """The one place at which a condition differs from all the others."""
    for value in (1, 0):
        if np.count_nonzero(holds == value) == 1 and np.count_nonzero(holds == 1 - value) == len(holds) - 1:
            return int(np.argmax(holds == value))
    return None


def _starts_in(context: LintContext, run: Run, index: int) -> bool:
    if share := run.chain.states[index].share:
        return bool(context.over_stages(run, share.term)[0] > 0)
    return any(door.state == index for door in run.doors)


def _is_entered(run: Run, index: int, *, from_itself: bool) -> bool:
    """Whether anyone joins the state after stage 0."""
    states = run.chain.states
    sources = [source for source in run.live if from_itself or source != index]
    return bool(states[index].inflow) or any(index in dict(states[source].moves) for source in sources)


def _share_paid(context: LintContext, run: Run, index: int, reward: Reward, stage: int) -> float:
    """How much of a state's amount at this stage the timing counts."""
    chain, cycles = run.chain, context.cycles[run]
    state = chain.states[index]
    moments = {0: ["initial"], cycles: ["final"]}.get(stage, [])
    if reward not in state.rewards_at(*moments):
        return 1.0  # `initial` or `final` takes its place
    if chain.weights:
        return float(context.over_stages(run, chain.weights.term)[stage])
    if chain.timing != "within_cycle" or stage > 0:
        return float(stage_weights(chain.timing, cycles)[stage])
    # The mean of those at the two ends of the first cycle. Nobody is at the first position of a tunnel twice.
    staying: Term | None = dict(state.moves).get(index)
    if state.share:
        shares = context.over_stages(run, state.share.term)
        return float(1 + shares[1] / shares[0]) / 2
    if staying is None or reward.amount.flags & TUNNEL:
        return 0.5
    share = float(1 + context.over_stages(run, staying)[0]) / 2
    return share if math.isfinite(share) else 1.0


def _way_out(run: Run, index: int, pay: s.Pay, one_off: _OneOff, cycles: int) -> str:
    written = None if pay.per else _one_off_part(pay.amount)
    line = f"{pay.payoff.name} = {written or figure(one_off.amount)}"
    chain, stage, by_tunnel = run.chain, one_off.stage, "_tunnel" in names_in(pay.amount)
    if stage == 0 and not chain.partitioned and (by_tunnel or not _is_entered(run, index, from_itself=False)):
        return f"To pay it in full on arrival, take it out of this line and write `entry {line}`."
    if stage == 0:
        return f"To pay it in full at the start, take it out of this line and put `{line}` under the strategy."
    if stage == cycles and chain.timing != "within_cycle":
        return f"To pay it in full at the horizon, take it out of this line and write `final {line}`."
    last = f"People last take those at stage {cycles - 1}."
    return f"Pay it on the state's branches, which the timing does not weight. {last}"


def _one_off_part(amount: s.Formula) -> str | None:
    """The `10000` of `if(_stage == 0, 10000, 0)`, or of `10000 * (_stage == 0)`."""
    amount = unbracketed(amount)
    if isinstance(amount, s.Call) and amount.function.name == "if" and not amount.keywords:
        paid = [print_formula(arm) for arm in amount.arguments[1:] if print_formula(arm) != "0"]
        if len(paid) == 1 and names_in(amount.arguments[0]) <= CLOCK_NAMES:
            return paid[0]
    if isinstance(amount, s.Operation) and set(amount.operators) == {"*"}:
        factors = [operand for operand in amount.operands if not names_in(operand) & CLOCK_NAMES]
        if len(factors) == len(amount.operands) - 1:
            return " * ".join(map(print_formula, factors))
    return None
