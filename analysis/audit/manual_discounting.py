"""Discounting that is written into a payoff's amounts, and the amounts that it leaves out."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sojourn.analysis.audit.context import AuditContext, where
from sojourn.analysis.audit.findings import Failure, number
from sojourn.analysis.audit.observation import observe
from sojourn.analysis.audit.state_payoffs import reaches, span_of
from sojourn.analysis.audit.variants import substituted
from sojourn.grammar.diagnostics import Span, describe_line
from sojourn.runtime.arrays import Array
from sojourn.runtime.engines.histories import History
from sojourn.runtime.ir import functions as fn
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.operators import Op
from sojourn.runtime.ir.program import Arm, Chain
from sojourn.runtime.ir.terms import STAGE, Term, Terms, bottom_up

HIGHEST_RATE = 0.15


@dataclass(frozen=True)
class Amount:
    """What a state pays, itself or on a branch that is taken with the chance `reach`."""

    state: int
    payoff: int
    term: Term
    span: Span | None
    reach: Term
    when: str = ""


@dataclass(frozen=True)
class Factor:
    """A `part` of an amount that shrinks with time. Unless it is `sure` to be discounting, it may be a waning effect.

    `rate` is the formula of its rate, if it has one.
    """

    amount: Amount
    part: Term
    sure: bool
    rate: Term | None = None


def over_time(evaluator: Evaluator, chain: Chain, cycles: int) -> Evaluator:
    """At the stages 0 to `cycles`. What reads `count` is NaN."""
    return evaluator.at_stages(range(cycles + 1)).with_people(np.full((cycles + 1, len(chain.states), 1), np.nan))


def series(evaluator: Evaluator, term: Term) -> Array:
    return evaluator(term).reshape(-1)


class ManualDiscounting:
    """The amounts of one history, and the factors in those whose payoff is not discounted by its own rate.

    A factor at one of the `rates` that the model uses elsewhere is sure.
    """

    def __init__(self, context: AuditContext, arm: Arm, history: History, rates: Sequence[float]) -> None:
        self.arm, self.history = arm, history
        self._subject, self._rates, self._terms = context, rates, Terms()
        chain, cycles = history.run.chain, max(len(history.counts) - 1, 1)
        self.setting = chain, cycles
        self._evaluator, self._cycle = over_time(context.evaluator, chain, cycles), context.years_a_cycle(chain)
        self._years = cycles * self._cycle
        rated = {i for i, rate in enumerate(chain.discount_rates) if rate and series(self._evaluator, rate).any()}
        self.amounts = [amount for amount in self._amounts() if amount.payoff not in rated]
        self.factors = [factor for amount in self.amounts for factor in self._factors(amount)]

    def left_out(self, example: Factor) -> Iterator[Failure]:
        """What is still paid of the example's payoff once every factor is 0. The first year needs none."""
        terms, payoff = self._terms, example.amount.payoff
        amounts = [amount for amount in self.amounts if amount.payoff == payoff and amount.when != "initial"]
        zeros = {factor.part: terms.zero for factor in self.factors if factor.sure or not example.sure}
        zeros |= dict.fromkeys(self._fixed_factors(amounts), terms.zero)
        for amount in amounts:
            bare = terms.apply(fn.IF, amount.reach, substituted(terms, amount.term, zeros), terms.zero)
            paid = observe(self._subject, self.arm, self.history, [(amount.state, bare)])[0].farthest
            late = np.flatnonzero((paid != 0) & (np.arange(len(paid)) * self._cycle > 1 - 1e-9))
            for stage in late[-1:] if amount.when else late[:1]:
                name, span = self._subject.program.payoffs[payoff].name, example.amount.span
                moment = "at the horizon" if amount.when else f"in cycle {stage}"
                message = f"{number(paid[stage])} of `{name}` is paid {moment}{where(self.arm)} without discounting,"
                message += f" though `{name}` {'is' if example.sure else 'may be'} discounted by hand"
                paid_at = amount.span or self._subject.state_span(self.history.run.chain, amount.state)
                message += f" on {describe_line(span, paid_at)}." if span else " elsewhere."
                yield Failure(message, paid_at)

    def _fixed_factors(self, amounts: Sequence[Amount]) -> Iterator[Term]:
        """What is paid at one known time may be divided by the same base to a fixed power."""
        parts = bottom_up([factor.part for factor in self.factors if factor.sure])
        bases = {part.args[0] for part in parts if part.op is Op.POWER and part.args[1].flags & STAGE}
        for part in bottom_up([amount.term for amount in amounts]):
            if part.op is Op.DIVIDE and any(
                by.op is Op.POWER and by.args[0] in bases for by in _multiplied(part.args[1])
            ):
                yield part

    def _amounts(self) -> Iterator[Amount]:
        for index in self.history.run.live:
            state = self.history.run.chain.states[index]
            for reward in state.rewards:
                yield Amount(index, reward.payoff, reward.amount, reward.constraint.span, self._terms.one, reward.when)
            for step, reach in zip(state.steps, reaches(self._terms, state), strict=True) if state.flows else ():
                yield from (Amount(index, payoff, term, span_of(step, term), reach) for payoff, term in step.payoffs)

    def _factors(self, amount: Amount) -> Iterator[Factor]:
        roles = self._subject.roles
        for part in bottom_up([amount.term], lambda term: not term.flags & STAGE):
            if part.op is fn.DISCOUNT and part.args[2].flags & STAGE:
                times = series(self._evaluator, part.args[2])
                if not times[-1] <= times[0] and series(self._evaluator, part.args[1]).any():
                    yield Factor(amount, part, True, part.args[1])
            elif amount.payoff in (*roles.costs, *roles.effects):
                yield from self._power(amount, part, part, 1)
                for divisor in _multiplied(part.args[1]) if part.op is Op.DIVIDE else ():
                    yield from self._power(amount, part, divisor, -1)

    def _power(self, amount: Amount, part: Term, power: Term, sign: int) -> Iterator[Factor]:
        """`sign` is -1 where the part is divided by the power."""
        if power.op not in (Op.POWER, fn.EXP) or not power.args[-1].flags & STAGE:
            return
        values, base = series(self._evaluator, power), series(self._evaluator, power.args[0])[0]
        yearly = (values[0] / values[-1]) ** (sign / self._years) - 1
        if yearly > 0 and power.op is Op.POWER and 1 < base <= 1 + HIGHEST_RATE:
            yield Factor(amount, part, True, self._terms.apply(Op.SUBTRACT, power.args[0], self._terms.one))
        elif np.isnan(yearly) or 0 < yearly <= HIGHEST_RATE:
            known = any(np.isclose(rate, [yearly, np.log1p(yearly)], rtol=1e-9).any() for rate in self._rates)
            yield Factor(amount, part, known)


def _multiplied(term: Term) -> Iterator[Term]:
    """The factors of a product."""
    stack = [term]
    while stack:
        if (part := stack.pop()).op is Op.MULTIPLY:
            stack += part.args
        else:
            yield part


def partly_discounted(hands: Sequence[ManualDiscounting], *, sure: bool) -> Iterator[Failure]:
    """A subgroup may have its own way to discount, but its strategies may not."""
    examples: dict[tuple[str | None, int], Factor] = {}
    for hand in hands:
        for factor in hand.factors:
            # `discount 0%` says that none is meant, so a factor that may be something else is.
            if factor.sure == sure and (sure or not hand.history.run.chain.discounts[factor.amount.payoff]):
                examples.setdefault((hand.arm.subgroup, factor.amount.payoff), factor)
    for (subgroup, _), example in examples.items():
        for hand in hands:
            if hand.arm.subgroup == subgroup:
                yield from hand.left_out(example)
