"""What a state earns in a cycle, and the test that this is at most the cycle's length in QALYs."""

from __future__ import annotations

from collections.abc import Container

import numpy as np

from sojourn.analysis.audit.context import AuditContext, where
from sojourn.analysis.audit.findings import Failure, Finding, not_applicable, number, verdict
from sojourn.analysis.audit.head_counts import NO_CHAIN
from sojourn.analysis.audit.observation import observe
from sojourn.analysis.audit.roles import is_absorbing
from sojourn.grammar.diagnostics import Span
from sojourn.grammar.wording import listing
from sojourn.runtime.arrays import Array
from sojourn.runtime.ir.operators import Op
from sojourn.runtime.ir.program import Chain, Run, State, Step
from sojourn.runtime.ir.terms import Term, Terms

NO_QALY = "No payoff is known to be in QALYs. Name one with `--qaly PAYOFF`."
_CALENDAR = 1.005  # a week is often written as 1/52 of a year


def span_of(step: Step, amount: Term) -> Span | None:
    """Where a step's payoff is written."""
    written = (amount, *amount.args[:1])
    return next((c.span for c in step.constraints if c.term in written and c.what.startswith("the amount")), None)


def own(state: State, payoff: int) -> list[tuple[Term, Span]]:
    return [(reward.amount, reward.constraint.span) for reward in state.rewards_at() if reward.payoff == payoff]


def reaches(terms: Terms, state: State) -> list[Term]:
    """The chance of passing each of its steps."""
    reach = [terms.one]
    for step in state.steps[1:]:
        reach.append(terms.apply(Op.MULTIPLY, reach[step.parent], step.probability or terms.one))
    return reach


def on_branches(terms: Terms, state: State, payoff: int, targets: Container[int]) -> list[tuple[Term, Span | None]]:
    """What a state's branches pay on the way to these states, each amount times its chance."""
    if payoff not in dict(state.flows):
        return []
    leads = [step.state is not None and step.state in targets for step in state.steps]
    for position in range(len(leads) - 1, 0, -1):
        leads[state.steps[position].parent] |= leads[position]
    return [
        (terms.apply(Op.MULTIPLY, reach, amount), span_of(step, amount))
        for step, reach, counts in zip(state.steps, reaches(terms, state), leads, strict=True)
        for paid, amount in step.payoffs
        if paid == payoff and counts
    ]


def onward(chain: Chain, index: int) -> set[int]:
    """Where people go on from a state. A sum paid on the way into an absorbing one stands for the rest of a life."""
    targets = {step.state for step in chain.states[index].steps if step.state is not None}
    return {target for target in targets if target == index or not is_absorbing(chain.states[target], target)}


def _each_cycle(terms: Terms, chain: Chain, index: int, payoff: int) -> tuple[Term, Span | None]:
    """What a state pays for a cycle, itself and on its branches, and where that is first written."""
    state = chain.states[index]
    parts = [*own(state, payoff), *on_branches(terms, state, payoff, onward(chain, index))]
    return terms.total(term for term, _ in parts), next((span for _, span in parts), None)


def qalys_of(context: AuditContext, terms: Terms, run: Run) -> list[tuple[int, Term, Span]]:
    """Each state that earns QALYs for its cycles, with how many, and where that is written."""
    earned = ((i, *_each_cycle(terms, run.chain, i, payoff)) for i in run.live for payoff in context.roles.qalys)
    return [(state, term, span) for state, term, span in earned if span]


def highest_utility(years: float) -> float:
    """For a cycle of this length."""
    return _CALENDAR if years < 1 / 12 else 1 + 1e-9


def check_utility_bounds(context: AuditContext) -> Finding:
    if not any(context.histories()):
        return not_applicable(f"{NO_CHAIN} A tree does not say how long its outcomes last.")
    if not context.roles.qalys:
        return not_applicable(NO_QALY)
    terms, faults, highest = Terms(), [], []
    for arm, history in context.histories():
        chain, years = history.run.chain, context.years_a_cycle(history.run.chain)
        earned = qalys_of(context, terms, history.run)
        seen = observe(context, arm, history, [(state, term) for state, term, _ in earned])
        for (state, _, span), each in zip(earned, seen, strict=True):
            if np.isnan(each.high).all():
                continue
            name = chain.states[state].name
            highest.append((np.nanmax(each.high) / years, name))
            for sign, amounts in ((1, each.high), (-1, each.low)):
                stage = int(np.nanargmax(sign * amounts))
                # In a short cycle, an event's whole loss may well outweigh the cycle itself.
                is_event = (
                    sign < 0 and years < 1 and amounts[stage] >= -1 and not _lasts(chain, state, each.high, years)
                )
                if sign * amounts[stage] / years > highest_utility(years) and not is_event:
                    message = (
                        f"`{name}` earns {number(amounts[stage])} QALYs in cycle {stage}{where(arm)}, which lasts"
                        f" {number(years)} year{'s' * (years != 1)}."
                    )
                    faults.append(Failure(f"{message} That is a utility of {number(amounts[stage] / years)}.", span))
    if not highest:
        return not_applicable(f"No state earns {listing(context.names(context.roles.qalys), 'or')} for its cycles.")
    utility, name = max(highest, key=lambda pair: pair[0])
    hint = "Write a yearly utility with `per year`. If the payoff is not in QALYs, say so with `--qaly`."
    return verdict(faults, f"The highest utility is {number(utility)}, in `{name}`.", hint)


def _lasts(chain: Chain, state: int, amounts: Array, years: float) -> bool:
    """Whether people can stay in the state, and all lose more than a cycle in each one."""
    return state in dict(chain.states[state].moves) and bool(np.nanmax(amounts) < -years)
