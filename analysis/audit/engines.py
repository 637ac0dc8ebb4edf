"""The test that a microsimulation agrees with the cohort."""

from collections.abc import Iterator

import numpy as np

from sojourn.analysis.audit.context import AuditContext, where
from sojourn.analysis.audit.findings import Failure, Finding, not_applicable, number, percentage, verdict
from sojourn.analysis.audit.observation import observe
from sojourn.analysis.audit.psa_means import FALSE_ALARMS
from sojourn.analysis.audit.state_payoffs import state_amounts
from sojourn.compiler.lowering.simulable import find_reasons_not_to_simulate
from sojourn.runtime.arrays import Array
from sojourn.runtime.engines.api import ArmHistory
from sojourn.runtime.ir.numerics import special
from sojourn.runtime.ir.program import Arm
from sojourn.runtime.ir.term_factory import Terms


def check_engines_agree(context: AuditContext) -> Finding:
    """Simulated totals and head counts differ from the cohort's by no more than chance allows."""
    if context.simulated:
        return not_applicable("The model can only be simulated, so there is no cohort to compare with.")
    if refused := find_reasons_not_to_simulate(context.program.arms, ()):
        return not_applicable(refused[0].message)
    arms, exact, simulated = context.program.arms, context.base, context.simulation
    counted = sum(history.counts.size for _, history in context.histories())
    if not counted + exact.totals.size:
        return not_applicable("The model has no payoff and no state to compare.")
    # The chance of a false alarm is split evenly between both tails of every comparison.
    threshold = np.log(2 * (counted + exact.totals.size) / FALSE_ALARMS)
    variances = np.concatenate([np.diag(matrix) for matrix in simulated.covariances])
    errors = np.sqrt(variances.clip(0)).reshape(len(exact.totals), -1)[:, : exact.totals.shape[1]]  # without parts
    # Bernstein's bound. Its second term covers an event too rare for the standard error to have seen it.
    swings = np.array([_largest_swing(context, arm, detail) for arm, detail in zip(arms, exact.details, strict=True)])
    allowed = np.sqrt(2 * threshold) * errors + threshold * swings / context.people + 1e-9 * np.abs(exact.totals)
    gaps = np.abs(simulated.totals - exact.totals)
    ratios = gaps / np.where(allowed > 0, allowed, 1e-300)

    def describe(arm: int, payoff: int) -> str:
        cohort, people, error = (number(values[arm, payoff]) for values in (exact.totals, simulated.totals, errors))
        total = f"`{context.program.payoffs[payoff].name}`{where(arms[arm])}"
        return f"{total} is {cohort} for the cohort and {people} simulated, with a standard error of {error}."

    failures = [Failure(describe(arm, payoff)) for arm, payoff in np.argwhere(ratios > 1)]
    for arm, cohort, people in zip(arms, exact.details, simulated.details, strict=True):
        failures += _compare_head_counts(context, arm, cohort, people, threshold)
    head_counts = f" and head counts ({counted:,})" if counted else ""
    passed = f"Totals ({exact.totals.size:,}){head_counts} agree within chance."
    if ratios.size:
        passed += f" Farthest apart, {describe(*map(int, np.unravel_index(ratios.argmax(), ratios.shape)))}"
    hint = "This is a fault in Sojourn, not in the model: please report it."
    return verdict(failures, passed, hint, f"It simulated {context.people:,} people in each arm.")


def _largest_swing(context: AuditContext, arm: Arm, detail: ArmHistory) -> Array:
    """For each payoff, about the most that one random event can change a total: a lump sum, and a state for life."""
    lump_sums, lifetime = np.zeros((2, len(context.program.payoffs)))
    for step in arm.tree:
        for payoff, amount in step.payoffs:
            lump_sums[payoff] = max(lump_sums[payoff], abs(context.evaluator.scalar(amount)))
    for history in detail.histories:
        stages = len(history.counts)
        amounts, terms = [], Terms()
        for index in history.run.reachable:
            state = history.run.chain.states[index]
            amounts += [(index, term, payoff, True) for payoff, term in state.flows]
            amounts += [(index, reward.amount, reward.payoff, False) for reward in state.rewards if not reward.recurs]
            for payoff in {reward.payoff for reward in state.rewards if reward.recurs}:
                amounts.append((index, terms.total(term for term, _ in state_amounts(state, payoff)), payoff, True))
            amounts += [(index, term, payoff, False) for step in state.steps for payoff, term in step.payoffs]
        amounts = list(dict.fromkeys(amounts))
        ranges = observe(context, arm, history, [(state, term) for state, term, _, _ in amounts])
        for (_, _, payoff, recurs), observed in zip(amounts, ranges, strict=True):
            largest = np.abs(observed.farthest).max(initial=0)
            if recurs:
                lifetime[payoff] = max(lifetime[payoff], largest * stages)
            else:
                lump_sums[payoff] = max(lump_sums[payoff], largest)
        # `observe` leaves out the last stage, at which alone a `final` payoff may be reached.
        last = context.evaluator.at_stages([stages - 1])
        for state in history.run.chain.states:
            for reward in state.rewards:
                lump_sums[reward.payoff] = max(lump_sums[reward.payoff], abs(last.scalar(reward.amount)))
    return np.asarray((lump_sums + lifetime) * context.cohort_size(arm))


def _compare_head_counts(
    context: AuditContext, arm: Arm, exact: ArmHistory, simulated: ArmHistory, threshold: float
) -> Iterator[Failure]:
    """Each count is binomial, so Chernoff's bound holds however rare the state."""
    counts = {history.run: history.counts[:, :, 0] for history in simulated.histories}
    for history in exact.histories:
        expected = (history.counts[:, :, 0] / context.cohort_size(arm)).clip(1e-12, 1 - 1e-12)
        observed = np.zeros_like(expected)
        if history.run in counts:
            stages = counts[history.run][: len(expected)]
            observed[: len(stages)] = (stages / context.cohort_size(arm)).clip(0, 1)
        divergence = special().rel_entr(observed, expected) + special().rel_entr(1 - observed, 1 - expected)
        for stage, state in np.argwhere(context.people * divergence > threshold)[:1]:
            held = f"{percentage(expected[stage, state])} of the cohort,"
            held += f" but {percentage(observed[stage, state])} of the simulated people"
            yield Failure(f"At stage {stage}{where(arm)}, `{history.run.chain.states[state].name}` holds {held}.")
