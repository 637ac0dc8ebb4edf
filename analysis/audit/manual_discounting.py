"""Discounting that is written by hand into a payoff's amounts, and the amounts that it leaves out."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sojourn.analysis.audit.context import AuditContext, where
from sojourn.analysis.audit.findings import Failure, number
from sojourn.analysis.audit.observation import observe
from sojourn.analysis.audit.state_payoffs import amount_span, step_probabilities
from sojourn.analysis.audit.variants import substitute
from sojourn.grammar.diagnostics import Span, describe_line
from sojourn.runtime.arrays import Array
from sojourn.runtime.engines.api import History
from sojourn.runtime.ir import functions as fn
from sojourn.runtime.ir.chains import Chain
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.operators import Op
from sojourn.runtime.ir.program import Arm
from sojourn.runtime.ir.term_factory import Terms
from sojourn.runtime.ir.terms import STAGE, Term, bottom_up

MAX_RATE = 0.15


@dataclass(frozen=True)
class StateAmount:
    """What a state pays, itself or on one of its branches."""

    state: int
    payoff: int
    term: Term
    span: Span | None
    reach: Term  # the probability of the branch, or 1
    when: str = ""


@dataclass(frozen=True)
class DiscountFactor:
    """A part of an amount that shrinks with time."""

    amount: StateAmount
    part: Term
    certain: bool  # whether it is surely discounting, and not a waning effect
    rate: Term | None = None  # the formula of its rate, if it has one


def over_time(evaluator: Evaluator, chain: Chain, cycles: int) -> Evaluator:
    """An evaluator at the stages 0 to `cycles`, in which whatever reads `count` is NaN."""
    return evaluator.at_stages(range(cycles + 1)).with_population(np.full((cycles + 1, len(chain.states), 1), np.nan))


def series(evaluator: Evaluator, term: Term) -> Array:
    """A term's values over the stages, or its one value if it is constant."""
    return evaluator(term).reshape(-1)


