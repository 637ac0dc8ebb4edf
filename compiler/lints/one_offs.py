"""Warn of a one-off amount in a state, of which the timing counts only half, or none."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple, get_args

import numpy as np

from sojourn.compiler.lints import words
from sojourn.compiler.lints.context import CLOCK_NAMES, LintContext, has_operator, names_in, unbracketed
from sojourn.compiler.lints.words import has_word
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostics
from sojourn.grammar.printer import COMPARISONS, print_formula
from sojourn.grammar.timing_words import PayoffStage
from sojourn.runtime.arrays import Array
from sojourn.runtime.ir.chains import ChainRun, Reward
from sojourn.runtime.ir.operators import COMPARISON_OPS, Op
from sojourn.runtime.ir.terms import PERSON, STAGE, TUNNEL, Term, bottom_up
from sojourn.runtime.ir.timing import stage_weights

_ZERO, _ONE = s.Number(Fraction(0)), s.Number(Fraction(1))
_MAX_DEPTH = 20


class _OneOff(NamedTuple):
    account: int
    stage: int
    usual: float  # what the same line pays at the other stages


def warn_of_one_off_amounts(context: LintContext, diagnostics: Diagnostics) -> None:
    """Warn of a line such as `cost = if(_stage == 0, 1000, 0)` under `timing half_cycle`."""
    for run, cycles in context.runs.items():
        for index in run.reachable if cycles >= 2 else ():
            for reward in run.chain.states[index].rewards:
                pay = context.pay_lines.get(reward.constraint.span)
                one_off = _find_one_off(context, run, index, reward, pay) if pay and not reward.when else None
                if not (pay and one_off):
                    continue
                share = _share_paid(context, run, index, reward, one_off.stage)
                if abs(share - 1) > 0.05:
                    paid = {0.0: "none", 0.5: "only half"}.get(share, f"{share:.0%}")
                    timing = f"`timing {run.chain.timing}`"
                    message = f"This one-off amount falls at stage {one_off.stage}, where {timing} counts {paid} of it."
                    hint = _suggest_fix(context, run, index, pay, one_off)
                    diagnostics.warn("one-off", message, reward.constraint.span, hint)


def _find_one_off(context: LintContext, run: ChainRun, index: int, reward: Reward, pay: s.Pay) -> _OneOff | None:
    """What a state pays at just one stage, alone or on top of its usual amount."""
    payoff = context.program.payoffs[reward.payoff]
    starts_here = _starts_in(context, run, index)
    lasts_one_stage = starts_here and not _is_entered(run, index, from_itself=True) and not run.chain.partitioned
    if lasts_one_stage and not _is_shared(run, reward):
        comparison = context.program.comparison
        is_cost = has_word(words.MONEY, payoff.name, payoff.label) or (comparison and comparison.cost == reward.payoff)
        amount = context.evaluate_by_stage(run, reward.amount)[0]
        return _OneOff(reward.accounts[-1], 0, 0) if is_cost and amount and not pay.per else None
    for test in bottom_up([reward.amount], lambda term: not term.flags & (STAGE | TUNNEL)):
        if test.op not in COMPARISON_OPS or test.trackers or test.flags not in (STAGE, PERSON | TUNNEL):
            continue
        if pay.per and test.op not in (Op.EQUAL, Op.NOT_EQUAL):  # a rate for a period, which happens to last one cycle
            continue
        if test.flags == STAGE:
            stage = _odd_one_out(context.evaluate_by_stage(run, test))
            amounts = context.evaluate_by_stage(run, reward.amount)
            if stage is None or (stage == 0 and not starts_here):
                continue
            once, usual = amounts[stage], amounts[stage - 1 if stage else 1]
        else:  # later arrivals are paid in full, but those who start here meet the weight of stage 0
            stage = _odd_one_out(np.array([context.evaluate_by_stage(run, test, tunnel)[0] for tunnel in (1, 2, 3)]))
            if stage != 0 or not starts_here:
                continue
            once, usual = (context.evaluate_by_stage(run, reward.amount, tunnel)[0] for tunnel in (1, 2))
        # A higher rate or utility in the first year is no one-off amount.
        is_extra = test.op in (Op.EQUAL, Op.NOT_EQUAL) and not has_word(words.QALY, payoff.name, payoff.label)
        if abs(once) > abs(usual) and (usual == 0 or is_extra):
            return _OneOff(reward.accounts[-1], stage, usual)
    return None


def _is_shared(run: ChainRun, reward: Reward) -> bool:
    """Whether it comes from a group's line that other states pay too."""
    spans = [other.constraint.span for state in run.chain.states for other in state.rewards]
    return spans.count(reward.constraint.span) > 1


def _odd_one_out(holds: Array) -> int | None:
    """The one index at which a condition differs from all the others, if there is one."""
    for value in (1, 0):
        if np.count_nonzero(holds == value) == 1 and np.count_nonzero(holds == 1 - value) == len(holds) - 1:
            return int(np.argmax(holds == value))
    return None


def _starts_in(context: LintContext, run: ChainRun, index: int) -> bool:
    if share := run.chain.states[index].share:
        return bool(context.evaluate_by_stage(run, share.term)[0] > 0)
    return any(entry_point.state == index for entry_point in run.entry_points)


def _is_entered(run: ChainRun, index: int, *, from_itself: bool) -> bool:
    """Whether anyone joins the state after stage 0."""
    states = run.chain.states
    sources = [source for source in run.reachable if from_itself or source != index]
    return bool(states[index].inflow) or any(index in dict(states[source].moves) for source in sources)


