"""The test that every living state has a utility."""

import numpy as np

from sojourn.analysis.audit.context import AuditContext, where
from sojourn.analysis.audit.findings import Failure, Finding, not_applicable, number, percentage, verdict
from sojourn.analysis.audit.head_counts import NO_CHAIN
from sojourn.analysis.audit.observation import observe
from sojourn.analysis.audit.roles import is_absorbing
from sojourn.analysis.audit.state_payoffs import NO_QALY, amount_span, onward_states, state_amounts, step_probabilities
from sojourn.analysis.formatting import format_range
from sojourn.grammar import syntax as s
from sojourn.runtime.engines.api import History
from sojourn.runtime.ir.chains import Chain
from sojourn.runtime.ir.program import Arm
from sojourn.runtime.ir.term_factory import Terms
from sojourn.runtime.ir.terms import Term
from sojourn.runtime.ir.trees import Step


def check_life_years(context: AuditContext) -> Finding:
    """With every utility at 1, the QALYs would equal the life years: no living state lacks its utility."""
    if not any(context.histories()):
        return not_applicable(NO_CHAIN)
    if not context.roles.qalys:
        return not_applicable(NO_QALY)
    # Further payoffs in QALYs are often parts of the first, which leave states out by design.
    comparison, failures, years_by_arm = context.program.comparison, [], dict[object, float]()
    payoff = comparison.effect if comparison and comparison.effect in context.roles.qalys else context.roles.qalys[0]
    for arm, history in context.histories():
        chain, written = history.run.chain, _UtilityLines(context, arm, history, payoff)
        probes = [(i, term) for i in history.run.reachable for term, _ in state_amounts(chain.states[i], payoff)]
        if not any((observed.high > 0).any() for observed in observe(context, arm, history, probes)):
            continue
        years = history.counts[:-1, :, 0].sum(axis=0) * context.cycle_years(chain) / context.cohort_size(arm)
        years[context.roles.dead_states(chain)] = 0
        years_by_arm[arm] = years_by_arm.get(arm, 0) + years.sum()
        for index in np.flatnonzero(years).tolist():
            if not (written.in_state(index) or written.on_every_branch(index) or written.as_lump_sum(index)):
                state = chain.states[index]
                for_events = payoff in (*(reward.payoff for reward in state.rewards), *dict(state.flows))
                bound = "up to " if for_events else ""
                lost = f"{bound}{number(years[index])} of {number(years.sum())} life years a person"
                message = f"`{state.name}` has no `{context.program.payoffs[payoff].name}`"
                message += f"{' for its cycles, only for events' if for_events else ''}. With every utility at 1, the"
                message += f" QALYs{where(arm)} would miss {lost}, or {percentage(years[index] / years.sum())}."
                failures.append(Failure(message, context.state_span(chain, index)))
    if not years_by_arm:
        return not_applicable("No state has a positive utility of its own.")
    lifespans = format_range(years_by_arm.values(), number)
    passed = f"Every living state has a utility, so utilities of 1 would give the life years: {lifespans} a person"
    hint = "Give the state its utility, even if that is 0. If it is death, name it with `--dead`."
    return verdict(failures, f"{passed}, undiscounted and counted at each cycle's start.", hint)


class _UtilityLines:
    """The ways in which a state's utility may be written. An event's gain or loss is none of them."""

    def __init__(self, context: AuditContext, arm: Arm, history: History, payoff: int) -> None:
        self._context, self._arm, self._history, self._payoff = context, arm, history, payoff
        self._chain: Chain = history.run.chain
        self._terms = Terms()

    def in_state(self, index: int) -> bool:
        """Whether the state itself has a QALY line. An `initial` one will do if nobody is there later."""
        moments = () if self._history.counts[1:-1, index].any() else ("initial",)
        state = self._chain.states[index]
        if any(reward.payoff == self._payoff for reward in state.rewards_at(*moments)):
            return True
        upfront = [reward.amount for reward in state.rewards_on("upfront") if reward.payoff == self._payoff]
        return any(self._is_no_loss(index, amount) for amount in upfront)

    def on_every_branch(self, index: int) -> bool:
        """Whether all who live on pass a QALY line, and not all of those lines are losses."""
        state = self._chain.states[index]
        living = onward_states(self._chain, index) - set(self._context.roles.dead_states(self._chain))
        passed: list[list[Term]] = []
        for step in state.steps:
            written = [amount for amount in self._amounts(step) if not self._is_entry_or_exit(index, step, amount)]
            passed.append([*(passed[step.parent] if passed else ()), *written])
        ways = list(zip(state.steps, step_probabilities(self._terms, state), passed, strict=True))
        ends = [way for way in ways if way[0].state in living] or [way for way in ways if way[2]]
        if any(self._is_ever_positive(index, reach) for _, reach, amounts in ends if not amounts):
            return False
        return any(self._is_no_loss(index, amount) for _, _, amounts in ends for amount in amounts)

    def as_lump_sum(self, index: int) -> bool:
        """Whether the rest of a life is paid on the way into this state, which is absorbing."""
        if not is_absorbing(self._chain.states[index], index):
            return False
        run = self._arm.runs.index(self._history.run)
        for step in (step for step in self._arm.tree if (step.run, step.state) == (run, index)):
            # An amount that reads a trait has no one value.
            if any(not self._context.evaluator.scalar(amount) < 0 for amount in self._amounts(step)):
                return True
        return any(
            self._is_no_loss(source, amount)
            for source in self._history.run.reachable
            for step in self._chain.states[source].steps
            if step.state == index != source
            for amount in self._amounts(step)
        )

    def _amounts(self, step: Step) -> list[Term]:
        return [amount for payoff, amount in step.payoffs if payoff == self._payoff]

    def _is_entry_or_exit(self, source: int, step: Step, amount: Term) -> bool:
        """Whether it is written in the state that the step leads to, or in the one that it leaves."""
        span = amount_span(step, amount)
        if step.state is None or span is None:
            return False
        written = self._context.model.declarations.chains[self._chain.name].states
        ends = (written[self._chain.states[index].name] for index in (source, step.state))
        return any(pay.when and pay.span.holds(span) for state in ends for pay in state.lines(s.Pay))

    def _is_no_loss(self, index: int, amount: Term) -> bool:
        return amount.equals(0) or self._is_ever_positive(index, amount)

    def _is_ever_positive(self, index: int, term: Term) -> bool:
        (observed,) = observe(self._context, self._arm, self._history, [(index, term)])
        return bool((observed.high > 0).any())