class ManualDiscounting:
    """The amounts of one history whose payoff has no discount rate, and the discount factors written in them.

    A factor that shrinks at one of the `rates` that the model uses elsewhere is certain.
    """

    def __init__(self, context: AuditContext, arm: Arm, history: History, rates: Sequence[float]) -> None:
        self.arm, self.history = arm, history
        self._context, self._rates, self._terms = context, rates, Terms()
        chain, cycles = history.run.chain, max(len(history.counts) - 1, 1)
        self.timeline = chain, cycles
        self._evaluator, self._cycle_years = over_time(context.evaluator, chain, cycles), context.cycle_years(chain)
        self._years = cycles * self._cycle_years
        rated = {i for i, rate in enumerate(chain.discount_rates) if rate and series(self._evaluator, rate).any()}
        self.amounts = [amount for amount in self._amounts() if amount.payoff not in rated]
        self.factors = [factor for amount in self.amounts for factor in self._factors(amount)]

    def find_undiscounted(self, example: DiscountFactor) -> Iterator[Failure]:
        """Find what is still paid of the example's payoff once every factor is 0. The first year is exempt."""
        terms, payoff = self._terms, example.amount.payoff
        amounts = [amount for amount in self.amounts if amount.payoff == payoff and amount.when != "initial"]
        zeros = {factor.part: terms.zero for factor in self.factors if factor.certain or not example.certain}
        zeros |= dict.fromkeys(self._fixed_factors(amounts), terms.zero)
        for amount in amounts:
            remainder = terms.apply(fn.IF, amount.reach, substitute(terms, amount.term, zeros), terms.zero)
            paid = observe(self._context, self.arm, self.history, [(amount.state, remainder)])[0].farthest
            late = np.flatnonzero((paid != 0) & (np.arange(len(paid)) * self._cycle_years > 1 - 1e-9))
            for stage in late[-1:] if amount.when == "final" else late[:1]:
                name, span = self._context.program.payoffs[payoff].name, example.amount.span
                moment = "at the horizon" if amount.when == "final" else f"in cycle {stage}"
                message = f"{number(paid[stage])} of `{name}` is paid {moment}{where(self.arm)} without discounting,"
                message += f" though `{name}` {'is' if example.certain else 'may be'} discounted by hand"
                paid_at = amount.span or self._context.state_span(self.history.run.chain, amount.state)
                message += f" on {describe_line(span, paid_at)}." if span else " elsewhere."
                yield Failure(message, paid_at)

    def _fixed_factors(self, amounts: Sequence[StateAmount]) -> Iterator[Term]:
        """What is paid at one known time may be divided by the same base to a fixed power."""
        parts = bottom_up([factor.part for factor in self.factors if factor.certain])
        bases = {part.args[0] for part in parts if part.op is Op.POWER and part.args[1].flags & STAGE}
        for part in bottom_up([amount.term for amount in amounts]):
            divisors = _multiplicands(part.args[1]) if part.op is Op.DIVIDE else ()
            if any(divisor.op is Op.POWER and divisor.args[0] in bases for divisor in divisors):
                yield part

    def _amounts(self) -> Iterator[StateAmount]:
        for index in self.history.run.reachable:
            state = self.history.run.chain.states[index]
            for reward in state.rewards:
                span = reward.constraint.span
                yield StateAmount(index, reward.payoff, reward.amount, span, self._terms.one, reward.when)
            if state.flows:
                for step, reach in zip(state.steps, step_probabilities(self._terms, state), strict=True):
                    for payoff, term in step.payoffs:
                        yield StateAmount(index, payoff, term, amount_span(step, term), reach)

    def _factors(self, amount: StateAmount) -> Iterator[DiscountFactor]:
        roles = self._context.roles
        for part in bottom_up([amount.term], lambda term: not term.flags & STAGE):
            if part.op is fn.DISCOUNT and part.args[2].flags & STAGE:
                times = series(self._evaluator, part.args[2])
                if not times[-1] <= times[0] and series(self._evaluator, part.args[1]).any():
                    yield DiscountFactor(amount, part, True, part.args[1])
            elif amount.payoff in (*roles.costs, *roles.effects):
                yield from self._match_power(amount, part, part, 1)
                if part.op is Op.DIVIDE:
                    for divisor in _multiplicands(part.args[1]):
                        yield from self._match_power(amount, part, divisor, -1)

    def _match_power(self, amount: StateAmount, part: Term, power: Term, sign: int) -> Iterator[DiscountFactor]:
        """Recognise `(1 + r)^t` or `exp(r * t)` as a factor. `sign` is -1 where the part is divided by it."""
        if power.op not in (Op.POWER, fn.EXP) or not power.args[-1].flags & STAGE:
            return
        values, base = series(self._evaluator, power), series(self._evaluator, power.args[0])[0]
        yearly = (values[0] / values[-1]) ** (sign / self._years) - 1
        if yearly > 0 and power.op is Op.POWER and 1 < base <= 1 + MAX_RATE:
            yield DiscountFactor(amount, part, True, self._terms.apply(Op.SUBTRACT, power.args[0], self._terms.one))
        elif np.isnan(yearly) or 0 < yearly <= MAX_RATE:
            known = any(np.isclose(rate, [yearly, np.log1p(yearly)], rtol=1e-9).any() for rate in self._rates)
            yield DiscountFactor(amount, part, known)


def _multiplicands(term: Term) -> Iterator[Term]:
    """The factors of a product."""
    stack = [term]
    while stack:
        if (part := stack.pop()).op is Op.MULTIPLY:
            stack += part.args
        else:
            yield part


def find_omissions(manuals: Sequence[ManualDiscounting], *, certain: bool) -> Iterator[Failure]:
    """Find payoffs that are only partly discounted by hand. Subgroups may differ in that, but not strategies."""
    examples: dict[tuple[str | None, int], DiscountFactor] = {}
    for manual in manuals:
        for factor in manual.factors:
            # `discount 0%` says that no discounting is meant, so an uncertain factor is something else.
            if factor.certain == certain and (certain or not manual.history.run.chain.discounts[factor.amount.payoff]):
                examples.setdefault((manual.arm.subgroup, factor.amount.payoff), factor)
    for (subgroup, _), example in examples.items():
        for manual in manuals:
            if manual.arm.subgroup == subgroup:
                yield from manual.find_undiscounted(example)
