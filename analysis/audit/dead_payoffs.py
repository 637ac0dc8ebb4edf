"""The test that the dead earn nothing after their first cycle, in which dying may be paid for."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from sojourn.analysis.audit.context import AuditContext, where
from sojourn.analysis.audit.findings import Failure, Finding, not_applicable, number, verdict
from sojourn.analysis.audit.mortality import mortal_histories, nobody_dies, states_leading_to
from sojourn.analysis.audit.observation import observe
from sojourn.analysis.audit.state_payoffs import branch_amounts, state_amounts
from sojourn.analysis.audit.variants import substitute
from sojourn.grammar.diagnostics import Span
from sojourn.grammar.wording import join_names
from sojourn.runtime.arrays import Array
from sojourn.runtime.ir import functions as fn
from sojourn.runtime.ir.chains import Chain, Reward
from sojourn.runtime.ir.operators import Op
from sojourn.runtime.ir.program import Arm
from sojourn.runtime.ir.term_factory import Terms
from sojourn.runtime.ir.terms import STAGE, TUNNEL, StageTerm, Term, TrackerTerm, TunnelTerm, bottom_up
from sojourn.runtime.ir.trees import TrackerValues


@dataclass(frozen=True)
class _Payment:
    """A term that, evaluated for a dead person in one cycle, gives what they are paid `when`."""

    payoff: int
    term: Term
    span: Span
    when: Literal["now", "next cycle", "at the horizon", "on return"]


def check_dead_earn_nothing(context: AuditContext) -> Finding:
    """No cost or effect is paid for staying dead, for being dead at the horizon, or in a loop of dead states."""
    payoffs, mortal = sorted({*context.roles.costs, *context.roles.effects}), mortal_histories(context)
    if not mortal:
        return nobody_dies(context)
    if not payoffs:
        return not_applicable("No payoff is known to be a cost or an effect. Name one with `--cost` or `--qaly`.")
    terms, failures, names, years = Terms(), list[Failure](), dict[str, None](), 0.0
    for arm, history, dead in mortal:
        chain = history.run.chain
        names |= dict.fromkeys(chain.states[state].name for state in dead)
        years = max(years, history.counts[:-1, dead].sum() * context.cycle_years(chain) / context.cohort_size(arm))
        for index in dead:
            state = _DeadState(context, terms, chain, index, dead)
            payments = [payment for payoff in payoffs for payment in state.payments(payoff)]
            ranges = observe(context, arm, history, [(index, payment.term) for payment in payments])
            for payment, observed in zip(payments, ranges, strict=True):
                failures += state.report(arm, payment, observed.farthest)
    passed = f"Staying in {join_names(names, 'or')} earns no {join_names(context.payoff_names(payoffs), 'or')}"
    hint = "To pay once, on dying, put `entry` before the payoff. If the state is not death, say so with `--dead`."
    return verdict(failures, f"{passed}, over up to {number(years)} years a person.", hint)


class _DeadState:
    """A state of death. Its `_loop` holds itself, and the other dead states that people go to and come back from."""

    def __init__(self, context: AuditContext, terms: Terms, chain: Chain, index: int, dead: list[int]) -> None:
        self._context, self._terms, self._chain, self._index = context, terms, chain, index
        self._state = chain.states[index]
        before = states_leading_to(context, chain, [index], dead)
        self._loop = [other for other in sorted(before) if index in states_leading_to(context, chain, [other], dead)]

    def payments(self, payoff: int) -> Iterator[_Payment]:
        """Every way in which the state could pay this payoff other than once, on dying."""
        terms, state = self._terms, self._state
        parts = [*state_amounts(state, payoff), *branch_amounts(terms, state, payoff, self._loop)]
        if parts := [part for part in parts if not self._pays_for_curves_fall(part[0])]:
            term = terms.total(term for term, _ in parts)
            span = parts[0][1] or self._context.state_span(self._chain, self._index)
            if term.flags & TUNNEL or term.trackers:
                yield from (_Payment(payoff, later, span, "next cycle") for later in self._after_staying(term))
            else:
                yield from (_Payment(payoff, self._if(chance, term), span, "now") for _, chance in self._stays)
            yield from (_Payment(payoff, later, span, "on return") for later in self._after_returning(term))
        for reward in state.rewards_at("final"):
            if reward.payoff == payoff and not self._pays_for_curves_fall(reward.amount):
                for later in self._after_staying(self._at_the_horizon(reward)):
                    yield _Payment(payoff, later, reward.constraint.span, "at the horizon")

    def report(self, arm: Arm, payment: _Payment, amounts: Array) -> Iterator[Failure]:
        """Report a payment unless it is always 0. `amounts` has its term's value in each cycle."""
        if payment.when == "next cycle":
            amounts = np.concatenate([[0], amounts[:-1]])
        elif payment.when == "at the horizon" and not self._chain.personal_horizon:
            amounts = amounts[-1:]
        if not (stages := np.flatnonzero(amounts)).size:
            return
        payoff = self._context.program.payoffs[payment.payoff].name
        message = f"Each person in `{self._state.name}` earns {number(amounts[stages[0]])} of `{payoff}`"
        if payment.when == "at the horizon":
            message += f" at the horizon{where(arm)}, however long ago they died."
            if payment.payoff not in self._context.roles.effects and self._chain.discounts[payment.payoff]:
                message += " It is discounted from there, not from their death."
        elif payment.when == "on return":
            loop = join_names([self._chain.states[state].name for state in self._loop])
            message = f"{loop} lead to each other{where(arm)}, so the dead earn"
            message += f" {number(amounts[stages[0]])} of `{payoff}` again on each round."
        else:
            message += f" in cycle {stages[0]}{where(arm)}"
            message += f", and goes on earning in {len(stages) - 1:,} more." if len(stages) > 1 else "."
            if self._state.tunnels and self._state.reads_tunnel:
                limit = number(self._context.evaluator.scalar(self._state.tunnels.term))
                message += f" `_tunnel` stops at {limit}, as the `tunnels` line says."
        yield Failure(message, payment.span)

    @property
    def _stays(self) -> list[tuple[TrackerValues, Term]]:
        """The ways to stay, each with what the trackers then hold, and its chance."""
        if self._state.share:
            return [((), self._terms.one)]
        return [(to.tracker_values, chance) for to, chance in self._state.transitions if to.state == self._index]

    def _if(self, condition: Term, amount: Term) -> Term:
        return self._terms.apply(fn.IF, condition, amount, self._terms.zero)

    def _after_staying(self, term: Term) -> Iterator[Term]:
        """The term as it will be in the next cycle, for each way of staying in the state."""
        terms, limit = self._terms, self._state.tunnels
        tunnel = terms.apply(Op.ADD, terms.tunnel, terms.one)
        clocks: dict[type, Term] = {
            StageTerm: terms.apply(Op.ADD, terms.stage, terms.one),
            TunnelTerm: terms.apply(fn.MIN, tunnel, limit.term) if limit else tunnel,
        }
        for trackers, chance in self._stays:
            later = {part: clocks[type(part)] for part in bottom_up([term]) if type(part) in clocks}
            later |= {part: trackers[part.index] for part in bottom_up([term]) if isinstance(part, TrackerTerm)}
            yield self._if(chance, substitute(terms, term, later))

    def _after_returning(self, term: Term) -> Iterator[Term]:
        """A return starts `_tunnel` anew. Only a tracker that the loop's other states leave alone remembers it."""
        others = [state for state in self._loop if state != self._index]
        entries = [entry for state in others for entry, _ in self._chain.states[state].transitions]
        entries = [entry for entry in entries if entry.state in self._loop]
        trackers = [part for part in bottom_up([term]) if isinstance(part, TrackerTerm)]
        kept = [part for part in trackers if all(entry.tracker_values[part.index] is part for entry in entries)]
        for entry, _ in self._state.transitions:
            if entry.state in others:
                yield substitute(self._terms, term, {part: entry.tracker_values[part.index] for part in kept})

    def _at_the_horizon(self, reward: Reward) -> Term:
        terms, chain, amount = self._terms, self._chain, reward.amount
        if not reward.when:
            counts = terms.number(chain.timing not in ("start", "within_cycle"))
            return self._if(chain.weights.term if chain.weights else counts, amount)
        if reward.payoff in self._context.roles.effects or amount.flags & STAGE:
            return amount
        # A `final` cost falls once on each of the dead, which is a sound cost of dying unless it is discounted.
        discount = chain.discounts[reward.payoff]
        return self._if(terms.apply(Op.NOT_EQUAL, discount.term, terms.one), amount) if discount else terms.zero

    def _pays_for_curves_fall(self, amount: Term) -> bool:
        """Whether it pays for dying in a partitioned model: it changes with time, and every state pays it."""
        part = amount.args[0] if amount.op is Op.OR_ELSE else amount
        paid = ([reward.amount for reward in state.rewards] for state in self._chain.states)
        return bool(self._state.share and part.flags & STAGE) and all(part in bottom_up(amounts) for amounts in paid)