def _share_paid(context: LintContext, run: ChainRun, index: int, reward: Reward, stage: int) -> float:
    """How much of a state's amount at this stage the timing counts."""
    chain, cycles = run.chain, context.cycles[run]
    state = chain.states[index]
    occasions: dict[int, PayoffStage] = {0: "initial", cycles: "final"}
    if reward not in state.rewards_at(occasions.get(stage, "")):
        return 1.0  # `initial` or `final` takes its place
    if chain.weights:
        return float(context.evaluate_by_stage(run, chain.weights.term)[stage])
    if chain.timing != "within_cycle" or stage > 0:
        return float(stage_weights(chain.timing, cycles)[stage])
    # The mean of those at the two ends of the first cycle. Nobody is at the first position of a tunnel twice.
    staying: Term | None = dict(state.moves).get(index)
    if state.share:
        shares = context.evaluate_by_stage(run, state.share.term)
        return float(1 + shares[1] / shares[0]) / 2
    if staying is None or reward.amount.flags & TUNNEL:
        return 0.5
    share = float(1 + context.evaluate_by_stage(run, staying)[0]) / 2
    return share if math.isfinite(share) else 1.0


def _suggest_fix(context: LintContext, run: ChainRun, index: int, pay: s.Pay, one_off: _OneOff) -> str:
    chain, stage, cycles = run.chain, one_off.stage, context.cycles[run]
    part = _OneOffExtractor(context, run, stage).extract(pay.amount)
    amount = print_formula(part) if part and not pay.per else "…"
    line = f"{pay.name} = {amount}"
    lead = "To pay it in full, take it out of this line and"
    by_tunnel = "_tunnel" in context.dependencies([pay.amount])
    if stage == 0 and not chain.partitioned and (by_tunnel or not _is_entered(run, index, from_itself=False)):
        return f"{lead} write `entry {line}`."
    if stage < cycles:
        return f"{lead} write `upfront {pay.name} = if(_stage == {stage}, {amount}, 0)`."
    if chain.timing != "within_cycle":
        replaces = " That replaces all that the state pays at this stage, so add what the rest should count there."
        rewards = [
            r
            for r in chain.states[index].rewards
            if r.accounts[-1] == one_off.account and r.when in get_args(PayoffStage)
        ]
        return f"{lead} write `final {line}`.{replaces if one_off.usual or len(rewards) > 1 else ''}"
    return f"Pay it with `upfront`, which the timing does not weight. That is last paid at stage {cycles - 1}."


@dataclass(frozen=True)
class _OneOffExtractor:
    """Finds the part of a written amount that is paid only at this stage, for use in a hint.

    The answer is a formula, never a value, since it must hold in every arm and draw. If unsure, it gives None.
    """

    context: LintContext
    run: ChainRun
    stage: int

    def extract(self, amount: s.Formula, depth: int = 0) -> s.Formula | None:
        amount = unbracketed(amount)
        if not self._reads_clock(amount):
            return amount
        timed = [part for part in amount.parts if self._reads_clock(part)]
        if depth > _MAX_DEPTH:
            return None
        if isinstance(amount, s.Name) and len(written := self.context.find_definitions(amount.name)) == 1:
            return self.extract(written[0], depth + 1)
        if len(timed) != 1:
            return None
        if isinstance(amount, s.Call) and amount.function.name == "if" and not amount.keywords:
            return self._extract_from_if(*amount.arguments) if timed[0] is amount.arguments[0] else None
        if not isinstance(amount, s.Operation):
            return None
        if has_operator(amount, *COMPARISONS, "and"):
            return self._extract_from_if(amount, _ONE, _ZERO)
        inner = self.extract(timed[0], depth + 1)
        if inner and set(amount.operators) == {"+"}:
            return inner
        if inner and set(amount.operators) == {"*"}:
            factors = [inner if factor is timed[0] else factor for factor in amount.operands]
            return _joined("*", [factor for factor in factors if factor is not _ONE] or [_ONE])
        return None

    def _extract_from_if(self, condition: s.Formula, then: s.Formula, otherwise: s.Formula) -> s.Formula | None:
        condition = unbracketed(condition)
        tests = condition.parts if has_operator(condition, "and") else [condition]
        others = [test for test in tests if not self._reads_clock(test)]
        timed, *more = [test for test in tests if self._reads_clock(test)]
        if more or not names_in(timed) <= CLOCK_NAMES or not has_operator(unbracketed(timed), *COMPARISONS):
            return None
        if not self.context.evaluate_by_stage(self.run, self.context.bound_terms(timed)[0])[self.stage]:
            then, otherwise = otherwise, then
        extra = _difference(then, otherwise)
        return s.Call(s.Name("if"), (_joined("and", others), extra, _ZERO)) if others else extra

    def _reads_clock(self, formula: s.Formula) -> bool:
        return any(term.flags & (STAGE | TUNNEL) for term in self.context.bound_terms(formula))


def _difference(larger: s.Formula, smaller: s.Formula) -> s.Formula:
    if smaller == _ZERO:
        return larger
    if isinstance(larger, s.Operation) and set(larger.operators) == {"+"} and larger.operands.count(smaller) == 1:
        return _joined("+", [summand for summand in larger.operands if summand != smaller])
    return s.Operation(("-",), (larger, smaller))


def _joined(operator: str, operands: Sequence[s.Formula]) -> s.Formula:
    return s.Operation((operator,) * (len(operands) - 1), tuple(operands)) if len(operands) > 1 else operands[0]
