"""What a state earns in a cycle, and the test that this is at most the cycle's length in QALYs."""

from collections.abc import Container, Iterator
from itertools import product

import numpy as np

from sojourn.analysis.audit.context import AuditContext, where
from sojourn.analysis.audit.findings import Failure, Finding, not_applicable, number, verdict
from sojourn.analysis.audit.head_counts import NO_CHAIN
from sojourn.analysis.audit.observation import observe
from sojourn.analysis.audit.roles import is_absorbing
from sojourn.grammar.diagnostics import Span
from sojourn.grammar.wording import join_names
from sojourn.runtime.arrays import Array
from sojourn.runtime.ir.chains import Chain, ChainRun, State
from sojourn.runtime.ir.constraints import Role
from sojourn.runtime.ir.operators import Op
from sojourn.runtime.ir.term_factory import Terms
from sojourn.runtime.ir.terms import Term
from sojourn.runtime.ir.trees import Step

NO_QALY = "No payoff is known to be in QALYs. Name one with `--qaly PAYOFF`."
_CALENDAR_SLACK = 1.005  # a week is often written as 1/52 of a year


def amount_span(step: Step, amount: Term) -> Span | None:
    """Where a step's payoff is written."""
    written = (amount, *amount.args[:1])
    return next((c.span for c in step.constraints if c.term in written and c.role is Role.AMOUNT), None)


def state_amounts(state: State, payoff: int) -> list[tuple[Term, Span]]:
    """What a state itself pays of a payoff in each cycle, and where that is written."""
    return [
        (reward.amount, reward.constraint.span) for reward in state.rewards if reward.recurs and reward.payoff == payoff
    ]


def step_probabilities(terms: Terms, state: State) -> list[Term]:
    """The probability of passing each of a state's steps."""
    reach = [terms.one]
    for step in state.steps[1:]:
        reach.append(terms.apply(Op.MULTIPLY, reach[step.parent], step.probability or terms.one))
    return reach


def branch_amounts(terms: Terms, state: State, payoff: int, targets: Container[int]) -> list[tuple[Term, Span | None]]:
    """What a state's branches pay on the way to these states, each amount times its chance."""
    if payoff not in dict(state.flows):
        return []
    leads_there = [step.state is not None and step.state in targets for step in state.steps]
    for position in range(len(leads_there) - 1, 0, -1):
        leads_there[state.steps[position].parent] |= leads_there[position]
    return [
        (terms.apply(Op.MULTIPLY, reach, amount), amount_span(step, amount))
        for step, reach, is_on_way in zip(state.steps, step_probabilities(terms, state), leads_there, strict=True)
        for paid, amount in step.payoffs
        if paid == payoff and is_on_way
    ]


def onward_states(chain: Chain, index: int) -> set[int]:
    """The states in which people carry on. A sum paid on entering an absorbing one stands for the rest of a life."""
    targets = {step.state for step in chain.states[index].steps if step.state is not None}
    return {target for target in targets if target == index or not is_absorbing(chain.states[target], target)}


def qaly_amounts(context: AuditContext, terms: Terms, run: ChainRun) -> Iterator[tuple[int, Term, Span]]:
    """Each state that earns QALYs for its cycles, itself or on its branches, with how many and their first line."""
    for index, payoff in product(run.reachable, context.roles.qalys):
        state = run.chain.states[index]
        parts = [*state_amounts(state, payoff), *branch_amounts(terms, state, payoff, onward_states(run.chain, index))]
        if parts and (span := parts[0][1]):
            yield index, terms.total(term for term, _ in parts), span


def max_utility(years: float) -> float:
    """The highest utility that passes as 1, in a cycle of this length."""
    return _CALENDAR_SLACK if years < 1 / 12 else 1 + 1e-9


def check_utility_bounds(context: AuditContext) -> Finding:
    """No state's QALYs for a cycle are more than the cycle's length, or a loss of more than that."""
    if not any(context.histories()):
        return not_applicable(f"{NO_CHAIN} A tree does not say how long its outcomes last.")
    if not context.roles.qalys:
        return not_applicable(NO_QALY)
    terms, failures, highest = Terms(), [], []
    for arm, history in context.histories():
        chain, years = history.run.chain, context.cycle_years(history.run.chain)
        earned = list(qaly_amounts(context, terms, history.run))
        ranges = observe(context, arm, history, [(state, term) for state, term, _ in earned])
        for (state, _, span), observed in zip(earned, ranges, strict=True):
            if np.isnan(observed.high).all():
                continue
            name = chain.states[state].name
            highest.append((np.nanmax(observed.high) / years, name))
            for sign, amounts in ((1, observed.high), (-1, observed.low)):
                stage = int(np.nanargmax(sign * amounts))
                # In a short cycle, an event's whole loss may well outweigh the cycle itself.
                is_short_loss = sign < 0 and years < 1 and amounts[stage] >= -1
                is_event = is_short_loss and not _is_lasting_loss(chain, state, observed.high, years)
                if sign * amounts[stage] / years > max_utility(years) and not is_event:
                    message = f"`{name}` earns {number(amounts[stage])} QALYs in cycle {stage}{where(arm)}, which"
                    message += f" lasts {number(years)} year{'' if years == 1 else 's'}."
                    failures.append(Failure(f"{message} That is a utility of {number(amounts[stage] / years)}.", span))
    if not highest:
        names = context.payoff_names(context.roles.qalys)
        return not_applicable(f"No state earns {join_names(names, 'or')} for its cycles.")
    utility, name = max(highest, key=lambda pair: pair[0])
    hint = "Write a yearly utility with `per year`. If the payoff is not in QALYs, say so with `--qaly`."
    return verdict(failures, f"The highest utility is {number(utility)}, in `{name}`.", hint)


def _is_lasting_loss(chain: Chain, state: int, amounts: Array, years: float) -> bool:
    """Whether people can stay in the state, and all lose more than a cycle's QALYs in each one."""
    return state in dict(chain.states[state].moves) and bool(np.nanmax(amounts) < -years)
